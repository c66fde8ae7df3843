"""The steps of GPMR, one after another without the GIL. `_methods/gpmr.py` is their definition.

Side 0 is the basis V, which `A` feeds from U; side 1 is U, which `B` feeds from V.
"""

cimport numpy as cnp
from arrays cimport entries, kind_of
from cython.parallel cimport prange
from libc.string cimport memcpy, memset
from rotations cimport Qr, add_column, length
from scalars cimport floatcomplex, scalar
from steps cimport BasisTable, MapTable

import numpy as np

from . import basis, maps

cnp.import_array()

cdef const MapTable* MAPS = <MapTable*><size_t>maps.TABLE
cdef const BasisTable* BASES = <BasisTable*><size_t>basis.TABLE

cdef enum:
    SHARED_WORK = 8000  # multiply-adds on each side, from which they run at once
    LOPSIDED = 2  # a side with so much more work than the other is faster on all the threads


cdef struct Side:
    void* basis
    void* kernel
    double work  # of the kernel
    Py_ssize_t length, size, room  # the rows, the vectors, and those that have storage
    Py_ssize_t done  # the vectors of the other side that have been multiplied
    Py_ssize_t found  # the coordinates of this step's product; -2 if the side is idle
    char* coordinates  # of the products, one after another


cdef struct Step:
    Py_ssize_t found[2]
    double norms[2]  # of the residual after each side's column; negative if that was left out


cdef struct Cycle:
    Side sides[2]
    double complex shifts[2]
    Qr qr
    void* R
    void* column
    Py_ssize_t most_rotations
    double target, norm
    int threads


cdef void take_product(Cycle* c, int i, int threads) noexcept nogil:
    cdef Side* own = c.sides + i
    cdef void* source = BASES.vector(c.sides[1 - i].basis, own.done)
    MAPS.apply(own.kernel, source, BASES.vector(own.basis, own.size), threads)
    own.found = BASES.extend(own.basis, own.coordinates, threads)


cdef bint extend_bases(Cycle* c) noexcept nogil:
    """False if no side is live, or one has no room or a product that needs scaling."""
    cdef int i
    cdef double work[2]
    cdef bint is_live[2]
    for i in range(2):
        is_live[i], c.sides[i].found = c.sides[i].done < c.sides[1 - i].size, -2
        if is_live[i] and c.sides[i].size == c.sides[i].room:
            return False
        work[i] = is_live[i] * (c.sides[i].work + 3.0 * c.sides[i].size * c.sides[i].length)
    cdef double lighter = min(work[0], work[1])
    if c.threads > 1 and lighter > max(<double>SHARED_WORK, max(work[0], work[1]) / LOPSIDED):
        for i in prange(2, num_threads=2, schedule="static"):
            take_product(c, i, 1)
    else:
        for i in range(2):
            if is_live[i]:
                take_product(c, i, c.threads)
    return (is_live[0] or is_live[1]) and c.sides[0].found != -1 and c.sides[1].found != -1


