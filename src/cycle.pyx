"""A cycle of GPMR without the GIL. `_methods/gpmr.py` is its definition.

Side 0 is the basis V, which `A` feeds from U; side 1 is U, which `B` feeds from V.
"""

cimport cython
cimport numpy as cnp
from arrays cimport enlarged, entries, kind_of, zeros
from cython.parallel cimport prange
from libc.math cimport hypot
from libc.string cimport memcpy, memset
from rotations cimport Qr, add_column, length, magnitude
from scalars cimport floatcomplex, scalar
from steps cimport BasisTable, MapTable

import numpy as np

from . import basis, givens, maps

cnp.import_array()

cdef const MapTable* MAPS = <MapTable*><size_t>maps.TABLE
cdef const BasisTable* BASES = <BasisTable*><size_t>basis.TABLE
cdef object substitute = givens.substitute, growth = givens.growth

cdef enum:
    SHARED_WORK = 8000  # multiply-adds on each side, from which they run at once
    LOPSIDED = 2  # a side with so much more work than the other is faster on all the threads
    SPREAD = 4  # rows by which a step can take a column further below the diagonal
    NEEDS_SCALING = -1
    IDLE = -2

cdef enum Task:
    PROJECT, ITERATE, SCATTER


cdef struct Side:
    void* basis
    void* kernel
    double work  # of the kernel
    Py_ssize_t length, size, room  # the rows, the vectors, and those that have storage
    Py_ssize_t done  # the vectors of the other side that have been multiplied


cdef struct Step:  # the first is the start, which takes in `b` and `c`
    Py_ssize_t found[2]  # the coordinates of each side's product, or IDLE
    double norms[2]  # of the residual after each side's column; negative if that was left out
    double norm  # after both


cdef struct State:
    Side sides[2]
    double complex shifts[2]
    Step* steps
    Py_ssize_t taken, most  # the steps so far, and those at which to pause
    char* coordinates  # step `k` has `k + 1` places for each side, after those of earlier steps
    Py_ssize_t width  # of a number
    Qr qr
    void* R
    void* column
    Py_ssize_t most_rotations
    double target, scale
    void* z
    void* weights[2]
    int threads


cdef inline char* coordinates_of(State* c, Py_ssize_t k, int i) noexcept nogil:
    return c.coordinates + (k + i) * (k + 1) * c.width


cdef void take_product(State* c, int i, int threads) noexcept nogil:
    cdef Side* own = c.sides + i
    cdef void* source = BASES.vector(c.sides[1 - i].basis, own.done)
    cdef Py_ssize_t k = c.taken + 1
    MAPS.apply(own.kernel, source, BASES.vector(own.basis, own.size), threads)
    c.steps[k].found[i] = BASES.extend(own.basis, coordinates_of(c, k, i), threads)


cdef bint extend_bases(State* c) noexcept nogil:
    """False if no side is live, or one has no room or a product that needs scaling."""
    cdef int i
    cdef double work[2]
    cdef bint is_live[2]
    cdef Py_ssize_t* found = c.steps[c.taken + 1].found
    for i in range(2):
        is_live[i], found[i] = c.sides[i].done < c.sides[1 - i].size, IDLE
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
    return (is_live[0] or is_live[1]) and found[0] != NEEDS_SCALING and found[1] != NEEDS_SCALING


