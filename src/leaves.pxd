"""Small leaves of the tree, which need no front.

Nothing has been added to their columns, so they are factorised where their panels will stay. Their
update is never stored: the parent forms it from those panels as it assembles its own front.
"""

from fronts cimport Desk, column, mirror, size
from libc.stdint cimport int32_t
from pivots cimport PREFERENCE, largest
from scalars cimport GENERAL, conj, wide

cdef enum:
    WIDEST_LEAF = 4
    LEAF_ENTRIES = 128  # of a panel; with more, the vectorised update of a front is faster


cdef struct Leaf:
    Py_ssize_t left, width, order
    const int32_t* below
    void* lower  # its panel of L
    void* upper  # and that of U^H, unless it is symmetric


cdef inline bint factorize_leaf(Desk* d, const Leaf* leaf, wide* _) noexcept nogil:
    """On its diagonal, from the entries in its panels. False if pivoting would choose others."""
    cdef Py_ssize_t i, c, j, n = leaf.order
    cdef wide* L
    cdef wide* V
    cdef wide pivot, inverse, u
    cdef double least
    for j in range(leaf.width):
        L, V = <wide*>leaf.lower + j * n, <wide*>leaf.upper + j * n
        pivot = L[j] if d.symmetry == GENERAL else (L[j] + mirror(d, L[j])) * 0.5
        least = d.threshold if j + 1 == leaf.width else max(PREFERENCE, d.threshold)
        if not (size(pivot) >= least * largest(L, j + 1, n) and size(pivot) > 0):
            return False
        inverse = 1 / pivot
        for c in range(j + 1, leaf.width):
            u = (conj(V[c]) if d.symmetry == GENERAL else mirror(d, L[c])) * inverse
            for i in range(c, n):
                L[(c - j) * n + i] = L[(c - j) * n + i] - L[i] * u
            u = conj(L[c] * inverse)
            for i in range(c + 1, n if d.symmetry == GENERAL else 0):
                V[(c - j) * n + i] = V[(c - j) * n + i] - V[i] * u
        for i in range(j):
            L[i] = V[i] = 0
        for i in range(j + 1, n):
            L[i] = L[i] * inverse
        V[j] = conj(inverse)
        L[j] = 1
        if d.symmetry != GENERAL:
            (<wide*>d.diagonal)[leaf.left + j] = inverse
    return True


cdef inline void subtract_leaf(Desk* d, const Leaf* leaf, wide* _) noexcept nogil:
    """Apply its pivots to the front of its parent."""
    cdef int32_t places[LEAF_ENTRIES]
    cdef Py_ssize_t i, c, j, height = leaf.order - leaf.width
    cdef const wide* L
    cdef const wide* V
    cdef wide* x
    cdef wide u, pivot = 1
    for i in range(height):
        places[i] = d.place[leaf.below[i]]
    for j in range(leaf.width):
        L = <wide*>leaf.lower + j * leaf.order + leaf.width
        V = <wide*>leaf.upper + j * leaf.order + leaf.width
        if d.symmetry != GENERAL:
            pivot = 1 / (<wide*>d.diagonal)[leaf.left + j]
        for c in range(height):
            x = column(d.front, places[c], _)
            u = conj(V[c]) if d.symmetry == GENERAL else mirror(d, L[c]) * pivot
            for i in range(0 if d.symmetry == GENERAL else c, height):
                x[places[i]] = x[places[i]] - L[i] * u
