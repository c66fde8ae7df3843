"""Loops over vectors of the numbers of mpfr.pxd.

Each tries the expansions of its format, if it has any. Rows that those cannot hold go to MPFR.
The pieces depend on the lengths alone, so no result depends on the number of threads.
"""

cimport cython
cimport expansions
cimport numpy as cnp
from arrays cimport zeros
from cpython.object cimport PyObject
from cython.parallel cimport prange, threadid
from expansions cimport CHUNK_ROWS, LANES, MOST_TERMS, Expansions, Lanes, choose_expansions
from libc.math cimport fabs, frexp, isnormal, ldexp
from libc.stdint cimport uint64_t
from libc.string cimport memset
from mpfr cimport (
    CONJUGATED, NEAREST, PLUS, ZERO, Format, Real, add_product, commit, convert, exponent_of,
    is_regular, rows_of, set_exponent, set_format, view, word,
)
from scalars cimport index
from segments cimport boundary, count_segments

import numpy as np

cnp.import_array()

cdef struct Boxed:  # how gmpy2's mpfr and mpc objects start
    PyObject head
    Real parts[2]

cdef enum:
    PARALLEL_WORK = 1000  # products in MPFR that take about as long as waking a thread
    EXPANSIONS_GAIN = 8  # products in expansions in the time of one of those
    CACHE_LINE = 16  # words that keep the scratch of two threads apart

STRIP, TERMS = LANES, MOST_TERMS
FUNCTIONS = (
    "mpfr_add", "mpfr_sub", "mpfr_mul", "mpfr_div", "mpfr_set", "mpfr_set_d", "mpfr_get_d"
)


cdef inline void from_double(const Format* f, double value, word* row) noexcept nogil:
    """Into a row of zeros."""
    cdef Real target
    cdef int exponent
    if f.bits >= 53 and isnormal(value):  # exact, and in the top limb alone
        row[0] = value < 0
        row[f.words - 1] = <uint64_t><word>(frexp(fabs(value), &exponent) * 2.0**53) << 11
        set_exponent(row, exponent)
    else:
        target = view(f, row)
        f.from_double(&target, value, NEAREST)
        commit(row, &target)


cdef inline double to_double(const Format* f, const word* row, long unit) noexcept nogil:
    """The number over `2**unit`, which is at most one. Lower limbs could only break a tie."""
    cdef Real source
    if not is_regular(row):
        source = view(f, row)
        return f.to_double(&source, NEAREST)
    cdef double top = <double><uint64_t>row[f.words - 1]
    return ldexp(-top if row[0] else top, max(exponent_of(row) - unit, -2000) - 64)


cdef inline bint is_packed(cnp.ndarray x, Py_ssize_t count, Py_ssize_t width) noexcept:
    """Whether `rows_of` would take the array, found without making a memoryview."""
    return (
        x is not None and cnp.PyArray_ISCARRAY_RO(x) and cnp.PyArray_NDIM(x) == 2
        and cnp.PyArray_ISSIGNED(x) and cnp.PyArray_ITEMSIZE(x) == sizeof(word)
        and cnp.PyArray_DIM(x, 0) == count and cnp.PyArray_DIM(x, 1) == width
    )


