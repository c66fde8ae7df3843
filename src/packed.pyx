"""Loops over MPFR numbers in contiguous storage.

A real number is a row of 64-bit words: its sign, its exponent and its limbs. A complex one is
two such rows side by side. Rows hold no pointers, and zero is all zero bits, so NumPy can
allocate, slice and copy them.

gmpy2's wheels bundle a renamed MPFR, so nothing here is linked against one. `connect` is given
the addresses of the functions in the very library that gmpy2 uses.
"""

from cpython.object cimport PyObject
from cython.parallel cimport prange
from libc.limits cimport LONG_MIN
from libc.stdint cimport int64_t
from scalars cimport index

import numpy as np

ctypedef int64_t word

cdef struct Real:  # mpfr.h's __mpfr_struct
    long precision
    int sign
    long exponent
    word* limbs

cdef struct Boxed:  # how gmpy2's mpfr and mpc objects start
    PyObject head
    Real parts[2]

cdef enum:
    NEAREST = 0
    SEGMENT_ROWS = 256
    PARALLEL_WORK = 400

cdef long ZERO = LONG_MIN + 1  # MPFR's exponent of zero; NaN and infinity come next

ctypedef int (*Binary)(Real*, const Real*, const Real*, int) noexcept nogil
ctypedef int (*Copy)(Real*, const Real*, int) noexcept nogil
ctypedef int (*FromDouble)(Real*, double, int) noexcept nogil
ctypedef double (*ToDouble)(const Real*, int) noexcept nogil

cdef Binary add = NULL, subtract = NULL, multiply = NULL
cdef Copy copy = NULL
cdef FromDouble from_double = NULL
cdef ToDouble to_double = NULL

FUNCTIONS = ("mpfr_add", "mpfr_sub", "mpfr_mul", "mpfr_set", "mpfr_set_d", "mpfr_get_d")


def connect(addresses):
    """Take the addresses of `FUNCTIONS`."""
    global add, subtract, multiply, copy, from_double, to_double
    add = <Binary><size_t>addresses[0]
    subtract = <Binary><size_t>addresses[1]
    multiply = <Binary><size_t>addresses[2]
    copy = <Copy><size_t>addresses[3]
    from_double = <FromDouble><size_t>addresses[4]
    to_double = <ToDouble><size_t>addresses[5]


cdef struct Format:
    long bits
    Py_ssize_t words  # of a real number


cdef inline Real view(const word* row, Format f) noexcept nogil:
    cdef long exponent = <long>(<unsigned long>row[1] + <unsigned long>ZERO)
    return Real(f.bits, -1 if row[0] else 1, exponent, <word*>row + 2)


cdef inline void commit(word* row, const Real* x) noexcept nogil:
    row[0] = x.sign < 0
    row[1] = <word>(<unsigned long>x.exponent - <unsigned long>ZERO)


cdef inline void accumulate(
    word* total, const word* a, const word* b, Binary operation, word* scratch, Format f
) noexcept nogil:
    if (a[1] == 0 or b[1] == 0) and <unsigned long>(a[1] + b[1] - 1) > 1:
        return  # zero times anything but NaN or infinity
    cdef Real sum_ = view(total, f), left = view(a, f), right = view(b, f)
    cdef Real product = view(scratch, f)
    multiply(&product, &left, &right, NEAREST)
    operation(&sum_, &sum_, &product, NEAREST)
    commit(total, &sum_)


cdef inline void add_product(
    word* total, const word* a, const word* b, bint is_complex, bint conjugate,
    word* scratch, Format f,
) noexcept nogil:
    """`total += a * b`, or `conj(a) * b`."""
    cdef Py_ssize_t im = f.words
    accumulate(total, a, b, add, scratch, f)
    if is_complex:
        accumulate(total, a + im, b + im, add if conjugate else subtract, scratch, f)
        accumulate(total + im, a, b + im, add, scratch, f)
        accumulate(total + im, a + im, b, subtract if conjugate else add, scratch, f)


