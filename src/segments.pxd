"""How the rows of tall vectors are shared among threads.

Segments depend on the length alone, and their partial sums are added in order, so results do
not depend on the number of threads.
"""

from cython.parallel cimport prange
from scalars cimport PARALLEL_WORK, Tiles

cdef enum:
    SEGMENT_ROWS = 2048
    MOST_SEGMENTS = 128
    TILE_ROWS = 1024


cdef inline Py_ssize_t count_segments(Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t segments = 1
    while segments < MOST_SEGMENTS and 2 * segments * SEGMENT_ROWS <= n:
        segments *= 2
    return segments


cdef inline Py_ssize_t boundary(Py_ssize_t n, Py_ssize_t i, Py_ssize_t segments) noexcept nogil:
    """The first row of segment `i`, on a cache line."""
    return n if i == segments else (n // segments * i) & ~15


cdef inline int team(Py_ssize_t work, Py_ssize_t segments, int threads) noexcept nogil:
    return 1 if work < PARALLEL_WORK // 2 or segments == 1 else threads


cdef inline void subtract(
    const Tiles* tiles, int kind, Py_ssize_t n, void** vectors, Py_ssize_t k, void** outputs,
    Py_ssize_t s, void* weights, int threads,
) noexcept nogil:
    """`outputs[l] -= sum(weights[l * k + j] * vectors[j])`."""
    cdef Py_ssize_t i, start, stop, segments = count_segments(n)
    if n <= TILE_ROWS:
        tiles.subtract[kind](0, n, vectors, k, outputs, s, weights, k)
        return
    for i in prange(segments, num_threads=team(n * k * s, segments, threads), schedule="static"):
        start = boundary(n, i, segments)
        stop = boundary(n, i + 1, segments)
        while start < stop:
            tiles.subtract[kind](
                start, min(<Py_ssize_t>TILE_ROWS, stop - start), vectors, k, outputs, s, weights, k
            )
            start = start + TILE_ROWS
