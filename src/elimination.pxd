"""The work on one front, by one thread or by several: assembling, eliminating and storing.

Pivots are sought in a window of the fully summed columns. Each panel of them updates the window,
and a few panels together then update the rest. A column without a large enough pivot stays in the
window, and in the end is delayed: it goes to the parent with the rest of the front.
"""

from cython.parallel cimport prange
from fronts cimport (
    MULTIPLY_ADDS_A_STEP, STRIP, TINY, WINDOW, Desk, Front, column, copy, mirror, on_line,
    pending_row, reserve, rows_of, size, top_row,
)
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset
from pivots cimport PREFERENCE, factorize_panel, largest
from pulse cimport beat
from scalars cimport BLOCK, GENERAL, conj, wide
from updates cimport (
    PACKED_AT_ONCE, TILE_COLUMNS, TILE_ROWS, multiply, pack, parts, pieces, transpose_square,
    update_tiny,
)

cdef enum Stage:
    CLEAR, ADD_CHILD, PACK, MULTIPLY, STORE

cdef enum:
    SMALL = 320
    SLIGHT = 64  # entries in the fully summed columns
    LONG_RUN = 6  # rows, on average, from which a child is added run by run
    COLUMNS_AT_ONCE = 16
    SHARED_STEPS = 8000  # fewer are done before a second thread has woken up
    SHARED_ORDER = 250  # a smaller front is in the cache of one core, and slow to reach from others
    PIECES_A_BEAT = 128  # for each thread


cdef inline void clear(Desk* d, Py_ssize_t piece, wide* _) noexcept nogil:
    cdef Front* f = d.front
    cdef Py_ssize_t j = piece * STRIP, top = top_row(f, j)
    memset(column(f, j, _) + top, 0, min(STRIP, f.padded - j) * (f.padded - top) * sizeof(wide))


