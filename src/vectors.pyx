"""Passes over tall vectors: orthogonalisation sweeps and linear combinations.

A set of vectors is a table of addresses, so a basis can grow without being
moved. Rows are cut into segments that depend on the length alone, and partial
sums are added in order: results do not depend on the number of threads.
"""

from cython.parallel cimport prange
from libc.stdlib cimport calloc, free
from scalars cimport PARALLEL_WORK, Tiles, choose_tiles, kind, scalar

cdef const Tiles* tiles = choose_tiles()

INSTRUCTION_SET = tiles.instruction_set.decode()

cdef enum:
    CACHE_BYTES = 400000  # a tile of the basis should stay in a core's L2 cache
    SEGMENT_ROWS = 2048
    MOST_SEGMENTS = 128


cdef inline Py_ssize_t count_segments(Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t segments = 1
    while segments < MOST_SEGMENTS and 2 * segments * SEGMENT_ROWS <= n:
        segments *= 2
    return segments


cdef inline Py_ssize_t boundary(Py_ssize_t n, Py_ssize_t i, Py_ssize_t segments) noexcept nogil:
    """The first row of segment `i`, on a cache line."""
    return n if i == segments else (n // segments * i) & ~15


cdef inline int team(Py_ssize_t work, Py_ssize_t segments, int threads) noexcept nogil:
    return 1 if work < PARALLEL_WORK or segments == 1 else threads


cdef inline void scale_rows(scalar* z, Py_ssize_t n, scalar factor) noexcept nogil:
    cdef Py_ssize_t i
    if factor != 1:
        for i in range(n):
            z[i] = z[i] * factor


cdef void sweep_rows(
    Py_ssize_t start, Py_ssize_t stop, void** table, Py_ssize_t k, Py_ssize_t s,
    scalar* C, double* D, bint project,
) noexcept nogil:
    cdef Py_ssize_t j, rows, total = k + s
    cdef Py_ssize_t tile = CACHE_BYTES // (total * sizeof(scalar))
    cdef void** Z = table + k
    tile = max(min(tile, <Py_ssize_t>(8192 // sizeof(scalar))), 256) & ~15
    while start < stop:
        rows = min(tile, stop - start)
        if C != NULL:
            if project:
                tiles.subtract[kind(C)](start, rows, table, k, Z, s, C, total)
            for j in range(s):
                if C[j * total + k + j] != 0:
                    tiles.subtract[kind(C)](start, rows, Z, j, Z + j, 1, C + j * total + k, total)
                    scale_rows(<scalar*>Z[j] + start, rows, 1 / C[j * total + k + j])
        if D != NULL:
            tiles.dots[kind(C)](start, rows, table, total, Z, s, D, total)
        start += rows


def sweep(
    scalar[:, ::1] C, const size_t[::1] table, Py_ssize_t n,
    bint project, bint update, double[:, ::1] D, int threads,
):
    """One pass over the vectors `[W Z]` in `table`, of which `Z` are the last `len(C)`.

    With `C.T = [P; R]`, `update` sets `Z = (Z - W P) / R`. `P` is skipped unless
    `project`, and a zero diagonal stands for `R = I`. Then, unless `D` is None,
    `D.T = [W Z]^H Z`, from the rows that are still in cache. For complex data `D`
    is the real view of a complex128 array.
    """
    cdef Py_ssize_t s = C.shape[0], k = C.shape[1] - s
    cdef Py_ssize_t i, j, segments = count_segments(n)
    cdef Py_ssize_t sums = 0 if D is None else s * D.shape[1]
    cdef Py_ssize_t stride = sums + 16  # keeps threads off each other's cache lines
    cdef scalar* coefficients = &C[0, 0] if update else NULL
    cdef void** vectors = <void**>&table[0]
    cdef double* total
    if table.shape[0] != k + s or sums not in (0, s * (k + s) * (1 + kind(coefficients) // 2)):
        raise ValueError("the coefficients do not match the vectors")
    cdef double* partial = <double*>calloc(segments * stride, sizeof(double))
    if partial == NULL:
        raise MemoryError()
    threads = team(n * (k + s) * s, segments, threads)
    with nogil:
        for i in prange(segments, num_threads=threads, schedule="static"):
            sweep_rows(
                boundary(n, i, segments), boundary(n, i + 1, segments), vectors, k, s,
                coefficients, partial + i * stride if sums else NULL, project,
            )
        if sums:
            total = &D[0, 0]
            for j in range(sums):
                total[j] = partial[j]
            for i in range(1, segments):
                for j in range(sums):
                    total[j] += partial[i * stride + j]
    free(partial)


cdef void combine_rows(
    Py_ssize_t start, Py_ssize_t stop, void** table, Py_ssize_t k,
    void** outputs, Py_ssize_t s, const scalar* weights,
) noexcept nogil:
    cdef Py_ssize_t rows, tile = 8192 // sizeof(scalar)
    while start < stop:
        rows = min(tile, stop - start)
        tiles.subtract[kind(weights)](start, rows, table, k, outputs, s, <void*>weights, k)
        start += rows


def subtract_combinations(
    const scalar[:, ::1] weights, const size_t[::1] table, const size_t[::1] outputs,
    Py_ssize_t n, int threads,
):
    """Subtract the combination `weights[l]` of the vectors in `table` from `outputs[l]`."""
    cdef Py_ssize_t i, s = weights.shape[0], k = weights.shape[1], segments = count_segments(n)
    if table.shape[0] != k or outputs.shape[0] != s:
        raise ValueError("the weights do not match the vectors")
    if k == 0 or s == 0:
        return
    threads = team(n * k * s, segments, threads)
    for i in prange(segments, nogil=True, num_threads=threads, schedule="static"):
        combine_rows(
            boundary(n, i, segments), boundary(n, i + 1, segments), <void**>&table[0], k,
            <void**>&outputs[0], s, &weights[0, 0],
        )


def add_multiple(scalar[::1] y, double complex alpha, const scalar[::1] x, int threads):
    """`y += alpha * x`."""
    cdef Py_ssize_t i, n = y.shape[0], segments = count_segments(n)
    cdef scalar weight
    if x.shape[0] != n:
        raise ValueError("the vectors differ in length")
    if n == 0:
        return
    if scalar is float or scalar is double:
        weight = <scalar>-alpha.real
    else:
        weight = <scalar>-alpha
    cdef void* source = <void*>&x[0]
    cdef void* target = &y[0]
    threads = team(n, segments, threads)
    for i in prange(segments, nogil=True, num_threads=threads, schedule="static"):
        combine_rows(
            boundary(n, i, segments), boundary(n, i + 1, segments),
            &source, 1, &target, 1, &weight,
        )


def sum_of_squares(const scalar[::1] x):
    """`x^H x`, unscaled: it may overflow or underflow."""
    cdef Py_ssize_t start = 0, n = x.shape[0]
    cdef double total[2]
    cdef void* vector
    if n == 0:
        return 0.0
    total[0] = total[1] = 0
    vector = <void*>&x[0]
    with nogil:
        while start < n:
            tiles.dots[kind(&x[0])](start, min(2048, n - start), &vector, 1, &vector, 1, total, 1)
            start += 2048
    return total[0]
