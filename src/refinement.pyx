"""Improving a cut or a separator by the method of Fiduccia and Mattheyses.

A pass makes the best move again and again, even at a loss, and then takes back whatever came
after its best state. Neither side is to weigh more than `most`.
"""

from heap cimport Entry, Heap, pop, push
from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np

cdef enum:
    PASSES = 8
    LEAST_PATIENCE = 30  # moves without a gain that end a pass; more on a long border
    MOST_PATIENCE = 400
    SEPARATOR = 2


cdef struct Cut:
    const int32_t* indptr
    const int32_t* indices
    const float* strengths
    const int32_t* weights
    uint8_t* side
    double* cost  # of moving each node
    int32_t* crossing  # its edges to the other side
    int64_t weight[3]  # of each side, and of the separator


cdef inline Py_ssize_t patience_for(Py_ssize_t border) noexcept nogil:
    return min(max(border, LEAST_PATIENCE), MOST_PATIENCE)


cdef inline int64_t excess(Cut* c, int64_t most) noexcept nogil:
    return max(0, max(c.weight[0], c.weight[1]) - most)


cdef inline void assign(Cut* c, int32_t v, uint8_t side) noexcept nogil:
    c.weight[c.side[v]] -= c.weights[v]
    c.weight[side] += c.weights[v]
    c.side[v] = side


cdef void move_across(Cut* c, int32_t v) noexcept nogil:
    cdef Py_ssize_t q
    cdef int32_t u, change
    assign(c, v, 1 - c.side[v])
    c.cost[v] = -c.cost[v]
    c.crossing[v] = c.indptr[v + 1] - c.indptr[v] - c.crossing[v]
    for q in range(c.indptr[v], c.indptr[v + 1]):
        u = c.indices[q]
        change = -1 if c.side[u] == c.side[v] else 1
        c.crossing[u] += change
        c.cost[u] -= 2 * change * c.strengths[q]


cdef int32_t best_move(Cut* c, Heap* heaps, const uint8_t* is_moved, int64_t most) noexcept nogil:
    """The cheapest node whose other side has room, or -1."""
    cdef int side, chosen = -1
    cdef Entry top
    for side in range(2):
        while heaps[side].size:
            top = heaps[side].entries[0]
            if not is_moved[top.node] and top.key == c.cost[top.node]:
                break
            pop(heaps + side)
        if heaps[side].size and (c.weight[1 - side] < most or c.weight[side] > most):
            if chosen < 0 or top.key < heaps[chosen].entries[0].key:
                chosen = side
    return -1 if chosen < 0 else pop(heaps + chosen).node


def refine_cut(
    const int32_t[::1] indptr, const int32_t[::1] indices, const float[::1] strengths,
    const int32_t[::1] weights, uint8_t[::1] side, int64_t most,
):
    """Lower the strength of the edges between the sides 0 and 1, of a graph with edges."""
    cdef Py_ssize_t n = side.shape[0], room = 3 * n, q, moves, kept, patience, _
    cdef double[::1] cost = np.zeros(n)
    cdef int32_t[::1] crossing = np.zeros(n, np.int32)
    cdef int32_t[::1] moved = np.empty(n, np.int32)
    cdef uint8_t[::1] is_moved = np.zeros(n, np.uint8)
    cdef double[:, ::1] storage = np.empty((2, 2 * room))
    cdef Cut c = Cut(
        &indptr[0], &indices[0], &strengths[0], &weights[0], &side[0], &cost[0], &crossing[0],
        [0, 0, 0],
    )
    cdef Heap heaps[2]
    cdef int32_t v, u
    cdef int64_t least_excess
    cdef double change, best
    with nogil:
        for v in range(n):
            c.weight[side[v]] += weights[v]
            for q in range(indptr[v], indptr[v + 1]):
                crossing[v] += side[indices[q]] != side[v]
                cost[v] += strengths[q] if side[indices[q]] == side[v] else -strengths[q]
        for _ in range(PASSES):
            heaps[0], heaps[1] = Heap(<Entry*>&storage[0, 0], 0), Heap(<Entry*>&storage[1, 0], 0)
            for v in range(n):
                if crossing[v]:
                    push(heaps + side[v], cost[v], v)
            patience = patience_for(heaps[0].size)
            change = best = moves = kept = 0
            least_excess = excess(&c, most)
            while moves - kept < patience and max(heaps[0].size, heaps[1].size) + n <= room:
                v = best_move(&c, heaps, &is_moved[0], most)
                if v < 0:
                    break
                change += cost[v]
                move_across(&c, v)
                moved[moves], is_moved[v] = v, True
                moves += 1
                for q in range(indptr[v], indptr[v + 1]):
                    u = indices[q]
                    if crossing[u] and not is_moved[u]:
                        push(heaps + side[u], cost[u], u)
                if excess(&c, most) < least_excess + (change < best):
                    least_excess, best, kept = excess(&c, most), change, moves
            for q in range(moves - 1, -1, -1):
                is_moved[moved[q]] = False
                if q >= kept:
                    move_across(&c, moved[q])
            if not kept:
                break


