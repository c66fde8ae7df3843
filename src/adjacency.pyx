"""Making graphs, and parts and quotients of them, as compressed rows."""

from libc.stdint cimport int32_t, int64_t, uint8_t
from scalars cimport index

import numpy as np

cdef enum:
    MOST_MEMBERS = 5  # of a group in one step of coarsening; larger ones make for ragged cuts


def select(
    const index[::1] indptr, const index[::1] indices, const int64_t[::1] rows,
    const index[::1] renumbered,
):
    """These rows, and the columns whose new number is not negative.

    Returns `indptr`, `indices`, and where each entry came from.
    """
    cdef Py_ssize_t i, q, kept = 0, most = 1
    for i in range(rows.shape[0]):
        most += indptr[rows[i] + 1] - indptr[rows[i]]
    dtype = np.int32 if index is int32_t else np.int64
    arrays = np.zeros(rows.shape[0] + 1, np.int64), np.empty(most, dtype), np.empty(most, np.intp)
    cdef int64_t[::1] starts = arrays[0]
    cdef index[::1] columns = arrays[1]
    cdef Py_ssize_t[::1] sources = arrays[2]
    with nogil:
        for i in range(rows.shape[0]):
            for q in range(indptr[rows[i]], indptr[rows[i] + 1]):
                columns[kept] = renumbered[indices[q]]
                sources[kept] = q
                kept += columns[kept] >= 0
            starts[i + 1] = kept
    return arrays[0], arrays[1][:kept].copy(), arrays[2][:kept]


def empty_columns(const index[::1] indices, Py_ssize_t columns):
    cdef Py_ssize_t q
    result = np.empty(columns, np.uint8)
    cdef uint8_t[::1] is_empty = result
    with nogil:
        is_empty[:] = True
        for q in range(indices.shape[0]):
            is_empty[indices[q]] = False
    return result.view(bool)


def undirected(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] sizes,
    const int32_t[::1] mirror_indptr, const int32_t[::1] mirror_indices,
    const double[::1] mirror_sizes, const double[::1] row_scale, const double[::1] column_scale,
):
    """The sum of a scaled matrix and its transpose, both with sorted rows, without the diagonal."""
    cdef Py_ssize_t n = indptr.shape[0] - 1, most = 2 * indices.shape[0] + 1, kept = 0, i, p, q
    cdef int32_t own, mirrored, j
    cdef double size
    arrays = np.zeros(n + 1, np.int32), np.empty(most, np.int32), np.empty(most, np.float32)
    cdef int32_t[::1] starts = arrays[0]
    cdef int32_t[::1] neighbours = arrays[1]
    cdef float[::1] strengths = arrays[2]
    with nogil:
        for i in range(n):
            p, q = indptr[i], mirror_indptr[i]
            while p < indptr[i + 1] or q < mirror_indptr[i + 1]:
                own = indices[p] if p < indptr[i + 1] else n
                mirrored = mirror_indices[q] if q < mirror_indptr[i + 1] else n
                j, size = min(own, mirrored), 0
                if own == j:
                    size += sizes[p] * row_scale[i] * column_scale[j]
                    p += 1
                if mirrored == j:
                    size += mirror_sizes[q] * row_scale[j] * column_scale[i]
                    q += 1
                neighbours[kept], strengths[kept] = j, size
                kept += j != i
            starts[i + 1] = kept
    if kept >= 2**31:
        raise ValueError("the graph of the matrix has more than 2^31 edges")
    return arrays[0], arrays[1][:kept], arrays[2][:kept]


