"""The structure of the factors of a matrix with a symmetric pattern and no pivoting.

The graph stays as it was given: `order` has its node for each column, and `position` the reverse.
A node may stand for several unknowns; `weights` has their number for each column.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np

from scalars cimport worth_padding

cdef enum:
    FREE_ENTRIES = 16  # that take less time than another front and another panel would


def inverse_permutation(const int32_t[::1] order):
    cdef int32_t i
    result = np.empty(order.shape[0], np.int32)
    cdef int32_t[::1] position = result
    for i in range(order.shape[0]):
        position[order[i]] = i
    return result


def elimination_tree(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] order,
    const int32_t[::1] position,
):
    """Return the parent of each column, `n` for a root, and the columns in postorder."""
    cdef int32_t n = indptr.shape[0] - 1, i, j, q, above
    parents, postorder = np.full(n, n, np.int32), np.empty(n, np.int32)
    cdef int32_t[::1] parent = parents
    cdef int32_t[::1] sequence = postorder
    cdef int32_t[::1] ancestor = np.full(n, n, np.int32)
    cdef int32_t[::1] subtree = np.ones(n + 1, np.int32)
    cdef int32_t[::1] end = np.empty(n + 1, np.int32)
    with nogil:
        for i in range(n):
            for q in range(indptr[order[i]], indptr[order[i] + 1]):
                j = position[indices[q]]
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
            sequence[end[j]] = j
            end[parent[j]] -= subtree[j]
    return parents, postorder


def mark_ancestors(const int32_t[::1] parent, uint8_t[::1] marked):
    """Extend `marked`, which has a spare entry for the roots' parent, up the tree."""
    cdef Py_ssize_t j
    for j in range(parent.shape[0]):
        marked[parent[j]] |= marked[j]


def column_counts(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] order,
    const int32_t[::1] position, const int32_t[::1] parent, const int32_t[::1] weights,
):
    """The unknowns in the rows under each node of L, for a tree in postorder.

    Row `i` of L is the union of the paths up to `i` from the entries of row `i`. So each entry adds
    one from its column upwards, and takes one off again from where its path joins that of the
    entry before, as Gilbert, Ng and Peyton (1994) count.
    """
    cdef int32_t n = parent.shape[0], i, j, q, junction
    counts = np.zeros(n + 1, np.int32)
    cdef int32_t[::1] count = counts
    cdef int32_t[::1] last_entry = np.arange(n, dtype=np.int32)  # at first the path's end
    cdef int32_t[::1] ancestor = np.arange(n + 1, dtype=np.int32)  # the first one not yet passed
    with nogil:
        for j in range(n):
            for q in range(indptr[order[j]], indptr[order[j] + 1]):
                i = position[indices[q]]
                if i > j:
                    junction, last_entry[i] = last_entry[i], j
                    while ancestor[junction] != junction:
                        ancestor[junction] = ancestor[ancestor[junction]]
                        junction = ancestor[junction]
                    count[j] += weights[i]
                    count[junction] -= weights[i]
            ancestor[j] = parent[j]
            count[parent[j]] += count[j]
    return counts[:n]


def multiply_adds(const int32_t[::1] weights, const int32_t[::1] counts):
    """To factorise: the sum of the squared entries under each pivot."""
    cdef Py_ssize_t j
    cdef double total = 0, w, c
    for j in range(weights.shape[0]):
        w, c = weights[j], counts[j]
        total += w * (c * (c + w - 1) + (w - 1) * (2 * w - 1) / 6)
    return total


def subtree_sums(const int32_t[::1] parent, const double[::1] values):
    """For each node of a tree in postorder, with a spare last one for the parent of the roots."""
    cdef Py_ssize_t j
    result = np.append(values, 0.0)
    cdef double[::1] sums = result
    for j in range(parent.shape[0]):
        sums[parent[j]] += sums[j]
    return result


cdef inline int64_t trapezoid(int64_t width, int64_t height) noexcept nogil:
    return width * height + width * (width + 1) // 2


def find_supernodes(
    const int32_t[::1] parent, const int32_t[::1] count, const int32_t[::1] weights
):
    """The first node of each chain of the postordered tree that is worth storing densely."""
    cdef Py_ssize_t n = parent.shape[0], j, found = 0
    cdef int64_t width = 0, nonzeros = 0, fresh, stored
    result = np.empty(n + 1, np.int32)
    cdef int32_t[::1] first = result
    with nogil:
        for j in range(n):
            fresh = trapezoid(weights[j], count[j])
            width += weights[j]
            nonzeros += fresh
            stored = trapezoid(width, count[j])
            if not (j and parent[j - 1] == j and worth_padding(stored - FREE_ENTRIES, nonzeros)):
                first[found] = j
                found += 1
                width, nonzeros = weights[j], fresh
        first[found] = n
    return result[:found + 1].copy()


def supernode_rows(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] order,
    const int32_t[::1] position, const int32_t[::1] owner, const int32_t[::1] parent,
    const int64_t[::1] first_row, const int32_t[::1] first_unknown,
):
    """The sorted unknowns under each supernode. `parent` is the tree of supernodes, and
    `first_unknown` has the position at which each node starts."""
    cdef int32_t i, s, q, row
    rows = np.empty(first_row[parent.shape[0]], np.int32)
    cdef int32_t[::1] below = rows
    cdef int64_t[::1] end = np.array(first_row)
    cdef int32_t[::1] seen = np.full(parent.shape[0], -1, np.int32)
    with nogil:
        for i in range(owner.shape[0]):
            for q in range(indptr[order[i]], indptr[order[i] + 1]):
                s = owner[position[indices[q]]]
                while s < owner[i] and seen[s] != i:
                    seen[s] = i
                    for row in range(first_unknown[i], first_unknown[i + 1]):
                        below[end[s]] = row
                        end[s] += 1
                    s = parent[s]
    return rows


def place_unknowns(const int32_t[::1] starts, const int32_t[::1] node, const uint8_t[::1] is_late):
    """The position of each unknown, from where each node starts. Late ones end their nodes."""
    cdef Py_ssize_t i
    cdef uint8_t turn
    result = np.empty(node.shape[0], np.int32)
    cdef int32_t[::1] position = result
    cdef int32_t[::1] free = np.array(starts)
    with nogil:
        for turn in range(2):
            for i in range(node.shape[0]):
                if is_late[i] == turn:
                    position[i] = free[node[i]]
                    free[node[i]] += 1
    return result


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
