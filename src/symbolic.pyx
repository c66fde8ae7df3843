"""The structure of the factors of a matrix with a symmetric pattern and no pivoting.

The graph stays as it was given: `order` has its node for each column, and `position` the reverse.
A node may stand for several unknowns; `weights` has their number for each column.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t

import numpy as np

from scalars cimport prefetch, worth_padding

cdef enum:
    FREE_ENTRIES = 16  # that take less time than another front and another panel would
    AHEAD = 4  # columns whose neighbours are fetched beforehand


def inverse_permutation(const int32_t[::1] order):
    cdef int32_t i
    result = np.empty(order.shape[0], np.int32)
    cdef int32_t[::1] position = result
    for i in range(order.shape[0]):
        position[order[i]] = i
    return result


cdef struct Graph:
    const int32_t* indptr
    const int32_t* indices
    const int32_t* order
    const int32_t* position
    int32_t size


cdef inline int32_t neighbours(
    const Graph* g, int32_t column, int32_t start, int32_t stop, int32_t* found
) noexcept nogil:
    """The columns from `start` to `stop` that are adjacent to this one; returns their number.

    About half of them are wanted, so a branch for each would be hard to predict.
    """
    cdef int32_t q, count = 0, node = g.order[column]
    if column + 2 * AHEAD < g.size:  # the order jumps about in the graph
        prefetch(g.indptr + g.order[column + 2 * AHEAD])
        prefetch(g.indices + g.indptr[g.order[column + AHEAD]])
    for q in range(g.indptr[node], g.indptr[node + 1]):
        found[count] = g.position[g.indices[q]]
        count += <uint32_t>(found[count] - start) < <uint32_t>(stop - start)
    return count


cdef void find_parents(
    const Graph* g, int32_t* parent, int32_t* ancestor, int32_t* found
) noexcept nogil:
    """Of each column in the elimination tree; the number of columns for a root."""
    cdef int32_t i, j, k, above, n = g.size
    for i in range(n):
        parent[i] = ancestor[i] = n
        for k in range(neighbours(g, i, 0, i, found)):
            j = found[k]
            while j < i:
                above, ancestor[j] = ancestor[j], i
                parent[j] = min(parent[j], i)
                j = above


cdef void find_postorder(
    const int32_t* parent, int32_t n, int32_t* place, int32_t* subtree, int32_t* end
) noexcept nogil:
    """Each subtree takes the last free places before its parent."""
    cdef int32_t j
    for j in range(n + 1):
        subtree[j] = 1
    for j in range(n):
        subtree[parent[j]] += subtree[j]
    place[n] = end[n] = n
    for j in range(n - 1, -1, -1):
        place[j] = end[j] = end[parent[j]] - 1
        end[parent[j]] -= subtree[j]


cdef void count_rows(
    const Graph* g, const int32_t* parent, const int32_t* weights, int32_t* count,
    int32_t* last_entry, int32_t* ancestor, int32_t* found,
) noexcept nogil:
    """The unknowns in the rows under each node of L, for a tree in postorder.

    Row `i` of L is the union of the paths up to `i` from the entries of row `i`. So each entry adds
    one from its column upwards, and takes one off again from where its path joins that of the
    entry before, as Gilbert, Ng and Peyton (1994) count.
    """
    cdef int32_t i, j, k, junction
    for j in range(g.size + 1):
        # A path first ends at its own row. The ancestor is the first one not yet passed.
        count[j], last_entry[j], ancestor[j] = 0, j, j
    for j in range(g.size):
        for k in range(neighbours(g, j, j + 1, g.size, found)):
            i = found[k]
            junction, last_entry[i] = ancestor[ancestor[last_entry[i]]], j
            while ancestor[junction] != junction:
                ancestor[junction] = ancestor[ancestor[junction]]
                junction = ancestor[junction]
            count[j] += weights[i]
            count[junction] -= weights[i]
        ancestor[j] = parent[j]
        count[parent[j]] += count[j]


def eliminate(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] node_weights,
    const int32_t[::1] given_order,
):
    """The fields of an `Elimination`, whose order is the given one put in postorder."""
    cdef int32_t j, n = given_order.shape[0]
    cdef double w, c, work = 0, entries = 0
    result = np.empty((4, n + 1), np.int32)
    cdef int32_t[:, ::1] fields = result, scratch = np.empty((5, n + 1), np.int32)
    cdef int32_t* order = &fields[0, 0]
    cdef int32_t* parent = &fields[1, 0]
    cdef int32_t* weights = &fields[2, 0]
    cdef int32_t* counts = &fields[3, 0]
    cdef int32_t* given_parent = &scratch[0, 0]
    cdef int32_t* place = &scratch[1, 0]
    cdef int32_t* position = &scratch[4, 0]
    cdef const int32_t* edges = &indices[0] if indices.shape[0] else NULL
    cdef Graph g = Graph(&indptr[0], edges, &given_order[0], position, n)
    with nogil:
        for j in range(n):
            position[given_order[j]] = j
        find_parents(&g, given_parent, &scratch[2, 0], &scratch[3, 0])
        find_postorder(given_parent, n, place, &scratch[2, 0], &scratch[3, 0])
        for j in range(n):
            order[place[j]], position[given_order[j]] = given_order[j], place[j]
            parent[place[j]] = place[given_parent[j]]
            weights[place[j]] = node_weights[given_order[j]]
        g.order = order
        count_rows(&g, parent, weights, counts, &scratch[1, 0], &scratch[2, 0], &scratch[3, 0])
        for j in range(n):
            w, c = weights[j], counts[j]
            work += w * (c * (c + w - 1) + (w - 1) * (2 * w - 1) / 6)
            entries += w * (c + (w - 1) / 2)
    return result[0, :n], result[1, :n], result[2, :n], result[3, :n], work, int(entries)


def mark_ancestors(const int32_t[::1] parent, uint8_t[::1] marked):
    """Extend `marked`, which has a spare entry for the roots' parent, up the tree."""
    cdef Py_ssize_t j
    for j in range(parent.shape[0]):
        marked[parent[j]] |= marked[j]


