"""Threshold pivoting in one panel of a front.

A candidate column is brought up to date in scratch space, so a refusal leaves the front as it was.
Candidates come from the columns before `end`, which have had all the pivots before `left`.
"""

from fronts cimport Desk, Front, column, columns_of, copy, mirror, pending_row, rows_of, size
from libc.stdint cimport int32_t
from pulse cimport beat
from scalars cimport BLOCK, GENERAL, HERMITIAN, Symmetry, conj, kind, wide

cdef enum:
    STEPS_A_REFUSAL = 4  # for each row of the column that was refused

cdef extern from *:
    """
    /* A diagonal pivot is taken without looking further if it has this share of the largest. */
    #define GPMR_PREFERENCE 0.1
    """
    const double PREFERENCE "GPMR_PREFERENCE"


cdef inline double largest(const wide* x, Py_ssize_t start, Py_ssize_t stop) noexcept nogil:
    """In four lanes, since each comparison waits for the one before."""
    cdef double a = 0, b = 0, c = 0, d = 0
    while start + 4 <= stop:
        a, b = max(a, size(x[start])), max(b, size(x[start + 1]))
        c, d = max(c, size(x[start + 2])), max(d, size(x[start + 3]))
        start += 4
    while start < stop:
        a = max(a, size(x[start]))
        start += 1
    return max(a, b, c, d)