cdef inline void add_run(wide* target, const wide* source, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        target[i] = target[i] + source[i]


cdef inline void add_child(Desk* d, Py_ssize_t piece, wide* _) noexcept nogil:
    """The places rise with the child's rows, so its lower triangle stays one."""
    cdef Front* child = d.child
    cdef const int32_t* places = <int32_t*>on_line(d.places.data)
    cdef const int32_t* ends = places + child.order
    cdef Py_ssize_t i, j, run, top, start, first = child.done + piece * COLUMNS_AT_ONCE
    cdef const wide* source
    cdef wide* target
    for j in range(first, min(first + COLUMNS_AT_ONCE, child.order)):
        source, target = column(child, j, _), column(d.front, places[j], _)
        top = j if child.is_triangle else child.done
        if d.runs * LONG_RUN > child.order - child.done:
            for i in range(top, child.order):
                target[places[i]] = target[places[i]] + source[i]
            continue
        for run in range(d.runs):
            start = max(top, ends[run])
            if start < ends[run + 1]:
                add_run(target + places[start], source + start, ends[run + 1] - start)


cdef inline void store(Desk* d, Py_ssize_t piece, wide* _) noexcept nogil:
    """Copy some pending pivots' columns of L and of U^H to their panels."""
    cdef Front* f = d.front
    cdef Py_ssize_t i, p, top, start = d.first + piece * COLUMNS_AT_ONCE
    cdef const wide* row
    cdef wide* out
    for p in range(start, min(start + COLUMNS_AT_ONCE, f.done)):
        top = d.panel_of[p - d.first]
        out = <wide*>d.lower_at[p - d.first] - top
        for i in range(top, p + 1):
            out[i] = i == p
        copy(out + p + 1, <const wide*>column(f, p, _) + p + 1, f.order - p - 1)
        if d.symmetry == GENERAL:
            row, out = pending_row(d, p, _), <wide*>d.upper_at[p - d.first] - top
            for i in range(top, p):
                out[i] = 0
            for i in range(p, f.order):
                out[i] = conj(row[i])


cdef inline void do_piece(Desk* d, Stage stage, Py_ssize_t piece, wide* _) noexcept nogil:
    if stage == CLEAR:
        clear(d, piece, _)
    elif stage == ADD_CHILD:
        add_child(d, piece, _)
    elif stage == PACK:
        pack(d, piece, _)
    elif stage == MULTIPLY:
        multiply(d, piece, _)
    else:
        store(d, piece, _)


cdef inline int share(
    Desk* d, Stage stage, Py_ssize_t count, int64_t steps, wide* _
) except -1 nogil:
    """Do all the pieces of a stage, which take about these steps in all."""
    cdef Py_ssize_t piece, start = 0, stop
    if count == 1 or steps < SHARED_STEPS or d.front.order < SHARED_ORDER:
        for piece in range(count):
            do_piece(d, stage, piece, _)
        return beat(&d.pulse, steps)
    while start < count:
        stop = min(count, start + PIECES_A_BEAT * d.threads)
        for piece in prange(start, stop, num_threads=d.threads, schedule="guided"):
            do_piece(d, stage, piece, _)
        beat(&d.pulse, steps * (stop - start) // count)
        start = stop
    return 0


cdef inline int update(
    Desk* d, Py_ssize_t left, Py_ssize_t start, Py_ssize_t stop, wide* _
) except -1 nogil:
    """Apply the pivots from `left` on to the columns `start:stop`."""
    cdef Front* f = d.front
    cdef Py_ssize_t k = f.done - left, rows = f.order - f.done
    d.left, d.start, d.stop = left, start, stop
    if not (k and start < stop):
        return 0
    if f.order <= TINY:
        update_tiny(d, _)
        return 0
    if d.symmetry == GENERAL:
        transpose_square(d, _)
    else:  # on average
        rows = f.order - (start + stop) // 2
    share(d, PACK, pieces(f.done, f.order, PACKED_AT_ONCE), 2 * k * rows, _)
    return share(
        d, MULTIPLY, pieces(f.done, f.order, TILE_ROWS) * pieces(start, stop, TILE_COLUMNS),
        k * rows * (stop - start) // MULTIPLY_ADDS_A_STEP, _,
    )


cdef inline int make_room(Desk* d, wide* _) except -1 nogil:
    """Scratch space for eliminating in this front."""
    cdef Py_ssize_t k = min(d.front.width, <Py_ssize_t>WINDOW)
    cdef Py_ssize_t vector = d.front.padded * sizeof(wide)
    reserve(&d.pending, (k + 1) * vector)
    reserve(&d.packed_rows, k * vector * parts(_))
    reserve(&d.packed_columns, k * vector)
    return reserve(&d.square, k * k * sizeof(wide))


cdef inline bint is_plain(const Desk* d) noexcept nogil:
    """Whether the front is untouched, has one panel, and fits in the second level of cache."""
    cdef const Front* f = d.front
    return d.symmetry == GENERAL and TINY < f.order <= SMALL and not f.done and f.width <= BLOCK


cdef inline bint eliminate_plainly(Desk* d) except -1 nogil:
    """Take the diagonal pivots that a search would take at once. False if there is none."""
    cdef Front* f = d.front
    cdef Py_ssize_t p
    f.done = d.tiles.eliminate(
        <double*>(<char*>f + f.offset), f.padded, f.width, max(PREFERENCE, d.threshold),
        <double*>on_line(d.pending.data), <double*>on_line(d.packed_rows.data),
    )
    for p in range(f.done):
        d.panel_of[p] = 0
    beat(&d.pulse, f.done * f.order * f.order // MULTIPLY_ADDS_A_STEP)
    return f.done > 0


cdef inline bint is_slight(const Desk* d) noexcept nogil:
    """Whether the front is untouched, and has too few pivots or rows to repay packing them."""
    cdef const Front* f = d.front
    return not f.done and (f.order <= TINY or f.width * f.order <= SLIGHT)


cdef inline bint eliminate_slight(Desk* d, wide* _) noexcept nogil:
    """Take the diagonal pivots that a search would take at once, and apply each to the whole front.

    False if there is none. The last column has no partner to prefer, so the threshold is enough.
    """
    cdef Front* f = d.front
    cdef Py_ssize_t i, c, j
    cdef wide* L
    cdef wide* U
    cdef wide* x
    cdef wide pivot, inverse, u
    cdef double least
    for j in range(f.width):
        L, U = column(f, j, _), pending_row(d, j, _)
        pivot = L[j] if d.symmetry == GENERAL else (L[j] + mirror(d, L[j])) * 0.5
        least = d.threshold if j + 1 == f.width else max(PREFERENCE, d.threshold)
        if not (size(pivot) >= least * largest(L, j + 1, f.order) and size(pivot) > 0):
            break
        inverse = U[j] = 1 / pivot
        for i in range(j + 1, f.order):
            U[i] = column(f, i, _)[j] if d.symmetry == GENERAL else mirror(d, L[i])
            L[i] = L[i] * inverse
        for c in range(j + 1, f.order):
            x, u = column(f, c, _), U[c]
            for i in range(j + 1 if d.symmetry == GENERAL else c, f.order):
                x[i] = x[i] - L[i] * u
        if d.symmetry != GENERAL:
            (<wide*>d.diagonal)[rows_of(f)[j]] = inverse
        d.panel_of[j], f.done = 0, j + 1
    return f.done > 0


cdef inline bint eliminate_window(Desk* d, Py_ssize_t end, wide* _) except -1 nogil:
    """Take up to WINDOW pivots from the columns before `end`, and apply them to the whole front.

    False if it stopped because none of those columns would do.
    """
    cdef Front* f = d.front
    cdef Py_ssize_t p
    cdef bint can_go_on = True
    d.first = f.done
    if wide is double:
        if is_plain(d) and eliminate_plainly(d):
            return True
    if is_slight(d) and eliminate_slight(d, _):
        return True
    while can_go_on and f.done < end and f.done + BLOCK <= d.first + WINDOW:
        can_go_on = factorize_panel(d, end, _)
        for p in range(d.left, f.done):
            d.panel_of[p - d.first] = d.left
        update(d, d.left, f.done, end, _)
    update(d, d.first, end, f.order, _)
    return can_go_on