cdef double append(State* c, int i, scalar* column) except? -2 nogil:
    """The column of S for the vector that side `i` has just multiplied. Returns as `Step.norms`."""
    cdef Side* own = c.sides + i
    cdef Qr* qr = &c.qr
    cdef Py_ssize_t j, rank = qr.rank, found = c.steps[c.taken].found[i]
    qr.rows = max(qr.rows, 2 * max(own.done + 1, found))
    memset(column, 0, qr.rows * sizeof(scalar))
    if scalar is float or scalar is double:
        column[2 * own.done + 1 - i] = <scalar>c.shifts[1 - i].real
    else:
        column[2 * own.done + 1 - i] = <scalar>c.shifts[1 - i]
    for j in range(found):
        column[2 * j + i] = (<scalar*>coordinates_of(c, c.taken, i))[j]
    own.size, own.done = found, own.done + 1
    if qr.rows == rank or not add_column(qr, column):
        return -1
    memcpy(<scalar*>c.R + rank * (rank + 1) // 2, column, (rank + 1) * sizeof(scalar))
    return length(<scalar*>qr.t + rank + 1, qr.rows - rank - 1)


cdef int append_step(State* c, scalar* column) except -1 nogil:
    """The columns of the next step, whose coordinates are known."""
    cdef int i
    c.taken += 1
    cdef Step* step = c.steps + c.taken
    step.norm = c.steps[c.taken - 1].norm
    for i in range(1, -1, -1):
        step.norms[i] = -1 if step.found[i] == IDLE else append(c, i, column)
        if not step.norms[i] < 0:
            step.norm = step.norms[i]
    return 0


cdef int project(State* c, scalar* t) except -1 nogil:
    """Begin the projected problem, and append the first `most` steps."""
    cdef int i
    memset(t, 0, c.qr.rows * sizeof(scalar))
    c.taken = c.qr.count = c.qr.rank = 0
    for i in range(2):
        c.sides[i].size, c.sides[i].done = c.steps[0].found[i], 0
        if c.sides[i].size:
            t[i] = (<scalar*>coordinates_of(c, 0, i))[0]
    c.qr.rows = 2 * max(c.sides[0].size, c.sides[1].size)
    c.steps[0].norm = hypot(magnitude(t[0]), magnitude(t[1]))
    while c.taken < c.most:
        append_step(c, <scalar*>c.column)
    return 0


cdef int iterate(State* c, scalar* column) except -1 nogil:
    while c.taken < c.most:
        if c.qr.count + 2 * (c.qr.rows + SPREAD - c.qr.rank) > c.most_rotations:
            break
        if not extend_bases(c):
            break
        append_step(c, column)
        if c.steps[c.taken].norm <= c.target:
            break
    return 0


cdef void scatter(State* c, const scalar* z) noexcept nogil:
    """The minimiser times `scale`, as weights for V and for U; zero for a column left out."""
    cdef Py_ssize_t k
    cdef int i
    cdef scalar* weights[2]
    weights[0], weights[1] = <scalar*>c.weights[1], <scalar*>c.weights[0]
    for k in range(1, c.taken + 1):
        for i in range(1, -1, -1):
            if not c.steps[k].norms[i] < 0:
                weights[i][0] = z[0] * <scalar>c.scale
                z += 1
            weights[i] += c.steps[k].found[i] != IDLE


cdef int perform(Task task, State* c, scalar* column) except -1 nogil:
    if task == SCATTER:
        scatter(c, <const scalar*>c.z)
        return 0
    return iterate(c, column) if task == ITERATE else project(c, <scalar*>c.qr.t)


@cython.final
cdef class Cycle:
    """It keeps the storage of the projected problem from one cycle to the next."""

    cdef State c
    cdef int kind, type_number
    cdef tuple bases, kernels
    cdef cnp.ndarray steps, coordinates, t, R, column, planes, rotations
    cdef cnp.ndarray minimiser  # over the columns of R, once it is known

    def __init__(self, tuple bases not None, dtype, double negligible, int threads):
        self.t = self.R = self.column = self.coordinates = self.rotations = np.zeros(0, dtype)
        self.steps, self.planes = np.zeros(0, np.uint8), np.zeros(0, np.intp)
        self.kind, self.type_number = kind_of(self.t), cnp.PyArray_TYPE(self.t)
        self.c.width, self.c.qr.negligible = cnp.PyArray_ITEMSIZE(self.t), negligible
        self.bases, self.c.threads = bases, threads
        for i, own in enumerate(bases[:2]):
            if not isinstance(own, basis.Orthogonaliser):
                raise TypeError("the bases must be compiled ones")
            self.c.sides[i].basis, self.c.sides[i].length = <void*>own, own.length
        self.make_room(0)

    cdef make_room(self, Py_ssize_t steps):
        """For so many more."""
        cdef State* c = &self.c
        cdef Py_ssize_t last = c.taken + steps, rank = c.qr.rank + 2 * steps
        cdef Py_ssize_t rotations = c.qr.count + 2 * steps * (c.qr.rows - c.qr.rank + SPREAD)
        self.steps = enlarged(self.steps, (last + 1) * sizeof(Step))
        self.coordinates = enlarged(self.coordinates, (last + 1) * (last + 2))
        self.column = enlarged(self.column, 2 * last + 2)
        self.R = enlarged(self.R, rank * (rank + 1) // 2)
        if cnp.PyArray_SIZE(self.t) < 2 * last + 2:  # it is zero below its rows
            old, self.t = self.t, zeros(3 * last + 2, self.type_number)
            memcpy(cnp.PyArray_DATA(self.t), cnp.PyArray_DATA(old), c.qr.rows * c.width)
        self.planes = enlarged(self.planes, 2 * rotations)
        c.most_rotations = cnp.PyArray_SIZE(self.planes) // 2
        self.rotations = enlarged(self.rotations, 4 * c.most_rotations)
        c.steps, c.R = <Step*>cnp.PyArray_DATA(self.steps), cnp.PyArray_DATA(self.R)
        c.coordinates = <char*>cnp.PyArray_DATA(self.coordinates)
        c.column, c.qr.t = cnp.PyArray_DATA(self.column), cnp.PyArray_DATA(self.t)
        c.qr.planes = <Py_ssize_t*>cnp.PyArray_DATA(self.planes)
        c.qr.rotations = cnp.PyArray_DATA(self.rotations)

    cdef int perform(self, Task task) except -1 nogil:
        if self.kind == 0:
            return perform(task, &self.c, <float*>self.c.column)
        if self.kind == 1:
            return perform(task, &self.c, <double*>self.c.column)
        if self.kind == 2:
            return perform(task, &self.c, <floatcomplex*>self.c.column)
        return perform(task, &self.c, <double complex*>self.c.column)

    def start(self, tuple kernels not None, tuple works, tuple rhs, tuple shifts):
        """For `A` and `B`, and their work. False if a half of the right-hand side needs scaling."""
        cdef int i
        cdef Side* own
        cdef void* half
        self.kernels = None
        for i in range(2):
            own = self.c.sides + i
            kernels[i].check(self.kind, own.length, self.c.sides[1 - i].length)
            own.kernel, own.work, self.c.shifts[i] = <void*>kernels[i], works[i], shifts[i]
            half = entries(rhs[i], self.kind, own.length)
            BASES.truncate(own.basis, 0)
            if not BASES.prepare(own.basis, self.kind, 1):
                raise ValueError("the first vector has no storage")
            memcpy(BASES.vector(own.basis, 0), half, own.length * self.c.width)
            self.c.steps[0].found[i] = BASES.extend(
                own.basis, coordinates_of(&self.c, 0, i), self.c.threads
            )
            if self.c.steps[0].found[i] == NEEDS_SCALING:
                self.c.steps[0].found[i] = 0
                if np.count_nonzero(rhs[i]):
                    return False
        self.kernels = kernels
        self.back_to(0)
        return True

    def run(self, double target, Py_ssize_t most):
        """Take up to `most` steps, and return the residual after each. They end early at the
        target, or before a step that only the definition can take."""
        cdef Py_ssize_t k, first = self.c.taken + 1
        cdef int i
        if self.kernels is None or most < 0:
            raise ValueError("no cycle has begun, or the steps are negative")
        self.make_room(most)
        for i in range(2):
            BASES.truncate(self.c.sides[i].basis, self.c.sides[i].size)
            self.c.sides[i].room = BASES.prepare(self.c.sides[i].basis, self.kind, most)
        self.c.target, self.c.most, self.minimiser = target, self.c.taken + most, None
        with nogil:
            self.perform(ITERATE)
        for i in range(2):  # a side may have taken in the product of a step that was given up
            BASES.truncate(self.c.sides[i].basis, self.c.sides[i].size)
        return [self.c.steps[k].norm for k in range(first, self.c.taken + 1)]

    cpdef back_to(self, Py_ssize_t steps):
        """As if it had taken only so many."""
        cdef int i
        if not 0 <= steps <= self.c.taken:
            raise ValueError("it has not taken those steps")
        self.c.most, self.minimiser = steps, None
        self.perform(PROJECT)
        for i in range(2):
            BASES.truncate(self.c.sides[i].basis, self.c.sides[i].size)

    @property
    def taken(self):
        return self.c.taken

    @property
    def residual_norm(self):
        return self.c.steps[self.c.taken].norm

    @property
    def exhausted(self):
        cdef Side* sides = self.c.sides
        return sides[0].done >= sides[1].size and sides[1].done >= sides[0].size

    cdef cnp.ndarray minimised(self):
        if self.minimiser is None:
            z = zeros(self.c.qr.rank, self.type_number)
            memcpy(cnp.PyArray_DATA(z), self.c.qr.t, self.c.qr.rank * self.c.width)
            substitute(z, self.R, False)
            self.minimiser = z
        return self.minimiser

    def growth(self):
        """That of `givens`, for the minimiser."""
        return growth(self.minimised(), self.R)

    def solution(self, double scale):
        """The iterate times `scale`, in fresh vectors."""
        cdef cnp.ndarray for_V = zeros(self.c.sides[1].done, self.type_number)
        cdef cnp.ndarray for_U = zeros(self.c.sides[0].done, self.type_number)
        self.c.weights[0], self.c.weights[1] = cnp.PyArray_DATA(for_V), cnp.PyArray_DATA(for_U)
        self.c.z, self.c.scale = cnp.PyArray_DATA(self.minimised()), scale
        self.perform(SCATTER)
        return self.bases[0].combination(for_V), self.bases[1].combination(for_U)

    def coordinates_by_step(self):
        """For the start and then each step, those of the two sides, with None for an idle one."""
        cdef Py_ssize_t k, found
        cdef int i
        steps = []
        for k in range(self.c.taken + 1):
            steps.append([None, None])
            for i in range(2):
                found = self.c.steps[k].found[i]
                if found != IDLE:
                    steps[k][i] = own = zeros(found, self.type_number)
                    found *= self.c.width
                    memcpy(cnp.PyArray_DATA(own), coordinates_of(&self.c, k, i), found)
        return steps

    def projected(self):
        """The residual after each column of S, or None if it was left out; copies of `Q^H t` and
        of `R`; and the planes and the matrices of the rotations."""
        cdef Py_ssize_t k, count = self.c.qr.count, rank = self.c.qr.rank
        cdef int i
        norms = [
            None if self.c.steps[k].norms[i] < 0 else self.c.steps[k].norms[i]
            for k in range(1, self.c.taken + 1)
            for i in range(1, -1, -1)
            if self.c.steps[k].found[i] != IDLE
        ]
        return (
            norms,
            self.t[:self.c.qr.rows].copy(),
            self.R[:rank * (rank + 1) // 2].copy(),
            self.planes[:2 * count].reshape(count, 2).copy(),
            self.rotations[:4 * count].reshape(count, 4).copy(),
        )
