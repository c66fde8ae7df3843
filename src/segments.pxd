"""How the rows of tall vectors are shared among threads.

Segments depend on the length alone, and their partial sums are added in order, so results do
not depend on the number of threads.
"""

from scalars cimport PARALLEL_WORK

cdef enum:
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
    return 1 if work < PARALLEL_WORK // 2 or segments == 1 else threads