cdef inline int64_t trapezoid(int64_t width, int64_t height) noexcept nogil:
    return width * height + width * (width + 1) // 2


cdef struct Supernode:
    int64_t nonzeros
    int32_t width, nodes
    int32_t last_child, sibling  # of its last node, in the elimination tree
    int32_t number  # negative once it has joined its parent's


cdef inline bint takes_in(Supernode* own, Supernode* child, int32_t height) noexcept nogil:
    """Join the two if that stores few zeros. Once a supernode has taken in a child, a further one
    must be worth its own zeros, or many small ones would use up the allowance of a large one."""
    cdef int64_t stored = trapezoid(own.width + child.width, height)
    cdef int64_t added = stored - trapezoid(own.width, height) - child.nonzeros
    if not worth_padding(stored - FREE_ENTRIES, own.nonzeros + child.nonzeros):
        return False
    if own.nodes > 1 and added > FREE_ENTRIES + child.nonzeros // 3:
        return False
    own.nonzeros += child.nonzeros
    own.width += child.width
    own.nodes += child.nodes
    return True


def find_supernodes(
    const int32_t[::1] order, const int32_t[::1] parent, const int32_t[::1] count,
    const int32_t[::1] weights,
):
    """The connected parts of the postordered tree that are worth storing densely.

    Returns an equivalent order in which each is consecutive, and its inverse. Then, in that order,
    the supernode of each node and the position at which each node starts, with one more for the
    end. Last come `first_column`, `first_row` and `parent` of a `Tree`.
    """
    cdef int32_t n = parent.shape[0], j, child, s, place, found = 0
    cdef uint8_t[::1] memory = np.empty((n + 1) * sizeof(Supernode), np.uint8)
    cdef Supernode* ending_at = <Supernode*>&memory[0]
    with nogil:
        for j in range(n):
            ending_at[j] = Supernode(trapezoid(weights[j], count[j]), weights[j], 1, -1, -1, 0)
        for j in range(n):
            child = ending_at[j].last_child
            while child >= 0:
                ending_at[child].number = -takes_in(ending_at + j, ending_at + child, count[j])
                found += ending_at[child].number
                child = ending_at[child].sibling
            ending_at[j].sibling, ending_at[parent[j]].last_child = (
                ending_at[parent[j]].last_child, j
            )
    found += n
    arrays = np.empty((4, n + 1), np.int32)
    tree = np.zeros(found + 1, np.int32), np.zeros(found + 1, np.int64), np.empty(found, np.int32)
    cdef int32_t[:, ::1] rows = arrays
    cdef int32_t[::1] new_order = rows[0], position = rows[1], owner = rows[2], start = rows[3]
    cdef int32_t[::1] first_column = tree[0], above = tree[2], end = np.empty(found, np.int32)
    cdef int64_t[::1] first_row = tree[1]
    with nogil:
        s = place = 0
        for j in range(n):
            if ending_at[j].number == 0:
                place += ending_at[j].nodes
                ending_at[j].number, end[s] = s, place
                first_column[s + 1] = first_column[s] + ending_at[j].width
                first_row[s + 1] = first_row[s] + count[j]
                s += 1
        ending_at[n].number, start[0] = found, 0
        for j in range(n - 1, -1, -1):
            s = ending_at[parent[j]].number
            if ending_at[j].number >= 0:
                above[ending_at[j].number], s = s, ending_at[j].number
            ending_at[j].number, place = s, end[s] - 1
            end[s], new_order[place], position[order[j]] = place, order[j], place
            owner[place], start[place + 1] = s, weights[j]
        for j in range(n):
            start[j + 1] += start[j]
    return arrays[0, :n], arrays[1, :n], arrays[2, :n], arrays[3], *tree


def supernode_rows(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] order,
    const int32_t[::1] position, const int32_t[::1] owner, const int32_t[::1] parent,
    const int64_t[::1] first_row, const int32_t[::1] first_unknown,
):
    """The sorted unknowns under each supernode. `parent` is the tree of supernodes, and
    `first_unknown` has the position at which each node starts."""
    cdef int32_t i, s, k, row, first = 0, n = order.shape[0]
    rows = np.empty(first_row[parent.shape[0]], np.int32)
    cdef int32_t[::1] below = rows, found = np.empty(n + 1, np.int32)
    cdef int64_t[::1] end = np.array(first_row)
    cdef int32_t[::1] seen = np.empty(parent.shape[0], np.int32)
    seen[:] = -1
    cdef const int32_t* edges = &indices[0] if indices.shape[0] else NULL
    cdef Graph g = Graph(&indptr[0], edges, &order[0], &position[0], n)
    with nogil:
        for i in range(n):
            first = first if owner[first] == owner[i] else i
            seen[owner[i]] = i
            for k in range(neighbours(&g, i, 0, first, &found[0])):
                s = owner[found[k]]
                while seen[s] != i:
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
