"""A binary heap, least key first. A changed key is pushed again, and the old entry skipped."""

from libc.stdint cimport int32_t


cdef struct Entry:
    double key
    int32_t node


cdef struct Heap:
    Entry* entries  # in storage of two doubles each
    Py_ssize_t size


cdef inline void push(Heap* heap, double key, int32_t node) noexcept nogil:
    cdef Py_ssize_t at = heap.size
    heap.size += 1
    while at and heap.entries[(at - 1) // 2].key > key:
        heap.entries[at] = heap.entries[(at - 1) // 2]
        at = (at - 1) // 2
    heap.entries[at] = Entry(key, node)


cdef inline Entry pop(Heap* heap) noexcept nogil:
    cdef Entry* entries = heap.entries
    heap.size -= 1
    cdef Entry top = entries[0], last = entries[heap.size]
    cdef Py_ssize_t at = 0, child = 1
    while child < heap.size:
        child += child + 1 < heap.size and entries[child + 1].key < entries[child].key
        if entries[child].key >= last.key:
            break
        entries[at] = entries[child]
        at = child
        child = 2 * at + 1
    entries[at] = last
    return top
