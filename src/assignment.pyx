"""The sparse assignment problem, by shortest augmenting paths with Dijkstra's algorithm."""

from heap cimport Entry, Heap, pop, push
from libc.math cimport INFINITY
from libc.stdint cimport int32_t
from pulse cimport Pulse, beat

import numpy as np


def assign(const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] costs, poll):
    """The row for each column of a square CSC matrix, at the least total cost.

    If the pattern is singular, as few columns as possible get the row -1.

    Also returns prices with `costs >= row_price + column_price`, equal on the chosen entries.
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, root, i, j, q, touched_count, free
    result = np.full(n, -1, np.int32), np.full(n, INFINITY), np.full(n, INFINITY)
    cdef int32_t[::1] row_of = result[0]
    cdef double[::1] u = result[1]
    cdef double[::1] v = result[2]
    cdef int32_t[::1] column_of = np.full(n, -1, np.int32)
    cdef int32_t[::1] reached_from = np.empty(n, np.int32)
    cdef int32_t[::1] touched = np.empty(n, np.int32)
    cdef double[::1] distance = np.full(n, INFINITY)
    cdef double[:, ::1] heap_storage = np.empty((indices.shape[0] + 1, 2))
    cdef Heap heap = Heap(<Entry*>&heap_storage[0, 0], 0)
    cdef Pulse pulse = Pulse(<void*>poll, 0)
    cdef Entry nearest
    cdef double base, length, shortest

    for q in range(indices.shape[0]):
        u[indices[q]] = min(u[indices[q]], costs[q])
    for j in range(n):
        for q in range(indptr[j], indptr[j + 1]):
            v[j] = min(v[j], costs[q] - u[indices[q]])
        # Start from the entries that cost nothing extra, the diagonal first.
        for q in range(indptr[j], indptr[j + 1]):
            if indices[q] == j and costs[q] - u[j] == v[j]:
                row_of[j] = column_of[j] = j

    for root in range(n):
        if row_of[root] >= 0:
            continue
        j = root
        base = heap.size = touched_count = 0
        shortest = INFINITY
        free = -1
        while True:
            for q in range(indptr[j], indptr[j + 1]):
                i = indices[q]
                length = base + max(costs[q] - u[i] - v[j], 0.0)
                if length < min(distance[i], shortest):
                    if distance[i] == INFINITY:
                        touched[touched_count] = i
                        touched_count += 1
                    distance[i] = length
                    reached_from[i] = j
                    if column_of[i] < 0:
                        shortest = length
                        free = i
                    else:
                        push(&heap, length, i)
            j = -1
            while j < 0 and heap.size and heap.entries[0].key < shortest:
                nearest = pop(&heap)
                if nearest.key == distance[nearest.node]:
                    base = nearest.key
                    j = column_of[nearest.node]
            if j < 0:
                break
        beat(&pulse, 50 * touched_count)
        if free < 0:
            for q in range(touched_count):
                distance[touched[q]] = INFINITY
            continue
        v[root] += shortest
        for q in range(touched_count):
            i = touched[q]
            if distance[i] < shortest and column_of[i] >= 0:
                u[i] -= shortest - distance[i]
                v[column_of[i]] += shortest - distance[i]
            distance[i] = INFINITY
        while free >= 0:
            j = reached_from[free]
            column_of[free] = j
            row_of[j], free = free, row_of[j]
    return result
