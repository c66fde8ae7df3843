"""Solves with a lower triangular matrix T in the layout of panels.pyx.

Threads take whole tasks where a wave has several, and otherwise share each tall panel. Either way
every entry gets the same operations in the same order.

For many right-hand sides at once, entry `i` of number `c` is `x[i * lanes + c]`.
"""

from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset
from scalars cimport (
    BLOCK, HERMITIAN, NARROW, PanelOp, Symmetry, Tiles, conj, kind, narrowed, prefetch, scalar
)

cdef enum:
    THIN = 3  # panels with fewer columns, or fewer rows, are not worth gathering for
    SHORT = 16
    TALL = 48  # rows, from which vectors are faster than the code for a narrow panel
    SHARED_ENTRIES = 8000  # of one panel
    ROWS_AT_ONCE = 128
    COLUMNS_AT_ONCE = 4
    CACHE_LINE = 64  # bytes
    LEAD = 4096  # bytes by which fetching runs ahead of a solve


cdef struct Substitution:
    const Tiles* tiles
    Py_ssize_t order, waves
    void* values
    const int32_t* first_column
    const int64_t* first_row
    const int32_t* below
    const int64_t* first_value
    const int32_t* first_task  # of each wave
    const int32_t* first_slot  # of each task
    const int32_t* shared_rows
    const int32_t* active
    const int32_t* first_active  # of each task
    const uint8_t* is_busy  # of each wave


cdef struct Crew:
    int threads
    void* scratch
    Py_ssize_t spacing  # of the threads' parts of it
    Py_ssize_t lanes  # one, or as many as fill some rows of `Tiles`


cdef struct Panel:
    Py_ssize_t left, width, height, ld
    const int32_t* below
    void* values


cdef inline Panel panel_at(const Substitution* s, Py_ssize_t a, const scalar* _) noexcept nogil:
    cdef Py_ssize_t p = s.active[a], width = s.first_column[p + 1] - s.first_column[p]
    cdef Py_ssize_t height = s.first_row[p + 1] - s.first_row[p]
    return Panel(
        s.first_column[p], width, height, width + height, s.below + s.first_row[p],
        <scalar*>s.values + s.first_value[p],
    )