def contract(
    const int32_t[::1] indptr, const int32_t[::1] indices, const float[::1] strengths,
    const int32_t[::1] leader,
):
    """Merge each node with its leader, which must be its own leader.

    Returns the group of each node, and the graph of the groups, whose strengths are the sums.
    """
    cdef Py_ssize_t n = leader.shape[0], most = indices.shape[0] + 1, q
    cdef int32_t v, member, other, count = 0, kept = 0
    arrays = (
        np.empty(n, np.int32), np.zeros(n + 1, np.int32), np.empty(most, np.int32),
        np.empty(most, np.float32),
    )
    cdef int32_t[::1] group = arrays[0]
    cdef int32_t[::1] starts = arrays[1]
    cdef int32_t[::1] neighbours = arrays[2]
    cdef float[::1] sums = arrays[3]
    cdef int32_t[::1] next_member = np.full(n, -1, np.int32)
    cdef int32_t[::1] last_entry = np.full(n, -1, np.int32)  # of each group, as a neighbour
    with nogil:
        for v in range(n):
            group[v] = count
            count += leader[v] == v
        for v in range(n):
            if leader[v] != v:
                group[v] = group[leader[v]]
                next_member[v], next_member[leader[v]] = next_member[leader[v]], v
        for v in range(n):
            if leader[v] != v:
                continue
            member = v
            while member >= 0:
                for q in range(indptr[member], indptr[member + 1]):
                    other = group[indices[q]]
                    if last_entry[other] >= starts[group[v]]:
                        sums[last_entry[other]] += strengths[q]
                    elif other != group[v]:
                        last_entry[other] = kept
                        neighbours[kept], sums[kept] = other, strengths[q]
                        kept += 1
                member = next_member[member]
            starts[group[v] + 1] = kept
    return arrays[0], arrays[1][:count + 1], arrays[2][:kept], arrays[3][:kept]


def pair_up(
    const int32_t[::1] indptr, const int32_t[::1] indices, const float[::1] strengths,
    const int32_t[::1] weights, const int32_t[::1] suitors, int64_t heaviest, least_shares,
):
    """The leader of each node, once each suitor in turn has taken its strongest free neighbour.

    A pair weighs at most `heaviest`. In each round, its edge must have that round's share of the
    suitor's strongest.
    """
    cdef Py_ssize_t i, q
    cdef int32_t v, u, partner
    cdef float best, strongest, least_share
    result = np.full(weights.shape[0], -1, np.int32)
    cdef int32_t[::1] leader = result
    for least_share in least_shares:
        with nogil:
            for i in range(suitors.shape[0]):
                v = suitors[i]
                if leader[v] >= 0:
                    continue
                partner, best, strongest = -1, -1, 0
                for q in range(indptr[v], indptr[v + 1]):
                    u = indices[q]
                    strongest = max(strongest, strengths[q])
                    if strengths[q] > best and leader[u] < 0:
                        if weights[u] + weights[v] <= heaviest:
                            partner, best = u, strengths[q]
                if best >= least_share * strongest:
                    leader[v] = leader[partner] = min(v, partner)
    for v in range(leader.shape[0]):
        if leader[v] < 0:
            leader[v] = v
    return result


def settle_leftovers(
    const int32_t[::1] indptr, const int32_t[::1] indices, const float[::1] strengths,
    const int32_t[::1] weights, int32_t[::1] leader, int64_t heaviest,
):
    """Let each single node join the group of its strongest neighbour.

    If that group is full, as the centre of a star soon is, pair it with another that waits there.
    """
    cdef int32_t v, hub, n = leader.shape[0]
    cdef Py_ssize_t q
    cdef float best
    cdef int32_t[::1] members = np.zeros(n, np.int32)
    cdef int32_t[::1] load = np.zeros(n, np.int32)
    cdef int32_t[::1] waiting = np.full(n + 1, -1, np.int32)
    with nogil:
        for v in range(n):
            members[leader[v]] += 1
            load[leader[v]] += weights[v]
        for v in range(n):
            if members[v] != 1 or 2 * <int64_t>weights[v] > heaviest:
                continue
            hub, best = n, -1
            for q in range(indptr[v], indptr[v + 1]):
                if strengths[q] > best:
                    hub, best = indices[q], strengths[q]
            if hub < n and members[leader[hub]] < MOST_MEMBERS and (
                load[leader[hub]] + weights[v] <= heaviest
            ):
                leader[v] = leader[hub]
            elif waiting[hub] >= 0 and members[waiting[hub]] == 1:
                leader[v] = waiting[hub]
            else:
                waiting[hub] = v
                continue
            members[v] = 0
            members[leader[v]] += 1
            load[leader[v]] += weights[v]
