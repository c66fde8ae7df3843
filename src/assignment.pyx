"""The sparse assignment problem, by shortest augmenting paths with Dijkstra's algorithm."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY
from libc.stdint cimport int32_t

import numpy as np


cdef struct Entry:
    double distance
    int32_t row


cdef inline void push(Entry* heap, Py_ssize_t size, Entry entry) noexcept:
    while size and heap[(size - 1) // 2].distance > entry.distance:
        heap[size] = heap[(size - 1) // 2]
        size = (size - 1) // 2
    heap[size] = entry


cdef inline Entry pop(Entry* heap, Py_ssize_t size) noexcept:
    cdef Entry top = heap[0], last = heap[size - 1]
    cdef Py_ssize_t at = 0, child = 1
    while child < size - 1:
        child += child + 1 < size - 1 and heap[child + 1].distance < heap[child].distance
        if heap[child].distance >= last.distance:
            break
        heap[at] = heap[child]
        at = child
        child = 2 * at + 1
    heap[at] = last
    return top


def assign(const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] costs):
    """The row for each column of a square CSC matrix, at the least total cost.

    If the pattern is singular, as few columns as possible get the row -1.

    Also returns prices with `costs >= row_price + column_price`, equal on the chosen entries.
    """
    cdef Py_ssize_t n = indptr.shape[0] - 1, root, i, j, q, size, touched_count, free
    result = np.full(n, -1, np.int32), np.full(n, INFINITY), np.full(n, INFINITY)
    cdef int32_t[::1] row_of = result[0]
    cdef double[::1] u = result[1]
    cdef double[::1] v = result[2]
    cdef int32_t[::1] column_of = np.full(n, -1, np.int32)
    cdef int32_t[::1] reached_from = np.empty(n, np.int32)
    cdef int32_t[::1] touched = np.empty(n, np.int32)
    cdef double[::1] distance = np.full(n, INFINITY)
    cdef double[:, ::1] heap_storage = np.empty((indices.shape[0] + 1, 2))
    cdef Entry* heap = <Entry*>&heap_storage[0, 0]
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
        PyErr_CheckSignals()
        j = root
        base = size = touched_count = 0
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
                        push(heap, size, Entry(length, i))
                        size += 1
            j = -1
            while j < 0 and size and heap[0].distance < shortest:
                nearest = pop(heap, size)
                size -= 1
                if nearest.distance == distance[nearest.row]:
                    base = nearest.distance
                    j = column_of[nearest.row]
            if j < 0:
                break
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