cdef inline void fetch_beyond(
    const void* start, Py_ssize_t count, bint is_forward
) noexcept nogil:
    """What comes within LEAD of a solve as it passes these bytes.

    The processor foresees long runs by itself, but not short ones, least of all in falling order.
    """
    cdef Py_ssize_t i, fresh = min(count, <Py_ssize_t>LEAD)
    cdef const char* first = <const char*>start + (count + LEAD - fresh if is_forward else -LEAD)
    for i in range((fresh + CACHE_LINE - 1) // CACHE_LINE):
        prefetch(first + i * CACHE_LINE)


cdef inline Panel next_panel(
    const Substitution* s, Py_ssize_t a, bint is_forward, const scalar* _
) noexcept nogil:
    cdef Panel p = panel_at(s, a, _)
    fetch_beyond(p.values, p.width * p.ld * sizeof(scalar), is_forward)
    fetch_beyond(p.below, p.height * sizeof(int32_t), is_forward)
    return p


cdef inline bint is_small_and_real(const Panel* p, const scalar* _) noexcept nogil:
    return kind(_) < 2 and p.width <= NARROW and p.height < TALL


cdef inline void adjoint_product(
    const Tiles* tiles, const scalar* columns, Py_ssize_t ld, Py_ssize_t n, Py_ssize_t width,
    const scalar* x, scalar* out,
) noexcept nogil:
    """`out[j] = columns[j]^H x` for at most BLOCK columns, `ld` apart."""
    cdef void* table[BLOCK]
    cdef double sums[2 * BLOCK]
    cdef Py_ssize_t j
    for j in range(width):
        table[j] = <void*>(columns + j * ld)
        sums[2 * j] = sums[2 * j + 1] = 0
    tiles.dots[kind(x)](0, n, table, width, <void**>&x, 1, sums, width)
    for j in range(width):
        out[j] = narrowed(sums, j, x)


cdef inline bint is_identity(const Substitution* s) noexcept nogil:
    """On the rows that the solve has."""
    return s.first_active[s.first_task[s.waves]] == 0


cdef inline void clear(const Substitution* s, scalar* x, Py_ssize_t lanes) noexcept nogil:
    cdef Py_ssize_t a
    cdef Panel p
    for a in range(s.first_active[s.first_task[s.waves]]):
        p = panel_at(s, a, x)
        memset(x + p.left * lanes, 0, p.width * lanes * sizeof(scalar))


cdef inline void subtract_directly(const Panel* p, scalar* x) noexcept nogil:
    """Two columns at a time, since most of the time goes into following `below`."""
    cdef const scalar* T = <const scalar*>p.values + p.width
    cdef Py_ssize_t i, j = 0
    cdef scalar first, second
    while j + 1 < p.width:
        first, second = x[p.left + j], x[p.left + j + 1]
        for i in range(p.height):
            x[p.below[i]] = x[p.below[i]] - (T[i] * first + T[p.ld + i] * second)
        T, j = T + 2 * p.ld, j + 2
    if j < p.width:
        first = x[p.left + j]
        for i in range(p.height):
            x[p.below[i]] = x[p.below[i]] - T[i] * first


cdef inline void sum_directly(const Panel* p, const scalar* x, scalar* known) noexcept nogil:
    cdef const scalar* T = <const scalar*>p.values + p.width
    cdef Py_ssize_t i, j = 0
    cdef scalar first, second
    while j + 1 < p.width:
        first = second = 0
        for i in range(p.height):
            first = first + conj(T[i]) * x[p.below[i]]
            second = second + conj(T[p.ld + i]) * x[p.below[i]]
        known[j], known[j + 1] = first, second
        T, j = T + 2 * p.ld, j + 2
    if j < p.width:
        first = 0
        for i in range(p.height):
            first = first + conj(T[i]) * x[p.below[i]]
        known[j] = first


cdef inline void subtract_below(
    const Tiles* tiles, const Panel* p, Py_ssize_t start, Py_ssize_t stop, scalar* x,
    scalar* scratch,
) noexcept nogil:
    cdef void* table[BLOCK]
    cdef Py_ssize_t i
    for i in range(p.width):
        table[i] = <scalar*>p.values + i * p.ld + p.width
    for i in range(start, stop):
        scratch[i] = x[p.below[i]]
    tiles.subtract[kind(x)](start, stop - start, table, p.width, <void**>&scratch, 1, x + p.left, 0)
    for i in range(start, stop):
        x[p.below[i]] = scratch[i]


cdef inline void forward_task(
    const Substitution* s, Py_ssize_t task, scalar* x, scalar* scratch, int threads
) noexcept nogil:
    cdef Py_ssize_t a, i, j
    cdef Panel p
    cdef const scalar* T
    cdef scalar* own
    cdef scalar known
    for a in range(s.first_active[task], s.first_active[task + 1]):
        p = next_panel(s, a, True, x)
        if is_small_and_real(&p, x):
            s.tiles.narrow_forward[kind(x)](p.left, p.width, p.height, p.below, p.values, x)
            continue
        own, T = x + p.left, <const scalar*>p.values
        for j in range(p.width):
            known = own[j] * T[j * p.ld + j]
            own[j] = known
            for i in range(j + 1, p.width):
                own[i] = own[i] - T[j * p.ld + i] * known
        if p.width < THIN or p.height < SHORT:
            subtract_directly(&p, x)
        elif threads == 1 or p.width * p.height < SHARED_ENTRIES:
            subtract_below(s.tiles, &p, 0, p.height, x, scratch)
        else:
            forward_shared(s.tiles, &p, x, scratch, threads)


cdef inline void forward_shared(
    const Tiles* tiles, const Panel* p, scalar* x, scalar* scratch, int threads
) noexcept nogil:
    """The pieces are whole vectors of every instruction set, so each row is treated as before."""
    cdef Py_ssize_t top, step = (p.height // (threads * ROWS_AT_ONCE) + 1) * ROWS_AT_ONCE
    for top in prange(0, p.height, step, num_threads=threads, schedule="static"):
        subtract_below(tiles, p, top, min(top + step, p.height), x, scratch)


cdef inline void backward_shared(
    const Tiles* tiles, const Panel* p, const scalar* gathered, scalar* known, int threads
) noexcept nogil:
    cdef Py_ssize_t j
    for j in prange(0, p.width, COLUMNS_AT_ONCE, num_threads=threads, schedule="static"):
        adjoint_product(
            tiles, <const scalar*>p.values + j * p.ld + p.width, p.ld, p.height,
            min(<Py_ssize_t>COLUMNS_AT_ONCE, p.width - j), gathered, known + j,
        )


cdef inline void backward_task(
    const Substitution* s, Py_ssize_t task, scalar* x, scalar* scratch, int threads
) noexcept nogil:
    cdef Py_ssize_t a, i, j
    cdef Panel p
    cdef const scalar* T
    cdef scalar* own
    cdef scalar total
    cdef scalar known[BLOCK]
    for a in range(s.first_active[task + 1] - 1, s.first_active[task] - 1, -1):
        p = next_panel(s, a, False, x)
        if is_small_and_real(&p, x):
            s.tiles.narrow_backward[kind(x)](p.left, p.width, p.height, p.below, p.values, x)
            continue
        own, T = x + p.left, <const scalar*>p.values
        if p.width < THIN or p.height < SHORT:
            sum_directly(&p, <const scalar*>x, known)
        else:
            for i in range(p.height):
                scratch[i] = x[p.below[i]]
            if threads == 1 or p.width * p.height < SHARED_ENTRIES:
                adjoint_product(s.tiles, T + p.width, p.ld, p.height, p.width, scratch, known)
            else:
                backward_shared(s.tiles, &p, scratch, known, threads)
        for j in range(p.width - 1, -1, -1):
            total = own[j] - known[j]
            for i in range(p.width - 1, j, -1):
                total = total - conj(T[j * p.ld + i]) * own[i]
            own[j] = total * conj(T[j * p.ld + j])


cdef inline bint is_active(const Substitution* s, Py_ssize_t task) noexcept nogil:
    return s.first_active[task] < s.first_active[task + 1]


cdef inline bint are_zero(const scalar* x, Py_ssize_t count) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if x[i] != 0:
            return False
    return True


cdef inline void wide_task(
    const Substitution* s, Py_ssize_t task, bint is_forward, scalar* x, Py_ssize_t lanes
) noexcept nogil:
    cdef Py_ssize_t a, first = s.first_active[task], last = s.first_active[task + 1] - 1
    cdef Py_ssize_t part, row = s.tiles.row_bytes // sizeof(scalar), parts = lanes // row
    cdef PanelOp solve = s.tiles.forward[kind(x)] if is_forward else s.tiles.backward[kind(x)]
    cdef Panel p
    for a in range(first, last + 1):
        p = panel_at(s, a if is_forward else first + last - a, x)
        if not (is_forward and are_zero(x + p.left * lanes, p.width * lanes)):  # as for point loads
            for part in range(parts):  # the panel stays in cache
                solve(p.left, p.width, p.height, p.below, p.values, x + part * row, parts)


cdef inline void run_task(
    const Substitution* s, Py_ssize_t task, bint is_forward, scalar* x, Crew crew
) noexcept nogil:
    cdef Py_ssize_t i, first = s.first_slot[task], stop = s.first_slot[task + 1]
    cdef size_t row = crew.lanes * sizeof(scalar)
    if not is_active(s, task):
        return
    if is_forward:
        memset(x + (s.order + first) * crew.lanes, 0, (stop - first) * row)
    for i in range(first, first if is_forward else stop):
        memcpy(x + (s.order + i) * crew.lanes, x + s.shared_rows[i] * crew.lanes, row)
    if crew.lanes > 1:
        wide_task(s, task, is_forward, x, crew.lanes)
    elif is_forward:
        forward_task(s, task, x, <scalar*>crew.scratch, crew.threads)
    else:
        backward_task(s, task, x, <scalar*>crew.scratch, crew.threads)


cdef inline Crew member(Crew crew, int thread, const scalar* _) noexcept nogil:
    return Crew(1, <scalar*>crew.scratch + thread * crew.spacing, 0, crew.lanes)


cdef inline void run_wave(
    const Substitution* s, Py_ssize_t wave, bint is_forward, scalar* x, Crew crew
) noexcept nogil:
    cdef Py_ssize_t task, first = s.first_task[wave], stop = s.first_task[wave + 1]
    if crew.threads > 1 and s.is_busy[wave]:
        for task in prange(first, stop, num_threads=crew.threads, schedule="dynamic"):
            run_task(s, task, is_forward, x, member(crew, threadid(), x))
    else:
        for task in range(first, stop):
            run_task(s, task, is_forward, x, crew)


cdef inline void forward(const Substitution* s, scalar* x, Crew crew) noexcept nogil:
    """Solve `T x = x`."""
    cdef Py_ssize_t wave, task, i, c
    cdef scalar* row
    for wave in range(s.waves):
        run_wave(s, wave, True, x, crew)
        for task in range(s.first_task[wave], s.first_task[wave + 1]):
            if is_active(s, task):
                for i in range(s.first_slot[task], s.first_slot[task + 1]):
                    row = x + s.shared_rows[i] * crew.lanes
                    for c in range(crew.lanes):
                        row[c] = row[c] + x[(s.order + i) * crew.lanes + c]


cdef inline void backward(const Substitution* s, scalar* x, Crew crew) noexcept nogil:
    """Solve `T^H x = x`."""
    cdef Py_ssize_t wave
    for wave in range(s.waves - 1, -1, -1):
        run_wave(s, wave, False, x, crew)


cdef inline void divide_by_pivots(
    const Substitution* s, Symmetry symmetry, const scalar* inverse, scalar* x, Py_ssize_t lanes
) noexcept nogil:
    """Multiply by the inverse of D, given as its diagonal and then its subdiagonal.

    Unless it is Hermitian, conjugate too: `L^T z = x` is solved as `L^H conj(z) = conj(x)`.
    """
    cdef Py_ssize_t a, j, i
    cdef scalar beside, total
    cdef bint is_second = False  # of a block of order two, whose first row has done its sum
    for a in range(s.first_active[s.first_task[s.waves]]):
        for j in range(s.first_column[s.active[a]], s.first_column[s.active[a] + 1]):
            beside = inverse[s.order + j]
            for i in range(j * lanes, (j + 1) * lanes):
                total = x[i] if is_second else inverse[j] * x[i]
                if beside != 0:
                    total += (conj(beside) if symmetry == HERMITIAN else beside) * x[i + lanes]
                    x[i + lanes] = inverse[j + 1] * x[i + lanes] + beside * x[i]
                x[i] = total if symmetry == HERMITIAN else conj(total)
            is_second = beside != 0
