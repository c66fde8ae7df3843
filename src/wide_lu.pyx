"""Sparse LU of numbers that no hardware type holds: Gilbert and Peierls's, a column at a time.

Step `k` eliminates one column. Its entries lie together, under the matrix's own row numbers:

    starts[k]            pivots[k]             starts[k + 1]
    | the column of U    | pivot | that of L   |

Arithmetic is so dear here that following indices costs nothing beside it.
"""

cimport numpy as cnp
from cpython.object cimport PyObject
from cpython.ref cimport Py_DECREF, Py_INCREF
from libc.math cimport INFINITY, log2
from libc.stdint cimport uint64_t
from libc.string cimport memset
from mpfr cimport (
    CONJUGATED, MINUS, Format, add_product, exponent_of, is_regular, operate, set_format, word,
)

import numpy as np

cnp.import_array()

# A diagonal pivot may be a tenth of the largest on offer: the usual trade of growth for fill.
cdef double LOG_THRESHOLD = log2(0.1)


cdef class Field:
    """Arithmetic on numbers of `width` words. One thread at a time may use it."""

    cdef Py_ssize_t width

    cdef word* numbers(self, cnp.ndarray x, Py_ssize_t count) except? NULL:
        is_long = cnp.PyArray_NBYTES(x) >= count * self.width * <Py_ssize_t>sizeof(word)
        is_boxed = cnp.PyArray_TYPE(x) == cnp.NPY_OBJECT
        if not is_long or not x.flags.c_contiguous or is_boxed != isinstance(self, Objects):
            raise ValueError("the vector has the wrong length or precision")
        return <word*>cnp.PyArray_DATA(x)

    cdef int add(self, word* total, const word* x) except -1:
        raise NotImplementedError

    cdef int subtract_product(self, word* total, const word* a, const word* b) except -1:
        raise NotImplementedError

    cdef int divide(self, word* x, const word* divisor) except -1:
        raise NotImplementedError

    cdef double log_size(self, const word* x) except? -1:
        """The binary logarithm of the larger of its two parts."""
        raise NotImplementedError


cdef class Packed(Field):
    """The numbers of mpfr.pxd."""

    cdef Format f
    cdef word[:, ::1] scratch

    def __init__(self, dict addresses, long bits, bint is_complex):
        set_format(&self.f, addresses, bits, is_complex)
        self.width = self.f.width
        self.scratch = np.zeros((3, self.width), np.int64)

    cdef int add(self, word* total, const word* x) except -1:
        cdef Py_ssize_t part, at
        for part in range(1 + self.f.is_complex):
            at = part * self.f.words
            operate(&self.f, total + at, total + at, self.f.add, x + at)
        return 0

    cdef int subtract_product(self, word* total, const word* a, const word* b) except -1:
        add_product(&self.f, total, MINUS, &self.f, a, b, &self.scratch[0, 0])
        return 0

    cdef int divide(self, word* x, const word* divisor) except -1:
        cdef const Format* f = &self.f
        cdef word* product = &self.scratch[1, 0]
        cdef word* square = &self.scratch[2, 0]
        if not f.is_complex:
            operate(f, x, x, f.divide, divisor)
            return 0
        memset(product, 0, 2 * f.width * sizeof(word))
        add_product(f, product, CONJUGATED, f, divisor, x, &self.scratch[0, 0])
        add_product(f, square, CONJUGATED, f, divisor, divisor, &self.scratch[0, 0])
        operate(f, x, product, f.divide, square)
        operate(f, x + f.words, product + f.words, f.divide, square)
        return 0

    cdef double log_size(self, const word* x) except? -1:
        cdef double size = -INFINITY
        cdef int _
        for _ in range(1 + self.f.is_complex):
            if is_regular(x):
                size = max(size, exponent_of(x) + log2(<uint64_t>x[self.f.words - 1]) - 64)
            x += self.f.words
        return size


cdef inline object unboxed(const word* place):
    return <object>(<PyObject**>place)[0]