cdef inline Py_ssize_t where_largest(
    const wide* x, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef Py_ssize_t i, best = start
    for i in range(start + 1, stop):
        if size(x[i]) > size(x[best]):
            best = i
    return best


cdef inline void swap(wide* x, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    x[i], x[j] = x[j], x[i]


cdef inline void swap_numbers(int32_t* x, Py_ssize_t i, Py_ssize_t j) noexcept nogil:
    x[i], x[j] = x[j], x[i]


cdef inline bint is_taken_for_zero(const Desk* d, wide pivot, double top) noexcept nogil:
    return d.takes_zeros and size(pivot) == 0 and top == 0


cdef inline wide inverted(wide pivot) noexcept nogil:
    return 1 / pivot if size(pivot) else pivot


cdef inline void subtract_panel(Desk* d, void** panel, wide* weights, wide* x) noexcept nogil:
    """`x -= L[:, left:done] @ weights`, in the rows that are left."""
    cdef Front* f = d.front
    if f.done > d.left:
        d.tiles.subtract[kind(x)](
            f.done, f.order - f.done, panel, f.done - d.left, <void**>&x, 1, weights, 0
        )


cdef inline Py_ssize_t general_pivot(Desk* d, void** panel, Py_ssize_t c, wide* _) noexcept nogil:
    """Eliminate column `c` with any fully summed row, if one is large enough.

    Returns the number of pivots. The diagonal of U is kept inverted.
    """
    cdef Front* f = d.front
    cdef Py_ssize_t i, p, j = f.done
    cdef wide* x = pending_row(d, j, _)
    cdef wide* L
    copy(x + d.left, <const wide*>column(f, c, _) + d.left, f.order - d.left)
    for p in range(d.left, j - 1):
        L = <wide*>panel[p - d.left]
        for i in range(p + 1, j):
            x[i] = x[i] - L[i] * x[p]
    subtract_panel(d, panel, x + d.left, x)
    cdef Py_ssize_t r = c
    cdef double top = largest(x, j, f.order)
    if not size(x[c]) >= PREFERENCE * top:
        r = where_largest(x, j, f.width)
        if size(x[c]) >= max(PREFERENCE * size(x[r]), d.threshold * top):
            r = c
    if not (size(x[r]) >= d.threshold * top > 0 or is_taken_for_zero(d, x[r], top)):
        return 0

    L = column(f, j, _)
    if c != j:
        copy(column(f, c, _) + d.left, <const wide*>L + d.left, f.order - d.left)
        swap_numbers(columns_of(f), j, c)
        for p in range(d.first, d.left):
            swap(pending_row(d, p, _), j, c)
    if r != j:
        swap_numbers(rows_of(f), j, r)
        swap(x, j, r)
        for p in range(d.first, f.order):
            swap(column(f, p, _), j, r)
    for p in range(d.left, j):
        pending_row(d, p, _)[j] = x[p]
    cdef wide inverse = inverted(x[j])
    x[j] = inverse
    for i in range(j + 1, f.order):
        L[i] = x[i] * inverse
    return 1


cdef inline wide symmetric_column(Desk* d, void** panel, Py_ssize_t c, wide* x) noexcept nogil:
    """Put column `c` in `x`, up to date and with a zero in place of its diagonal; return that."""
    cdef Front* f = d.front
    cdef wide weights[BLOCK]
    cdef Py_ssize_t i
    for i in range(f.done, c):
        x[i] = mirror(d, column(f, i, x)[c])
    copy(x + c, <const wide*>column(f, c, x) + c, f.order - c)
    for i in range(d.left, f.done):
        weights[i - d.left] = pending_row(d, i, x)[c]
    subtract_panel(d, panel, weights, x)
    cdef wide diagonal = (x[c] + mirror(d, x[c])) * 0.5  # real, if it is Hermitian
    x[c] = 0
    return diagonal


cdef inline void interchange(Desk* d, Py_ssize_t i, Py_ssize_t k, wide* _) noexcept nogil:
    """Of both the rows and the columns `i <= k` of a symmetric front, and in two candidates."""
    cdef Front* f = d.front
    cdef wide* early = column(f, i, _)
    cdef wide* late = column(f, k, _)
    cdef wide* between
    cdef Py_ssize_t m
    if i == k:
        return
    swap_numbers(rows_of(f), i, k)
    for m in range(d.first, i):
        swap(column(f, m, _), i, k)
    for m in range(d.first, f.done + 2):
        swap(pending_row(d, m, _), i, k)
    # Column `i` is about to be overwritten by the pivot's, so only `k` needs its new entries.
    late[k] = early[i]
    for m in range(i + 1, k):
        between = column(f, m, _)
        between[k] = mirror(d, early[m])
    copy(late + k + 1, <const wide*>early + k + 1, f.order - k - 1)


cdef inline void keep_inverse(Desk* d, wide diagonal, wide subdiagonal, wide* x) noexcept nogil:
    """Count one more pivot, whose column `x` of L D becomes its row of U."""
    cdef Front* f = d.front
    cdef Py_ssize_t i
    (<wide*>d.diagonal)[rows_of(f)[f.done]] = diagonal
    (<wide*>d.subdiagonal)[rows_of(f)[f.done]] = subdiagonal
    if wide is not double and d.symmetry == HERMITIAN:
        for i in range(f.done, f.order):
            x[i] = conj(x[i])
    f.done += 1


cdef inline bint double_pivot(
    Desk* d, void** panel, Py_ssize_t c, Py_ssize_t r, wide a, double most_growth, wide* x
) noexcept nogil:
    """Eliminate `c` and `r` together, unless an entry of L could exceed `most_growth`.

    The pivot is `[a mirror(b); b e]`. This is the test of Duff and Reid.
    """
    cdef Front* f = d.front
    cdef Py_ssize_t i, j = f.done
    cdef wide* y = x + f.padded
    cdef wide b = x[r], e = symmetric_column(d, panel, r, y)
    cdef wide determinant = a * e - mirror(d, b) * b
    x[r] = y[c] = 0
    cdef double in_x = largest(x, j, f.order), in_y = largest(y, j, f.order)
    cdef double growth = max(size(e) * in_x + size(b) * in_y, size(b) * in_x + size(a) * in_y)
    # Without cancellation in the determinant, the inverse can be formed explicitly.
    cdef bint is_accurate = size(determinant) > 0.25 * max(size(a * e), size(b * b))
    if not (is_accurate and growth <= most_growth * size(determinant)):
        x[r] = b
        return False
    interchange(d, j, c, x)
    interchange(d, j + 1, c if r == j else r, x)
    a, b, e = e / determinant, -b / determinant, a / determinant
    cdef wide* first = column(f, j, x)
    cdef wide* second = column(f, j + 1, x)
    cdef wide above = mirror(d, b)
    first[j + 1] = 0
    for i in range(j + 2, f.order):
        first[i], second[i] = x[i] * a + y[i] * b, x[i] * above + y[i] * e
    keep_inverse(d, a, b, x)
    b = 0
    keep_inverse(d, e, b, y)
    return True


cdef inline Py_ssize_t symmetric_pivot(
    Desk* d, void** panel, Py_ssize_t c, Py_ssize_t end, wide* _
) noexcept nogil:
    """Eliminate column `c` alone or with a partner, whichever lets L grow less.

    Returns the number of pivots.
    """
    cdef Front* f = d.front
    cdef Py_ssize_t i, r, j = f.done
    cdef wide* x = pending_row(d, j, _)
    cdef wide a = symmetric_column(d, panel, c, x)
    cdef double top = largest(x, j, f.order)
    if not size(a) >= PREFERENCE * top:
        r = where_largest(x, j, end)
        if r != c and double_pivot(d, panel, c, r, a, 1 / max(d.threshold, size(a) / top), x):
            return 2
    if not (size(a) >= d.threshold * top and size(a) > 0 or is_taken_for_zero(d, a, top)):
        return 0
    interchange(d, j, c, _)
    cdef wide* L = column(f, j, _)
    cdef wide inverse = inverted(a), zero = 0
    for i in range(j + 1, f.order):
        L[i] = x[i] * inverse
    keep_inverse(d, inverse, zero, x)
    return 1


cdef inline Py_ssize_t panel_width(Symmetry symmetry) noexcept nogil:
    """A symmetric panel leaves room for the second half of a last pivot."""
    return BLOCK if symmetry == GENERAL else BLOCK - 1


cdef inline bint factorize_panel(Desk* d, Py_ssize_t end, wide* _) except -1 nogil:
    """Take up to BLOCK pivots. False if it stopped because no candidate would do."""
    cdef Front* f = d.front
    cdef void* panel[BLOCK]
    cdef Py_ssize_t p, found, c = f.done, refused = 0
    cdef Py_ssize_t stop = min(end, f.done + panel_width(d.symmetry))
    d.left = f.done
    for p in range(d.left, stop):
        panel[p - d.left] = column(f, p, _)
    while f.done < stop:
        if refused == end - f.done:
            return False
        if not f.done <= c < end:
            c = f.done
        if d.symmetry == GENERAL:
            found = general_pivot(d, panel, c, _)
            f.done += found
        else:
            found = symmetric_pivot(d, panel, c, end, _)
        if not found:
            beat(&d.pulse, STEPS_A_REFUSAL * (f.order - f.done))
        refused = 0 if found else refused + 1
        c += 1
    return True
