"""Nested dissection with the levels of breadth-first searches as separators.

On regular meshes it rivals METIS at a tenth of the cost.
"""

from libc.stdint cimport int32_t
from pulse cimport Pulse, beat

import numpy as np

cdef enum:
    LEAF = 8  # nodes that are not worth dissecting
    MOST_LEFT = 8  # ranges for further calls, each of which takes arrays as long as the graph
    ORDERED = -1


cdef struct Graph:
    const int32_t* indptr
    const int32_t* indices
    int32_t* region  # the start of the range of `order` that holds each node
    int32_t* level


cdef int32_t search(Graph g, int32_t root, int32_t relabel, int32_t* queue) noexcept nogil:
    """Move the nodes that `root` reaches to the region `relabel`, and return their number."""
    cdef int32_t q, node, other, head = 0, tail = 1, region = g.region[root]
    queue[0] = root
    g.region[root] = relabel
    g.level[root] = 0
    while head < tail:
        node = queue[head]
        head += 1
        for q in range(g.indptr[node], g.indptr[node + 1]):
            other = g.indices[q]
            if g.region[other] == region:
                g.region[other] = relabel
                g.level[other] = g.level[node] + 1
                queue[tail] = other
                tail += 1
    return tail


cdef int32_t best_level(Graph g, const int32_t* nodes, int32_t size) noexcept nogil:
    """The level that is smallest for the pairs that it separates; zero if none separates."""
    cdef int32_t i, start = 0, best = 0
    cdef double merit, most = 0
    for i in range(1, size):
        if g.level[nodes[i]] != g.level[nodes[start]]:
            merit = <double>start * (size - i) / (i - start)
            # Lopsided cuts would make the recursion quadratic.
            if merit > most and 16.0 * min(start, size - i) >= size:
                most = merit
                best = g.level[nodes[start]]
            start = i
    return best


cdef int32_t separate(Graph g, int32_t* nodes, int32_t size, int32_t* scratch) noexcept nogil:
    """Move a separator to the end of the searched `nodes`, and return how many come before."""
    cdef int32_t i, q, node, kept = 0, cut = 0, level = best_level(g, nodes, size)
    cdef bint needed
    if level == 0:
        return 0
    for i in range(size):
        node = nodes[i]
        needed = False
        if g.level[node] == level:
            for q in range(g.indptr[node], g.indptr[node + 1]):
                needed |= g.region[g.indices[q]] == g.region[node] and g.level[g.indices[q]] > level
        if needed:
            scratch[cut] = node
            cut += 1
        else:
            nodes[kept] = node
            kept += 1
    for i in range(cut):
        nodes[kept + i] = scratch[i]
    return kept


def search_all(const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] roots):
    """Search from each root that no earlier one has reached. The graph may be directed.

    Returns the nodes in the order found, and for each search their number and that of its levels.
    """
    cdef int32_t n = indptr.shape[0] - 1
    result, shapes = np.empty(n, np.int32), np.empty((n, 2), np.int32)
    cdef int32_t[::1] order = result
    cdef int32_t[:, ::1] found = shapes
    cdef int32_t[:, ::1] work = np.zeros((2, n), np.int32)
    cdef const int32_t* edges = &indices[0] if indices.shape[0] else NULL
    cdef Graph g = Graph(&indptr[0], edges, &work[0, 0], &work[1, 0])
    cdef int32_t i, count = 0, at = 0
    with nogil:
        for i in range(roots.shape[0]):
            if g.region[roots[i]] != ORDERED:
                found[count, 0] = search(g, roots[i], ORDERED, &order[at])
                at += found[count, 0]
                found[count, 1] = g.level[order[at - 1]] + 1
                count += 1
    return result[:at], shapes[:count].copy()


def dissect(
    const int32_t[::1] indptr, const int32_t[::1] indices, int32_t[::1] order, Py_ssize_t steps,
    poll,
):
    """Put these nodes of a symmetric graph with at least one edge in elimination order.

    It stops after so many `steps`, each of which separates the pieces of one range of `order`, and
    returns the few that are left. No edge joins two of them, so they can be done side by side.
    """
    cdef int32_t n = indptr.shape[0] - 1, count = order.shape[0]
    cdef int32_t[::1] region = np.full(n, ORDERED, np.int32)
    cdef int32_t[::1] level = np.empty(n, np.int32)
    cdef int32_t[::1] unsorted = np.empty(count, np.int32)
    ranges = np.empty((count + 1, 2), np.int32)
    cdef int32_t[:, ::1] pending = ranges
    cdef Graph g = Graph(&indptr[0], &indices[0], &region[0], &level[0])
    cdef int32_t i, j, start, stop, at, size, kept, depth = 1
    cdef int32_t* nodes
    cdef Pulse pulse = Pulse(<void*>poll, 0)
    cdef Py_ssize_t steps_a_node = 5 * (1 + indptr[n] // n)
    pending[0, 0], pending[0, 1] = 0, count
    with nogil:
        while depth and (steps > 0 or depth > MOST_LEFT):
            depth, steps = depth - 1, steps - 1
            start = at = pending[depth, 0]
            stop = pending[depth, 1]
            beat(&pulse, (stop - start) * steps_a_node)
            for i in range(start, stop):
                unsorted[i] = order[i]
                g.region[order[i]] = n
            for i in range(start, stop):
                if g.region[unsorted[i]] != n:
                    continue
                # Each connected piece is searched again from its far end.
                nodes = &order[at]
                size = search(g, unsorted[i], n + 1, nodes)
                search(g, nodes[size - 1], at, nodes)
                at += size
            at = start
            while at < stop:
                nodes = &order[at]
                size = 1
                while at + size < stop and g.region[nodes[size]] == at:
                    size += 1
                kept = separate(g, nodes, size, &unsorted[at]) if size > LEAF else 0
                for j in range(size):
                    g.region[nodes[j]] = ORDERED
                if kept:
                    pending[depth, 0] = at
                    pending[depth, 1] = at + kept
                    depth += 1
                at += size
    return ranges[:depth].tolist()