cdef double append(Cycle* c, int i, scalar* column) except? -2 nogil:
    """The column of S for the vector that side `i` has just multiplied. Returns as `Step.norms`."""
    cdef Side* own = c.sides + i
    cdef Qr* qr = &c.qr
    cdef Py_ssize_t j, rank = qr.rank
    qr.rows = max(qr.rows, 2 * max(own.done + 1, own.found))
    memset(column, 0, qr.rows * sizeof(scalar))
    if scalar is float or scalar is double:
        column[2 * own.done + 1 - i] = <scalar>c.shifts[1 - i].real
    else:
        column[2 * own.done + 1 - i] = <scalar>c.shifts[1 - i]
    for j in range(own.found):
        column[2 * j + i] = (<scalar*>own.coordinates)[j]
    own.coordinates += own.found * sizeof(scalar)
    own.size, own.done = own.found, own.done + 1
    if qr.rows == rank or not add_column(qr, column):
        return -1
    memcpy(<scalar*>c.R + rank * (rank + 1) // 2, column, (rank + 1) * sizeof(scalar))
    c.norm = length(<scalar*>qr.t + rank + 1, qr.rows - rank - 1)
    return c.norm


cdef Py_ssize_t iterate(Cycle* c, Step* steps, Py_ssize_t most, scalar* column) except -1 nogil:
    cdef Py_ssize_t k
    cdef int i
    for k in range(most):
        if c.qr.count + 2 * (c.qr.rows + 4 - c.qr.rank) > c.most_rotations or not extend_bases(c):
            return k
        for i in range(1, -1, -1):
            steps[k].found[i] = c.sides[i].found
            if c.sides[i].found >= 0:
                steps[k].norms[i] = append(c, i, column)
        if c.norm <= c.target:
            return k + 1
    return most


def run(
    list sides, shifts, tuple projected, double negligible, double target, Py_ssize_t most,
    int threads,
):
    """Take up to `most` steps, until the residual is within `target` or a step needs Python.

    A side is `(basis, kernel, work, done)`. `projected` is `(t, R, planes, rotations, rows, count,
    rank)`, with room for that many steps. Returns the columns of H and F for each step, with None
    for an idle side; the residual after each column of S, or None if it is left out; `rows`; and
    `count`.
    """
    cdef Cycle c
    cdef cnp.ndarray t, R, planes, rotations
    t, R, planes, rotations, c.qr.rows, c.qr.count, c.qr.rank = projected
    cdef int i, kind = kind_of(t)
    cdef Py_ssize_t k, count, width = cnp.PyArray_ITEMSIZE(t), longest = 0
    for i in range(2):
        own, kernel, c.sides[i].work, c.sides[i].done = sides[i]
        c.sides[i].length, c.sides[i].size = own.length, own.size
        c.sides[i].room = own.prepare(kind, most)
        kernel.check(kind, own.length, sides[1 - i][0].length)
        c.sides[i].basis, c.sides[i].kernel, c.shifts[i] = <void*>own, <void*>kernel, shifts[i]
        longest = max(longest, max(c.sides[i].size, c.sides[i].done) + most + 1)
    cdef Py_ssize_t rows = max(c.qr.rows, 2 * longest), rank = c.qr.rank + 2 * most
    if len(t) < rows or len(R) < rank * (rank + 1) // 2 or cnp.PyArray_TYPE(planes) != cnp.NPY_INTP:
        raise ValueError("an array of the projected problem is too short")
    c.qr.t, c.R, c.most_rotations = entries(t, kind, len(t)), entries(R, kind, len(R)), len(planes)
    c.qr.rotations = entries(rotations, kind, 4 * c.most_rotations)
    c.qr.planes, c.qr.negligible = <Py_ssize_t*>cnp.PyArray_DATA(planes), negligible
    c.target, c.norm, c.threads = target, 2 * target + 1, threads

    cdef cnp.ndarray room = np.empty(most * sizeof(Step) + (2 * most * longest + rows) * width, "B")
    cdef Step* steps = <Step*>cnp.PyArray_DATA(room)
    cdef char* coordinates[2]
    for i in range(2):
        c.sides[i].coordinates = coordinates[i] = <char*>(steps + most) + i * most * longest * width
    c.column = coordinates[1] + most * longest * width
    with nogil:
        if kind == 0:
            count = iterate(&c, steps, most, <float*>c.column)
        elif kind == 1:
            count = iterate(&c, steps, most, <double*>c.column)
        elif kind == 2:
            count = iterate(&c, steps, most, <floatcomplex*>c.column)
        else:
            count = iterate(&c, steps, most, <double complex*>c.column)
    for i in range(2):  # a side may have taken in the product of a step that was given up
        sides[i][0].truncate(c.sides[i].size)

    columns, norms = [], []
    cdef cnp.npy_intp size
    cdef cnp.ndarray column
    for k in range(count):
        columns.append([None, None])
        for i in range(1, -1, -1):
            size = steps[k].found[i]
            if size >= 0:
                columns[k][i] = column = cnp.PyArray_EMPTY(1, &size, cnp.PyArray_TYPE(t), 0)
                memcpy(cnp.PyArray_DATA(column), coordinates[i], size * width)
                coordinates[i] += size * width
                norms.append(None if steps[k].norms[i] < 0 else steps[k].norms[i])
    return columns, norms, c.qr.rows, c.qr.count
