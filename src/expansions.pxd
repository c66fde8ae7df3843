"""Sums of products of packed numbers, on the vectorised expansions of expansions.h.

Each loop returns False, and has then written nothing, if it meets a number that expansions cannot
hold. A complex number takes two `Lanes` in a row, and so do the arrays here.
"""

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from mpfr cimport Format, word
from scalars cimport index

cdef extern from "expansions.h" nogil:
    enum:
        LANES "GPMR_LANES"
        MOST_TERMS "GPMR_MOST_TERMS"

    ctypedef struct Lanes "gpmr_lanes":
        double terms[MOST_TERMS][LANES]

    ctypedef struct Expansions "gpmr_expansions":
        const char* instruction_set
        bint (*expand)(Lanes* x, const word** rows, Py_ssize_t offset) noexcept nogil
        void (*multiply_add)(Lanes* total, double sign, const Lanes*, const Lanes*) noexcept nogil
        bint (*multiply_add_rows)(Lanes* total, const Lanes* a, const word* b) noexcept nogil
        void (*add)(Lanes* total, const Lanes* x) noexcept nogil
        void (*tidy)(Lanes* total) noexcept nogil
        void (*round)(const Lanes*, int count, int bits, word*, Py_ssize_t width) noexcept nogil
        void (*add_product)(
            double* total, int terms, Py_ssize_t strips, const int64_t* starts,
            const int32_t* columns, const double* values, const double* x,
        ) noexcept nogil

    const word* ZERO_ROW "gpmr_zero_row"
    const Expansions* choose_expansions "gpmr_choose_expansions"(long bits)

cdef enum:
    # Products between tidyings. The last term of a sum grows with about the square of this, and
    # so do its rounding errors; octuple has 23 bits to spare.
    UNTIDY = 8
    # Rows of a combination that are summed at a time. Their sums stay in the first-level cache.
    STRIPS = 8
    CHUNK_ROWS = STRIPS * LANES


cdef inline bint expand_rows(
    const Expansions* e, const Format* f, Lanes* x, const word** rows
) noexcept nogil:
    return e.expand(x, rows, 0) and (not f.is_complex or e.expand(x + 1, rows, f.words))


cdef inline void list_rows(
    const word** rows, const word* first, Py_ssize_t count, Py_ssize_t stride
) noexcept nogil:
    """The address of a number for each lane. Lanes beyond `count` get a zero."""
    cdef Py_ssize_t lane
    for lane in range(LANES):
        rows[lane] = first + lane * stride if lane < count else ZERO_ROW


cdef inline bint expand(
    const Expansions* e, const Format* f, Lanes* x, const word* first, Py_ssize_t count,
    Py_ssize_t stride,
) noexcept nogil:
    """Lanes beyond `count` are zero."""
    cdef const word* rows[LANES]
    list_rows(rows, first, count, stride)
    return expand_rows(e, f, x, rows)


cdef inline bint expand_reals(
    const Expansions* e, Lanes* x, const word* numbers, Py_ssize_t top, Py_ssize_t count,
    Py_ssize_t words,
) noexcept nogil:
    """From number `top` on, of `count` real or imaginary parts. Lanes beyond them are zero."""
    cdef const word* rows[LANES]
    list_rows(rows, numbers + top * words, count - top, words)
    return e.expand(x, rows, 0)


cdef inline void multiply_add(
    const Expansions* e, const Format* f, Lanes* total, const Lanes* a, const Lanes* b,
    bint conjugates, Py_ssize_t step,
) noexcept nogil:
    """`total += a * b`, or `conj(a) * b`, as the given step of a sum."""
    cdef int part
    e.multiply_add(total, 1, a, b)
    if f.is_complex:
        e.multiply_add(total, 1 if conjugates else -1, a + 1, b + 1)
        e.multiply_add(total + 1, 1, a, b + 1)
        e.multiply_add(total + 1, -1 if conjugates else 1, a + 1, b)
    if step % UNTIDY == UNTIDY - 1:
        for part in range(1 + f.is_complex):
            e.tidy(total + part)


