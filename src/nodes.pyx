"""Finding the unknowns that stand at one node of a mesh, from the graph alone.

A wrong guess can only cost fill: any unknowns may be ordered together.
"""

from libc.stdint cimport int32_t, uint8_t, uint32_t

import numpy as np

cdef enum:
    MOST_COMPONENTS = 6  # of a displacement and a rotation


cdef inline uint32_t scrambled(uint32_t number) noexcept nogil:
    number = (number + 1) * <uint32_t>2654435761U
    return (number ^ (number >> 15)) * <uint32_t>2246822519U


cdef inline bint is_next_component(
    const int32_t* indptr, const int32_t* indices, int32_t v
) noexcept nogil:
    """Whether nearly every neighbour of `v + 1` is one of `v`, or follows one. If the two are
    neighbours themselves, only shared ones count, since on a grid they all follow."""
    cdef int32_t q, p = indptr[v], end = indptr[v + 1], shared = 0, following = 0, u
    cdef int32_t degree = max(end - p, indptr[v + 2] - end)
    cdef bint are_adjacent = False
    for q in range(end, indptr[v + 2]):
        u = indices[q]
        are_adjacent |= u == v
        while p < end and indices[p] < u - 1:
            p += 1
        if p < end and indices[p] == u - 1 and not (p + 1 < end and indices[p + 1] == u):
            following += 1
        elif p < end and indices[p] <= u:
            shared += 1
    return shared > 0 and 5 * (shared + (1 if are_adjacent else following)) >= 4 * degree


def leaders(const int32_t[::1] indptr, const int32_t[::1] indices, const uint8_t[::1] is_apart):
    """For each unknown of a graph with sorted rows and some edges, the first one at its node.

    Those are neighbours that have all other neighbours in common, or a short run of interleaved
    components. An unknown that `is_apart` is a node by itself.
    """
    cdef int32_t n = indptr.shape[0] - 1, v, q, u, start = 0
    result = np.arange(n, dtype=np.int32)
    cdef int32_t[::1] leader = result
    cdef uint32_t[::1] checksum = np.empty(n, np.uint32)
    cdef uint32_t total
    cdef bint goes_on
    with nogil:
        for v in range(n):
            goes_on = v + 1 < n and not (is_apart[v] or is_apart[v + 1])
            if not (goes_on and is_next_component(&indptr[0], &indices[0], v)):
                for u in range(start, v + 1 if v - start < MOST_COMPONENTS else 0):
                    leader[u] = start
                start = v + 1
        for v in range(n):
            if leader[v] != v or is_apart[v] or (v + 1 < n and leader[v + 1] == v):
                checksum[v] = 0
                continue
            total = scrambled(v)
            for q in range(indptr[v], indptr[v + 1]):
                total += scrambled(indices[q])
            checksum[v] = total
            for q in range(indptr[v], indptr[v + 1]):
                u = indices[q]
                if u > v:
                    break
                if checksum[u] == total:
                    leader[v] = leader[u]
                    break
    return result