cdef void enter_separator(Cut* c, Heap* heap, int32_t v, uint8_t source) noexcept nogil:
    """The cost of a node is the weight that the separator gains if it leaves: its neighbours on
    the side `source` must take its place."""
    cdef int32_t u
    cdef bint is_new = c.side[v] != SEPARATOR
    assign(c, v, SEPARATOR)
    c.cost[v] = -c.weights[v]
    for u in c.indices[c.indptr[v]:c.indptr[v + 1]]:
        if c.side[u] == source:
            c.cost[v] += c.weights[u]
        elif is_new and c.side[u] == SEPARATOR:
            c.cost[u] -= c.weights[v]
            push(heap, c.cost[u], u)
    push(heap, c.cost[v], v)


cdef inline double badness(Cut* c) noexcept nogil:
    """The weight of the separator for the pairs of nodes that it separates."""
    return c.weight[SEPARATOR] / ((c.weight[0] + 1.0) * (c.weight[1] + 1.0))


def refine_separator(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] weights,
    uint8_t[::1] side, int64_t most,
):
    """Lighten the side 2, which separates 0 from 1. Each pass pushes it one way."""
    cdef Py_ssize_t n = side.shape[0], q, changes, kept, idle, patience, _, failures = 0
    cdef double[::1] cost = np.empty(n)
    cdef int32_t[::1] changed = np.empty(2 * n, np.int32)
    cdef double[::1] storage = np.empty(2 * (n + indices.shape[0]))
    cdef Cut c = Cut(
        &indptr[0], &indices[0], NULL, &weights[0], &side[0], &cost[0], NULL, [0, 0, 0]
    )
    cdef Heap heap
    cdef Entry top
    cdef int32_t v
    cdef uint8_t target
    cdef double best
    with nogil:
        for v in range(n):
            c.weight[side[v]] += weights[v]
        target = c.weight[1] < c.weight[0]
        for _ in range(2 * PASSES):
            heap = Heap(<Entry*>&storage[0], 0)
            for v in range(n):
                if side[v] == SEPARATOR:
                    enter_separator(&c, &heap, v, 1 - target)
            patience, best = patience_for(3 * heap.size), badness(&c)
            changes = kept = idle = 0
            while heap.size and idle < patience:
                top = pop(&heap)
                if side[top.node] != SEPARATOR or top.key != cost[top.node]:
                    continue
                if c.weight[target] + weights[top.node] > most:
                    break
                assign(&c, top.node, target)
                changed[changes] = top.node
                changes += 1
                for q in range(indptr[top.node], indptr[top.node + 1]):
                    if side[indices[q]] == 1 - target:
                        enter_separator(&c, &heap, indices[q], 1 - target)
                        changed[changes] = indices[q]
                        changes += 1
                idle += 1
                if badness(&c) < best:
                    best, kept, idle = badness(&c), changes, 0
            for q in range(changes - 1, kept - 1, -1):
                assign(&c, changed[q], SEPARATOR if side[changed[q]] == target else 1 - target)
            failures = 0 if kept else failures + 1
            if failures == 2:
                break
            target = 1 - target