@cython.final
cdef class Numbers:
    """The loops for one precision and field. Vectors are C-contiguous, a number to a row.

    `addresses` are those of `FUNCTIONS`, by name. MPFR forms its sums in `sum_bits`.
    """

    cdef Format f, sums
    cdef const Expansions* e
    cdef Py_ssize_t spacing  # of the threads' scratch

    def __init__(self, dict addresses, long bits, long sum_bits, bint is_complex):
        set_format(&self.f, addresses, bits, is_complex)
        set_format(&self.sums, addresses, sum_bits, is_complex)
        self.e = choose_expansions(bits)
        self.spacing = self.sums.width + self.sums.words + CACHE_LINE

    @property
    def width(self):
        return self.f.width

    @property
    def instruction_set(self):
        """That of the expansions, or None if MPFR does all the work."""
        return self.e.instruction_set.decode() if self.e else None

    cdef word* rows(self, const word[:, ::1] x, Py_ssize_t count) except? NULL:
        return rows_of(x, count, self.f.width)

    cdef table(self, list vectors, Py_ssize_t count):
        """The addresses of the vectors. A memoryview of each would cost as much as 100 rows."""
        cdef cnp.ndarray vector, table = zeros(len(vectors) + 1, cnp.NPY_UINTP)
        for j, vector in enumerate(vectors):
            if not is_packed(vector, count, self.f.width):
                raise ValueError("the vector has the wrong length, precision or layout")
            (<void**>cnp.PyArray_DATA(table))[<Py_ssize_t>j] = cnp.PyArray_DATA(vector)
        return table

    cdef cnp.ndarray scratch(self, int threads):
        """For each thread, a sum and then a product."""
        return zeros(threads * self.spacing, cnp.NPY_INT64)

    cdef word* own(self, word* scratch) noexcept nogil:
        return scratch + threadid() * self.spacing

    cdef bint is_short(self, Py_ssize_t products) noexcept:
        """Whether a loop takes less time than waking a thread, or than getting the GIL back."""
        return products <= PARALLEL_WORK * (EXPANSIONS_GAIN if self.e else 1)

    def pack(self, list values, type kind, word[:, ::1] out):
        """Round gmpy2 numbers of the type `kind`, which is `mpc` or `mpfr` to match."""
        cdef Py_ssize_t i, part
        cdef word* row = self.rows(out, len(values))
        cdef Real target
        for i in range(len(values)):
            if type(values[i]) is not kind:
                raise TypeError(f"expected {kind.__name__}")
            for part in range(1 + self.f.is_complex):
                target = view(&self.f, row)
                self.f.copy(&target, &(<Boxed*><PyObject*>values[i]).parts[part], NEAREST)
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
            for part in range(1 + self.f.is_complex):
                source = view(&self.f, row)
                self.f.copy(&(<Boxed*><PyObject*>value).parts[part], &source, NEAREST)
                row += self.f.words
            values.append(value)
        return values

    def from_doubles(self, const double[::1] parts, word[:, ::1] cleared):
        cdef Py_ssize_t i, count = cleared.shape[0] * (1 + self.f.is_complex)
        cdef word* row = self.rows(cleared, parts.shape[0] // (1 + self.f.is_complex))
        with nogil:
            for i in range(count):
                from_double(&self.f, parts[i], row + i * self.f.words)

    def to_doubles(self, const word[:, ::1] x, double[::1] parts):
        """Round `x / 2**e`, where `e` is its largest exponent, and return `e`."""
        cdef Py_ssize_t i, count = x.shape[0] * (1 + self.f.is_complex)
        cdef word* row = self.rows(x, parts.shape[0] // (1 + self.f.is_complex))
        cdef long largest = ZERO + 2
        with nogil:
            for i in range(count):
                largest = max(largest, exponent_of(row + i * self.f.words))
            for i in range(count):
                parts[i] = to_double(&self.f, row + i * self.f.words, largest)
        return largest if largest > ZERO + 2 else 0

    def expand(self, const word[:, ::1] x, double[:, ::1] terms):
        """A column of `terms` for each real or imaginary part. False if they cannot hold one."""
        cdef Py_ssize_t top, lane, t, count, n = terms.shape[1]
        cdef word* source = self.rows(x, n // (1 + self.f.is_complex))
        cdef Lanes lanes
        if terms.shape[0] != MOST_TERMS or n % (1 + self.f.is_complex):
            raise ValueError("the terms have the wrong shape")
        memset(&lanes, 0, sizeof(Lanes))
        for top in range(0, n if self.e else 0, LANES):
            count = min(LANES, n - top)
            if not expansions.expand_reals(self.e, &lanes, source, top, n, self.f.words):
                return False
            for t in range(MOST_TERMS):
                for lane in range(count):
                    terms[t, top + lane] = lanes.terms[t][lane]
        return self.e != NULL

    def dots(self, list vectors, const word[:, ::1] x, word[:, ::1] out, int threads):
        """`out[j] = vectors[j]^H x`."""
        cdef Py_ssize_t i, j, k = len(vectors), n = x.shape[0], width = self.f.width
        cdef cnp.ndarray table = self.table(vectors, n)
        cdef const word** starts = <const word**>cnp.PyArray_DATA(table)
        cdef word* source = self.rows(x, n)
        cdef word* totals = self.rows(out, k)
        threads = 1 if self.is_short(n * k) else threads
        if self.e and self.expanded_dots(starts, k, source, n, totals, threads):
            return
        cdef cnp.ndarray scratch = self.scratch(threads)
        cdef word* room = <word*>cnp.PyArray_DATA(scratch)
        cdef word* total
        for j in prange(k, nogil=True, num_threads=threads, schedule="static"):
            total = self.own(room)
            memset(total, 0, self.sums.width * sizeof(word))
            for i in range(n):
                add_product(
                    &self.sums, total, CONJUGATED, &self.f, starts[j] + i * width,
                    source + i * width, total + self.sums.width,
                )
            convert(&self.f, totals + j * width, &self.sums, total)

    cdef bint expanded_dots(
        self, const word** vectors, Py_ssize_t k, const word* x, Py_ssize_t n, word* out,
        int threads,
    ) except -1:
        # Rows are dearer than those of doubles, so segments may be shorter.
        cdef Py_ssize_t segments = count_segments(2 * n), groups = (k + LANES - 1) // LANES
        cdef char[:, :, ::1] partial = np.empty((groups, segments, 2 * sizeof(Lanes)), np.int8)
        cdef Py_ssize_t s, g, failures = 0
        for s in prange(segments, nogil=True, num_threads=threads, schedule="static"):
            for g in range(groups):
                failures += not expansions.partial_dots(
                    self.e, &self.f, vectors + g * LANES, min(k - g * LANES, LANES), x,
                    boundary(n, s, segments), boundary(n, s + 1, segments), &partial[g, s, 0],
                )
        for g in range(0 if failures else groups):
            expansions.store_dots(
                self.e, &self.f, &partial[g, 0, 0], segments, out + g * LANES * self.f.width,
                k - g * LANES,
            )
        return not failures

    def combine(
        self, word[:, ::1] y, const word[:, ::1] weights, list vectors, int threads, bint adds
    ):
        """`y = adds * y + sum(weights[j] * vectors[j])`, where `y` may be among the vectors."""
        cdef Py_ssize_t top, k = len(vectors), n = y.shape[0]
        cdef cnp.ndarray table = self.table(vectors, n)
        cdef const word** starts = <const word**>cnp.PyArray_DATA(table)
        cdef word* target = self.rows(y, n)
        cdef word* factors = self.rows(weights, k)
        cdef cnp.ndarray scratch = self.scratch(threads)
        cdef word* room = <word*>cnp.PyArray_DATA(scratch)
        if self.is_short(n * k):
            for top in range(0, n, CHUNK_ROWS):
                self.combine_rows(target, adds, factors, starts, k, top, n, room)
            return
        for top in prange(0, n, CHUNK_ROWS, nogil=True, num_threads=threads, schedule="static"):
            self.combine_rows(target, adds, factors, starts, k, top, n, self.own(room))

    cdef void combine_rows(
        self, word* y, bint adds, const word* weights, const word** vectors, Py_ssize_t k,
        Py_ssize_t top, Py_ssize_t n, word* total,
    ) noexcept nogil:
        cdef Py_ssize_t i, j, bottom = min(top + CHUNK_ROWS, n), width = self.f.width
        if self.e and expansions.combine(
            self.e, &self.f, y, adds, weights, vectors, k, top, bottom
        ):
            return
        for i in range(top, bottom):
            memset(total, 0, self.sums.width * sizeof(word))
            if adds:
                convert(&self.sums, total, &self.f, y + i * width)
            for j in range(k):
                add_product(
                    &self.sums, total, PLUS, &self.f, weights + j * width, vectors[j] + i * width,
                    total + self.sums.width,
                )
            convert(&self.f, y + i * width, &self.sums, total)


def sparse_product(
    Numbers numbers, const index[::1] indptr, const index[::1] indices, const word[:, ::1] values,
    const word[:, ::1] x, word[:, ::1] out, int threads, bint adds,
):
    """`out = adds * out + A x`, for a CSR matrix whose indices have been validated against `x`."""
    cdef Py_ssize_t top, n = indptr.shape[0] - 1
    cdef word* entries = numbers.rows(values, indices.shape[0])
    cdef word* source = numbers.rows(x, x.shape[0])
    cdef word* target = numbers.rows(out, n)
    cdef cnp.ndarray scratch = numbers.scratch(threads)
    cdef word* room = <word*>cnp.PyArray_DATA(scratch)
    cdef const index* columns = &indices[0] if indices.shape[0] else NULL
    if numbers.is_short(indices.shape[0] + n):
        for top in range(0, n, LANES):
            multiply_rows(numbers, &indptr[0], columns, entries, source, target, adds, top, n, room)
        return
    for top in prange(0, n, LANES, nogil=True, num_threads=threads, schedule="static"):
        multiply_rows(
            numbers, &indptr[0], columns, entries, source, target, adds, top, n, numbers.own(room)
        )


cdef void multiply_rows(
    Numbers numbers, const index* indptr, const index* indices, const word* values, const word* x,
    word* out, bint adds, Py_ssize_t top, Py_ssize_t n, word* total,
) noexcept nogil:
    cdef const Format* f = &numbers.f
    cdef const Format* sums = &numbers.sums
    cdef Py_ssize_t i, p, bottom = min(top + LANES, n)
    if indptr[top] == indptr[bottom]:
        if not adds:
            memset(out + top * f.width, 0, (bottom - top) * f.width * sizeof(word))
        return
    if numbers.e and expansions.sparse_rows(
        numbers.e, f, indptr + top, indices, values, x, out + top * f.width, adds, bottom - top
    ):
        return
    for i in range(top, bottom):
        memset(total, 0, sums.width * sizeof(word))
        if adds:
            convert(sums, total, f, out + i * f.width)
        for p in range(indptr[i], indptr[i + 1]):
            add_product(
                sums, total, PLUS, f, values + p * f.width, x + indices[p] * f.width,
                total + sums.width,
            )
        convert(f, out + i * f.width, sums, total)
