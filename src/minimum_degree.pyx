"""The approximate minimum degree ordering of Amestoy, Davis and Duff (1996).

Eliminating a variable joins its neighbours into a clique. The clique is never formed: the pivot
becomes an *element* that lists them, and absorbs the elements that it was in. So the list of a
variable has its elements first, and then the variables that no element links it to.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t
from libc.string cimport memcpy
from pulse cimport Pulse, beat

import numpy as np

cdef enum:
    NONE = -1


cdef struct Node:
    int64_t start  # of its list
    int32_t length, elements
    int32_t weight  # the unknowns that a variable stands for; zero if it is no variable
    int32_t degree  # of a variable; of an element, the weight of its list, or zero once absorbed
    int32_t seen_by  # the last pivot to reach it
    int32_t outside  # of an element, its weight outside that pivot's; of a variable, a checksum
    int32_t previous, following  # among the variables of one degree, or of one checksum
    int32_t next_member, last_member  # of those that it stands for


cdef struct Graph:
    Node* nodes
    int32_t* lists
    int32_t* spare  # as large, for compacting
    int32_t* with_degree
    int32_t* with_checksum
    int32_t* listed_by
    int32_t* order
    const uint8_t* is_frozen
    int64_t used, room
    int32_t size, ordered, least_degree, weight_left


cdef inline void enqueue(Graph* g, int32_t v) noexcept nogil:
    cdef Node* node = g.nodes + v
    if g.is_frozen[v]:
        return
    node.previous, node.following = NONE, g.with_degree[node.degree]
    if node.following != NONE:
        g.nodes[node.following].previous = v
    g.with_degree[node.degree] = v
    g.least_degree = min(g.least_degree, node.degree)


cdef inline void dequeue(Graph* g, int32_t v) noexcept nogil:
    cdef Node* node = g.nodes + v
    if g.is_frozen[v]:
        return
    if node.following != NONE:
        g.nodes[node.following].previous = node.previous
    if node.previous != NONE:
        g.nodes[node.previous].following = node.following
    else:
        g.with_degree[node.degree] = node.following


cdef inline void retire(Node* node) noexcept nogil:
    node.weight = node.degree = node.length = 0


cdef inline void emit(Graph* g, int32_t v) noexcept nogil:
    """Put a variable next in the order, with all that it stands for."""
    g.weight_left -= g.nodes[v].weight
    g.nodes[v].weight = 0
    while v != NONE:
        g.order[g.ordered] = v
        g.ordered += 1
        v = g.nodes[v].next_member


cdef void compact(Graph* g) noexcept nogil:
    """The live lists never take more room than the graph did."""
    cdef int32_t v
    g.used = 0
    for v in range(g.size):
        memcpy(g.spare + g.used, g.lists + g.nodes[v].start, g.nodes[v].length * sizeof(int32_t))
        g.nodes[v].start = g.used
        g.used += g.nodes[v].length
    g.lists, g.spare = g.spare, g.lists


cdef inline void gather(Graph* g, int32_t pivot, int64_t start, int32_t length) noexcept nogil:
    cdef int32_t v
    for v in g.lists[start:start + length]:
        if g.nodes[v].weight and g.nodes[v].seen_by != pivot:
            g.nodes[v].seen_by = pivot
            dequeue(g, v)
            g.lists[g.used] = v
            g.used += 1


cdef void form_element(Graph* g, int32_t pivot) noexcept nogil:
    cdef Node* node = g.nodes + pivot
    cdef int64_t start = g.used
    cdef int32_t e
    for e in g.lists[node.start:node.start + node.elements]:
        gather(g, pivot, g.nodes[e].start, g.nodes[e].length)
        retire(g.nodes + e)
    gather(g, pivot, node.start + node.elements, node.length - node.elements)
    node.start, node.length = start, g.used - start


cdef inline void measure_overlaps(Graph* g, int32_t pivot, Node* node) noexcept nogil:
    """Take one of the pivot's variables off the weight that its elements have outside."""
    cdef int32_t e
    for e in g.lists[node.start:node.start + node.elements]:
        if g.nodes[e].seen_by != pivot:
            g.nodes[e].seen_by = pivot
            g.nodes[e].outside = g.nodes[e].degree
        g.nodes[e].outside -= node.weight


cdef inline int64_t prune(Graph* g, int32_t pivot, Node* node) noexcept nogil:
    """Put the pivot in place of all that it covers, which is at least one entry of the list.

    Returns a bound on the weight of the variable's other neighbours.
    """
    cdef int32_t* entries = g.lists + node.start
    cdef int32_t other, elements, kept = 0
    cdef int64_t degree = 0
    cdef uint32_t checksum = 0
    for other in entries[:node.elements]:
        if g.nodes[other].outside > 0:
            degree += g.nodes[other].outside
            checksum += other
            entries[kept] = other
            kept += 1
        else:
            retire(g.nodes + other)
    elements = kept
    for other in entries[node.elements:node.length]:
        if g.nodes[other].weight and g.nodes[other].seen_by != pivot:
            degree += g.nodes[other].weight
            checksum += other
            entries[kept] = other
            kept += 1
    entries[kept] = entries[elements]
    entries[elements] = entries[0]
    entries[0] = pivot
    node.length, node.elements = kept + 1, elements + 1
    node.outside = checksum % <uint32_t>g.size
    return degree