cdef inline bint multiply_add_rows(
    const Expansions* e, const Format* f, Lanes* total, const word* a, Py_ssize_t count,
    const Lanes* b, bint conjugates, Py_ssize_t step,
) noexcept nogil:
    """Likewise, where `a` is so many rows of a vector."""
    cdef Lanes expanded[2]
    if f.is_complex or count < LANES:
        if not expand(e, f, expanded, a, count, f.width):
            return False
        multiply_add(e, f, total, expanded, b, conjugates, step)
        return True
    if not e.multiply_add_rows(total, b, a):
        return False
    if step % UNTIDY == UNTIDY - 1:
        e.tidy(total)
    return True


cdef inline void add(
    const Expansions* e, const Format* f, Lanes* total, const Lanes* x
) noexcept nogil:
    cdef int part
    for part in range(1 + f.is_complex):
        e.add(total + part, x + part)


cdef inline void clear(const Format* f, Lanes* x) noexcept nogil:
    memset(x, 0, (1 + f.is_complex) * sizeof(Lanes))


cdef inline void fold_into(
    const Expansions* e, const Format* f, Lanes* out, Py_ssize_t lane, Lanes* x
) noexcept nogil:
    """One lane of `out` gets the sum of all those of `x`, which is overwritten."""
    cdef Lanes upper
    cdef int part, term, half
    memset(&upper, 0, sizeof(Lanes))
    for part in range(1 + f.is_complex):
        half = LANES // 2
        while half:
            for term in range(MOST_TERMS):
                memcpy(upper.terms[term], &x[part].terms[term][half], half * sizeof(double))
            e.add(x + part, &upper)
            half //= 2
        for term in range(MOST_TERMS):
            out[part].terms[term][lane] = x[part].terms[term][0]


cdef inline void store(
    const Expansions* e, const Format* f, const Lanes* x, word* first, Py_ssize_t count
) noexcept nogil:
    cdef int part
    for part in range(1 + f.is_complex):
        e.round(x + part, min(count, LANES), f.bits, first + part * f.words, f.width)