cdef inline int put(word* place, object value) except -1:
    old = unboxed(place)
    Py_INCREF(value)
    (<PyObject**>place)[0] = <PyObject*>value
    Py_DECREF(old)
    return 0


cdef class Objects(Field):
    """The entries of object arrays, which `logarithm` takes to the base two."""

    cdef object logarithm

    def __init__(self, logarithm):
        self.logarithm, self.width = logarithm, 1

    cdef int add(self, word* total, const word* x) except -1:
        return put(total, unboxed(total) + unboxed(x))

    cdef int subtract_product(self, word* total, const word* a, const word* b) except -1:
        return put(total, unboxed(total) - unboxed(a) * unboxed(b))

    cdef int divide(self, word* x, const word* divisor) except -1:
        return put(x, unboxed(x) / unboxed(divisor))

    cdef double log_size(self, const word* x) except? -1:
        value = unboxed(x)
        return self.logarithm(max(abs(value.real), abs(value.imag)))


cdef class Factors:
    """Of a matrix of order `n`. Before each step, `rows` and `values` need `n` free places, and
    those of `values` must be zero."""

    cdef public cnp.ndarray rows, values
    cdef readonly Py_ssize_t steps
    cdef Py_ssize_t n
    cdef Py_ssize_t[::1] starts, pivots

    def __init__(self, Py_ssize_t n, rows, values):
        self.n, self.rows, self.values = n, rows, values
        self.starts, self.pivots = np.zeros((2, n + 1), np.intp)

    @property
    def entries(self):
        return self.starts[self.steps]

    def solve(self, Field field, cnp.ndarray b):
        """In place. The unknown of each step ends up in the row of its pivot."""
        cdef const int[::1] rows = self.rows
        cdef const word* values = field.numbers(self.values, self.entries)
        cdef word* x = field.numbers(b, self.n)
        cdef Py_ssize_t k, pivot, width = field.width
        for k in range(self.steps):
            pivot = self.pivots[k]
            spread(field, x, rows[pivot], &rows[0], values, pivot + 1, self.starts[k + 1])
        for k in reversed(range(self.steps)):
            pivot = self.pivots[k]
            field.divide(x + rows[pivot] * width, values + pivot * width)
            spread(field, x, rows[pivot], &rows[0], values, self.starts[k], pivot)


cdef int spread(
    Field field, word* x, Py_ssize_t i, const int* rows, const word* values, Py_ssize_t start,
    Py_ssize_t stop,
) except -1:
    """Subtracts `x[i]` times some entries of a column from the rest of `x`."""
    cdef Py_ssize_t p, width = field.width
    for p in range(start, stop):
        field.subtract_product(x + rows[p] * width, values + p * width, x + i * width)
    return 0


