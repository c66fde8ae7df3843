"""The structure of the factors of a matrix with a symmetric pattern and no pivoting."""

from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np

from scalars cimport worth_padding


def elimination_tree(const int32_t[::1] indptr, const int32_t[::1] indices):
    """Return the parent of each column, `n` for a root, and the columns in postorder."""
    cdef int32_t n = indptr.shape[0] - 1, i, j, q, above
    parents, postorder = np.full(n, n, np.int32), np.empty(n, np.int32)
    cdef int32_t[::1] parent = parents
    cdef int32_t[::1] order = postorder
    cdef int32_t[::1] ancestor = np.full(n, n, np.int32)
    cdef int32_t[::1] subtree = np.ones(n + 1, np.int32)
    cdef int32_t[::1] end = np.empty(n + 1, np.int32)
    with nogil:
        for i in range(n):
            for q in range(indptr[i], indptr[i + 1]):
                j = indices[q]
                while j < i:
                    above = ancestor[j]
                    ancestor[j] = i
                    if above == n:
                        parent[j] = i
                    j = above
        for j in range(n):
            subtree[parent[j]] += subtree[j]
        # Each subtree takes the last free places before its parent.
        end[n] = n
        for j in range(n - 1, -1, -1):
            end[j] = end[parent[j]] - 1
            order[end[j]] = j
            end[parent[j]] -= subtree[j]
    return parents, postorder


def mark_ancestors(const int32_t[::1] parent, uint8_t[::1] marked):
    """Extend `marked`, which has a spare entry for the roots' parent, up the tree."""
    cdef Py_ssize_t j
    for j in range(parent.shape[0]):
        marked[parent[j]] |= marked[j]


def column_counts(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] parent, int64_t most
):
    """The entries under the diagonal in each column of L, or None past `most` in all."""
    cdef int32_t n = parent.shape[0], i, j, q
    counts = np.zeros(n, np.int32)
    cdef int32_t[::1] count = counts
    cdef int32_t[::1] seen = np.full(n, -1, np.int32)
    with nogil:
        for i in range(n):
            if most < 0:
                break
            # Row i of L is the subtree that the entries of row i span.
            for q in range(indptr[i], indptr[i + 1]):
                j = indices[q]
                while j < i and seen[j] != i:
                    seen[j] = i
                    count[j] += 1
                    most -= 1
                    j = parent[j]
    return None if most < 0 else counts


def find_supernodes(const int32_t[::1] parent, const int32_t[::1] count):
    """The first column of each chain of the postordered tree that is worth storing densely."""
    cdef Py_ssize_t n = parent.shape[0], j, found = 0, width = 0, nonzeros = 0
    result = np.empty(n + 1, np.int32)
    cdef int32_t[::1] first = result
    with nogil:
        for j in range(n):
            width += 1
            nonzeros += count[j] + 1
            if j == 0 or parent[j - 1] != j or not worth_padding(
                width * count[j] + width * (width + 1) // 2, nonzeros
            ):
                first[found] = j
                found += 1
                width = 1
                nonzeros = count[j] + 1
        first[found] = n
    return result[:found + 1].copy()


def supernode_rows(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] owner,
    const int32_t[::1] parent, const int64_t[::1] first_row,
):
    """The sorted rows under each supernode. `parent` is the tree of supernodes."""
    cdef int32_t i, s, q
    rows = np.empty(first_row[parent.shape[0]], np.int32)
    cdef int32_t[::1] below = rows
    cdef int64_t[::1] end = np.array(first_row)
    cdef int32_t[::1] seen = np.full(parent.shape[0], -1, np.int32)
    with nogil:
        for i in range(owner.shape[0]):
            for q in range(indptr[i], indptr[i + 1]):
                s = owner[indices[q]]
                while s < owner[i] and seen[s] != i:
                    seen[s] = i
                    below[end[s]] = i
                    end[s] += 1
                    s = parent[s]
    return rows


def levels(const int64_t[::1] indptr, const int32_t[::1] indices, bint upper):
    """For each row of a strict triangle, the longest chain of rows that it waits for."""
    cdef Py_ssize_t n = indptr.shape[0] - 1, step, i, q
    result = np.zeros(n, np.int32)
    cdef int32_t[::1] level = result
    with nogil:
        for step in range(n):
            i = n - 1 - step if upper else step
            for q in range(indptr[i], indptr[i + 1]):
                level[i] = max(level[i], level[indices[q]] + 1)
    return result