cdef inline bint partial_dots(
    const Expansions* e, const Format* f, const word** vectors, Py_ssize_t k, const word* x,
    Py_ssize_t top, Py_ssize_t bottom, char* out,
) noexcept nogil:
    """Over some rows, and for at most `LANES` vectors. `out` gets two unaligned `Lanes`, with
    `vectors[j]^H x` in lane `j`."""
    cdef Lanes sums[2 * LANES]
    cdef Lanes folded[2]
    cdef Lanes right[2]
    cdef Py_ssize_t i, j, step
    for j in range(k):
        clear(f, sums + 2 * j)
    for step in range((bottom - top + LANES - 1) // LANES):
        i = top + step * LANES
        if not expand(e, f, right, x + i * f.width, bottom - i, f.width):
            return False
        for j in range(k):
            if not multiply_add_rows(
                e, f, sums + 2 * j, vectors[j] + i * f.width, bottom - i, right, True, step
            ):
                return False
    memset(folded, 0, sizeof(folded))
    for j in range(k):
        fold_into(e, f, folded, j, sums + 2 * j)
    memcpy(out, folded, sizeof(folded))
    return True


cdef inline void store_dots(
    const Expansions* e, const Format* f, const char* partial, Py_ssize_t count, word* out,
    Py_ssize_t k,
) noexcept nogil:
    """Adds up `count` results of `partial_dots`, in order."""
    cdef Lanes total[2]
    cdef Lanes one[2]
    cdef Py_ssize_t i
    clear(f, total)
    for i in range(count):
        memcpy(one, partial + i * sizeof(one), sizeof(one))
        add(e, f, total, one)
    store(e, f, total, out, k)


cdef inline bint combine(
    const Expansions* e, const Format* f, word* y, bint adds, const word* weights,
    const word** vectors, Py_ssize_t k, Py_ssize_t top, Py_ssize_t bottom,
) noexcept nogil:
    """`y = adds * y + sum(weights[j] * vectors[j])`, over at most `CHUNK_ROWS` rows."""
    cdef Lanes sums[2 * STRIPS]
    cdef Lanes weight[2]
    cdef Py_ssize_t i, j, s, strips = (bottom - top + LANES - 1) // LANES
    for s in range(strips):
        i = top + s * LANES
        if not adds:
            clear(f, sums + 2 * s)
        elif not expand(e, f, sums + 2 * s, y + i * f.width, bottom - i, f.width):
            return False
    for j in range(k):
        if not expand(e, f, weight, weights + j * f.width, LANES, 0):
            return False
        for s in range(strips):
            i = top + s * LANES
            if not multiply_add_rows(
                e, f, sums + 2 * s, vectors[j] + i * f.width, bottom - i, weight, False, j
            ):
                return False
    for s in range(strips):
        i = top + s * LANES
        store(e, f, sums + 2 * s, y + i * f.width, bottom - i)
    return True


cdef inline bint add_entries(
    const Expansions* e, const Format* f, Lanes* total, const Py_ssize_t* places,
    const index* indices, const word* values, const word* x, Py_ssize_t step,
) noexcept nogil:
    """Each lane gains the product of the matrix entry at its place with `x`; or none, at -1."""
    cdef const word* of_matrix[LANES]
    cdef const word* of_x[LANES]
    cdef Lanes left[2]
    cdef Lanes right[2]
    cdef Py_ssize_t lane, p
    for lane in range(LANES):
        p = places[lane]
        of_matrix[lane] = ZERO_ROW if p < 0 else values + p * f.width
        of_x[lane] = ZERO_ROW if p < 0 else x + indices[p] * f.width
    if not (expand_rows(e, f, left, of_matrix) and expand_rows(e, f, right, of_x)):
        return False
    multiply_add(e, f, total, left, right, False, step)
    return True


cdef inline bint sparse_rows(
    const Expansions* e, const Format* f, const index* indptr, const index* indices,
    const word* values, const word* x, word* out, bint adds, Py_ssize_t count,
) noexcept nogil:
    """`out = adds * out + A x`, for at most `LANES` rows. They go side by side, one to a lane. What
    is left of a row that is far longer than the others then has all the lanes to itself.

        lane 0   a a a a
        lane 1   b b b b b b | 0 1 2 3 ... 15 0 1 2 ...
        lane 2   c c c
    """
    cdef Lanes total[2]
    cdef Lanes tail[2]
    cdef Lanes tails[2]
    cdef Py_ssize_t places[LANES]
    cdef Py_ssize_t i, p, lane, step, start, longest = 0
    cdef bint is_filled
    for i in range(count):
        longest = max(longest, indptr[i + 1] - indptr[i])
    # A tail costs about eight steps to set up and to fold.
    cdef Py_ssize_t shared = min(longest, (indptr[count] - indptr[0]) // (LANES // 2) + 8)
    if not adds:
        clear(f, total)
    elif not expand(e, f, total, out, count, f.width):
        return False
    for step in range(shared):
        for lane in range(LANES):
            is_filled = lane < count and indptr[lane] + step < indptr[lane + 1]
            places[lane] = indptr[lane] + step if is_filled else -1
        if not add_entries(e, f, total, places, indices, values, x, step):
            return False
    if shared < longest:
        clear(f, tails)
        for i in range(count):
            start = indptr[i] + shared
            if start >= indptr[i + 1]:
                continue
            clear(f, tail)
            for step in range((indptr[i + 1] - start + LANES - 1) // LANES):
                for lane in range(LANES):
                    p = start + step * LANES + lane
                    places[lane] = p if p < indptr[i + 1] else -1
                if not add_entries(e, f, tail, places, indices, values, x, step):
                    return False
            fold_into(e, f, tails, i, tail)
        add(e, f, total, tails)
    store(e, f, total, out, count)
    return True