cdef class Elimination:
    """Fills `factors`. The matrix is in compressed columns, and `places` says where each entry is
    in `values`. `zeros` is a vector to work in."""

    cdef Field field
    cdef Factors factors
    cdef cnp.ndarray values, work
    cdef const Py_ssize_t[::1] indptr, indices, places
    cdef double[::1] scales, sizes  # as logarithms: of each row, and of its entry in `work`
    cdef Py_ssize_t[::1] step_of, seen_at, pattern, path, resume

    def __init__(self, Field field, Factors factors, indptr, indices, places, values, zeros):
        self.field, self.factors, self.values, self.work = field, factors, values, zeros
        self.indptr, self.indices, self.places = indptr, indices, places
        self.scales, self.sizes = np.full((2, factors.n), -INFINITY)
        self.step_of, self.seen_at = np.full((2, factors.n), -1, np.intp)
        self.pattern, self.path, self.resume = np.zeros((3, factors.n), np.intp)
        cdef const word* entries = field.numbers(values, len(places))
        cdef Py_ssize_t p, i
        for p in range(len(places)):
            i = self.indices[p]
            size = field.log_size(entries + self.places[p] * field.width)
            self.scales[i] = max(self.scales[i], <double>size)

    def eliminate(self, Py_ssize_t column):
        """Returns the row of the pivot, or -1 if there is none."""
        cdef Field field = self.field
        cdef Factors lu = self.factors
        cdef Py_ssize_t i, p, k, room = lu.entries + lu.n, width = field.width, first = lu.n
        cdef int[::1] rows = lu.rows
        cdef word* stored = field.numbers(lu.values, room)
        cdef word* x = field.numbers(self.work, lu.n)
        cdef const word* entries = field.numbers(self.values, self.places.shape[0])
        if rows.shape[0] < room or not 0 <= column < lu.n or lu.steps == lu.n:
            raise ValueError("the factors have no room for this column")
        for p in range(self.indptr[column], self.indptr[column + 1]):
            first = self.reach(self.indices[p], &rows[0], first)
            field.add(x + self.indices[p] * width, entries + self.places[p] * width)
        for p in range(first, lu.n):
            i = self.pattern[p]
            self.sizes[i], k = field.log_size(x + i * width), self.step_of[i]
            if k >= 0:
                spread(field, x, i, &rows[0], stored, lu.pivots[k] + 1, lu.starts[k + 1])
        cdef Py_ssize_t pivot = self.choose_pivot(column, first)
        if pivot >= 0:
            self.store(pivot, first, x, &rows[0], stored)
        return pivot

    cdef Py_ssize_t reach(self, Py_ssize_t row, const int* rows, Py_ssize_t first) noexcept:
        """Searches L depth first for the rows that this one fills. They go before `first` in the
        pattern, each ahead of all that it changes. Returns where the pattern now starts."""
        cdef Factors lu = self.factors
        cdef Py_ssize_t k, depth = -1
        while True:
            if self.seen_at[row] != lu.steps:
                self.seen_at[row], k = lu.steps, self.step_of[row]
                depth += 1
                self.path[depth], self.resume[depth] = row, lu.pivots[k] + 1 if k >= 0 else 0
            while depth >= 0:
                k = self.step_of[self.path[depth]]
                if k >= 0 and self.resume[depth] < lu.starts[k + 1]:
                    break
                first -= 1
                self.pattern[first] = self.path[depth]
                depth -= 1
            if depth < 0:
                return first
            row = rows[self.resume[depth]]
            self.resume[depth] += 1

    cdef Py_ssize_t choose_pivot(self, Py_ssize_t column, Py_ssize_t first) noexcept:
        """Sizes are relative to their rows, so that the units of an equation do not matter."""
        cdef double size, largest = -INFINITY, diagonal = -INFINITY
        cdef Py_ssize_t i, p, best = -1
        for p in range(first, self.factors.n):
            i = self.pattern[p]
            if self.step_of[i] < 0 and self.sizes[i] > -INFINITY:
                size = self.sizes[i] - self.scales[i]
                if size > largest:
                    best, largest = i, size
                if i == column:
                    diagonal = size
        return column if diagonal > largest + LOG_THRESHOLD else best

    cdef int store(
        self, Py_ssize_t pivot, Py_ssize_t first, word* x, int* rows, word* stored
    ) except -1:
        """Moves the column into the factors, which leaves `x` zero."""
        cdef Factors lu = self.factors
        cdef Py_ssize_t i, p, k = lu.steps, end = lu.starts[k], width = self.field.width
        for p in range(first, lu.n):
            i = self.pattern[p]
            if self.step_of[i] >= 0 and self.sizes[i] > -INFINITY:
                rows[end], end = i, end + 1
        lu.pivots[k], self.step_of[pivot] = end, k
        rows[end], end = pivot, end + 1
        for p in range(first, lu.n):
            i = self.pattern[p]
            if self.step_of[i] < 0 and self.sizes[i] > -INFINITY:
                self.field.divide(x + i * width, x + pivot * width)
                rows[end], end = i, end + 1
        for p in range(lu.starts[k], end):
            swap(stored + p * width, x + rows[p] * width, width)
        lu.starts[k + 1], lu.steps = end, k + 1
        return 0


cdef inline void swap(word* a, word* b, Py_ssize_t width) noexcept:
    cdef Py_ssize_t w
    for w in range(width):
        a[w], b[w] = b[w], a[w]