cdef class Numbers:
    """The loops for one precision and field. Vectors are C-contiguous, a number to a row."""

    cdef Format f
    cdef readonly Py_ssize_t width
    cdef bint is_complex

    def __init__(self, long bits, bint is_complex):
        if add == NULL:
            raise RuntimeError("MPFR has not been connected")
        self.f = Format(bits, 2 + (bits + 63) // 64)
        self.is_complex = is_complex
        self.width = self.f.words * (1 + is_complex)

    cdef word* rows(self, const word[:, ::1] x, Py_ssize_t count) except? NULL:
        if x.shape[0] != count or x.shape[1] != self.width:
            raise ValueError("the vector has the wrong length or precision")
        return <word*>&x[0, 0] if count else NULL

    cdef table(self, list vectors, Py_ssize_t count):
        return np.array([<size_t>self.rows(vector, count) for vector in vectors] + [0], np.uintp)

    cdef scratch(self, Py_ssize_t tasks):
        """A real number for each task, on cache lines of its own."""
        return np.zeros((tasks + 1, self.f.words + 16), np.int64)

    def pack(self, list values, type kind, word[:, ::1] out):
        """Round gmpy2 numbers of the type `kind`, which is `mpc` or `mpfr` to match."""
        cdef Py_ssize_t i, part
        cdef word* row = self.rows(out, len(values))
        cdef Real target
        for i in range(len(values)):
            if type(values[i]) is not kind:
                raise TypeError(f"expected {kind.__name__}")
            for part in range(1 + self.is_complex):
                target = view(row, self.f)
                copy(&target, &(<Boxed*><PyObject*>values[i]).parts[part], NEAREST)
                commit(row, &target)
                row += self.f.words

    def unpack(self, const word[:, ::1] x, new):
        """A list of gmpy2 numbers; `new()` makes one that nothing else refers to."""
        cdef Py_ssize_t _, part
        cdef word* row = self.rows(x, x.shape[0])
        cdef Real source
        values = []
        for _ in range(x.shape[0]):
            value = new()
            for part in range(1 + self.is_complex):
                source = view(row, self.f)
                copy(&(<Boxed*><PyObject*>value).parts[part], &source, NEAREST)
                row += self.f.words
            values.append(value)
        return values

    def from_doubles(self, const double[::1] parts, word[:, ::1] out):
        cdef Py_ssize_t i
        cdef word* row = self.rows(out, parts.shape[0] // (1 + self.is_complex))
        cdef Real target
        with nogil:
            for i in range(out.shape[0] * (1 + self.is_complex)):
                target = view(row + i * self.f.words, self.f)
                from_double(&target, parts[i], NEAREST)
                commit(row + i * self.f.words, &target)

    def to_doubles(self, const word[:, ::1] x, double[::1] parts):
        """Round `x / 2**e`, where `e` is its largest exponent, and return `e`."""
        cdef Py_ssize_t i, count = x.shape[0] * (1 + self.is_complex)
        cdef word* row = self.rows(x, parts.shape[0] // (1 + self.is_complex))
        cdef long largest = ZERO + 2
        cdef Real source
        with nogil:
            for i in range(count):
                largest = max(largest, view(row + i * self.f.words, self.f).exponent)
            for i in range(count):
                source = view(row + i * self.f.words, self.f)
                if source.exponent > ZERO + 2:
                    source.exponent = max(source.exponent - largest, -2000)
                parts[i] = to_double(&source, NEAREST)
        return largest if largest > ZERO + 2 else 0

    def dots(self, list vectors, const word[:, ::1] x, word[:, ::1] out, int threads):
        """`out[j] = vectors[j]^H x`. Each sum is one thread's, so the count does not matter."""
        cdef Py_ssize_t i, j, k = len(vectors), n = x.shape[0], width = self.width
        cdef const size_t[::1] table = self.table(vectors, n)
        cdef word* source = self.rows(x, n)
        cdef word* totals = self.rows(out, k)
        cdef word[:, ::1] scratch = self.scratch(k)
        cdef word[:, ::1] sums = np.zeros((k + 1, width + 16), np.int64)
        threads = threads if n * k > PARALLEL_WORK else 1
        for j in prange(k, nogil=True, num_threads=threads, schedule="static"):
            for i in range(n):
                add_product(
                    &sums[j, 0], <word*>table[j] + i * width, source + i * width,
                    self.is_complex, True, &scratch[j, 0], self.f,
                )
            for i in range(width):
                totals[j * width + i] = sums[j, i]

    def add_combination(
        self, word[:, ::1] y, const word[:, ::1] weights, list vectors, int threads
    ):
        """`y += sum(weights[j] * vectors[j])`."""
        cdef Py_ssize_t i, j, s, k = len(vectors), n = y.shape[0], width = self.width
        cdef Py_ssize_t segments = (n + SEGMENT_ROWS - 1) // SEGMENT_ROWS
        cdef const size_t[::1] table = self.table(vectors, n)
        cdef word* target = self.rows(y, n)
        cdef word* factors = self.rows(weights, k)
        cdef word[:, ::1] scratch = self.scratch(segments)
        threads = threads if n * k > PARALLEL_WORK else 1
        for s in prange(segments, nogil=True, num_threads=threads, schedule="static"):
            for j in range(k):
                for i in range(n * s // segments, n * (s + 1) // segments):
                    add_product(
                        target + i * width, factors + j * width, <word*>table[j] + i * width,
                        self.is_complex, False, &scratch[s, 0], self.f,
                    )


def add_sparse_product(
    Numbers numbers, const index[::1] indptr, const index[::1] indices, const word[:, ::1] values,
    const word[:, ::1] x, word[:, ::1] out, int threads,
):
    """`out += A x`, for a CSR matrix whose indices have been validated against `x`."""
    cdef Py_ssize_t i, p, s, n = indptr.shape[0] - 1, width = numbers.width
    cdef Py_ssize_t segments = (n + SEGMENT_ROWS - 1) // SEGMENT_ROWS
    cdef word* entries = numbers.rows(values, indices.shape[0])
    cdef word* source = numbers.rows(x, x.shape[0])
    cdef word* target = numbers.rows(out, n)
    cdef word[:, ::1] scratch = numbers.scratch(segments)
    threads = threads if indices.shape[0] > PARALLEL_WORK else 1
    for s in prange(segments, nogil=True, num_threads=threads, schedule="static"):
        for i in range(n * s // segments, n * (s + 1) // segments):
            for p in range(indptr[i], indptr[i + 1]):
                add_product(
                    target + i * width, entries + p * width, source + indices[p] * width,
                    numbers.is_complex, False, &scratch[s, 0], numbers.f,
                )