cdef inline bint is_twin(Graph* g, int32_t v, int32_t u) noexcept nogil:
    cdef int32_t other
    cdef Node* twin = g.nodes + u
    if twin.length != g.nodes[v].length or g.is_frozen[u] != g.is_frozen[v]:
        return False
    for other in g.lists[twin.start:twin.start + twin.length]:
        if g.listed_by[other] != v:
            return False
    return True


cdef void merge_twins(Graph* g, int32_t v) noexcept nogil:
    """Among the variables from `v` on, of one checksum, those with equal lists become one."""
    cdef int32_t u, other
    cdef Node* node
    while v != NONE and g.nodes[v].following != NONE:
        node = g.nodes + v
        for other in g.lists[node.start:node.start + node.length]:
            g.listed_by[other] = v
        u = node.following if node.weight else NONE
        while u != NONE:
            if g.nodes[u].weight and is_twin(g, v, u):
                node.weight += g.nodes[u].weight
                g.nodes[node.last_member].next_member = u
                node.last_member = g.nodes[u].last_member
                retire(g.nodes + u)
            u = g.nodes[u].following
        v = node.following


cdef int64_t eliminate(Graph* g, int32_t pivot) noexcept nogil:
    """Returns the entries that it went through."""
    cdef Node* element = g.nodes + pivot
    cdef Node* node
    cdef int32_t v, kept = 0, weight = 0
    cdef int64_t degree, work = 1
    if g.used + g.size > g.room:
        compact(g)
    dequeue(g, pivot)
    emit(g, pivot)
    form_element(g, pivot)
    cdef int32_t* variables = g.lists + element.start
    for v in variables[:element.length]:
        measure_overlaps(g, pivot, g.nodes + v)
        work += g.nodes[v].length
    for v in variables[:element.length]:
        node = g.nodes + v
        degree = prune(g, pivot, node)
        if degree == 0 and not g.is_frozen[v]:  # eliminating it too adds no fill
            emit(g, v)
            retire(node)
            continue
        weight += node.weight
        node.degree = min(degree, node.degree)
        node.following = g.with_checksum[node.outside]
        g.with_checksum[node.outside] = v
    for v in variables[:element.length]:
        if g.nodes[v].weight:
            merge_twins(g, g.with_checksum[g.nodes[v].outside])
            g.with_checksum[g.nodes[v].outside] = NONE
    for v in variables[:element.length]:
        node = g.nodes + v
        if node.weight:
            node.degree = min(<int64_t>node.degree + weight, g.weight_left) - node.weight
            enqueue(g, v)
            variables[kept] = v
            kept += 1
    element.length, element.degree = kept, weight
    return work


def order(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] weights,
    const uint8_t[::1] is_frozen, poll,
):
    """The nodes of a symmetric graph without loops, in elimination order.

    Frozen nodes count as neighbours, but are left out. Those of no weight, which must be frozen,
    are ignored altogether.
    """
    cdef int32_t v, u, n = weights.shape[0], total = 0, wanted = 0
    for v in range(n):
        total, wanted = total + weights[v], wanted + (not is_frozen[v])
    cdef int64_t room = indices.shape[0] + indices.shape[0] // 2 + 2 * <int64_t>n
    result = np.empty(n, np.int32)
    cdef int32_t[::1] sequence = result
    cdef uint8_t[::1] nodes = np.empty(n * sizeof(Node), np.uint8)
    cdef int32_t[:, ::1] lists = np.empty((2, room), np.int32)
    cdef int32_t[:, ::1] tables = np.empty((3, max(n, total) + 1), np.int32)
    tables[:, :] = NONE
    cdef Graph g = Graph(
        <Node*>&nodes[0], &lists[0, 0], &lists[1, 0], &tables[0, 0], &tables[1, 0], &tables[2, 0],
        &sequence[0], &is_frozen[0], 0, room, n, 0, 0, total,
    )
    cdef Pulse pulse = Pulse(<void*>poll, 0)
    cdef Node* node
    cdef Py_ssize_t q
    with nogil:
        for v in range(n):
            node = g.nodes + v
            node[0] = Node(g.used, 0, 0, weights[v], 0, NONE, 0, NONE, NONE, NONE, v)
            for q in range(indptr[v], indptr[v + 1]):
                u = indices[q]
                g.lists[g.used] = u
                g.used += 1
                node.degree += weights[u]
            node.length = g.used - node.start
            enqueue(&g, v)
        while g.ordered < wanted:
            while g.with_degree[g.least_degree] == NONE:
                g.least_degree += 1
            beat(&pulse, 8 * eliminate(&g, g.with_degree[g.least_degree]))
    return result[:wanted]
