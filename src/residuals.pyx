"""Loops that judge a residual: against the size of each row, and with twice the digits."""

cimport cython
cimport numpy as cnp
from arrays cimport entries, kind_of
from cython.parallel cimport prange
from libc.math cimport fabs, fma
from libc.stdint cimport int32_t
from libc.string cimport memset
from scalars cimport Tiles, choose_tiles, floatcomplex, index, prefetch, scalar, wide
from scalars cimport kind as kind_at
from segments cimport MOST_SEGMENTS, boundary, count_segments, team

import numpy as np

cnp.import_array()

cdef const Tiles* tiles = choose_tiles()

cdef enum:
    ROWS = 512  # are taken together
    LANES = 8
    AHEAD = 192  # entries; the ends of short rows keep the processor from reading ahead by itself

ctypedef fused real:
    float
    double


cdef struct Term:  # `values[i * step]` in row i
    const double* values
    Py_ssize_t step


cdef Term term(cnp.ndarray values, Py_ssize_t rows, double* room) except *:
    """A single value is repeated in `room`, for ROWS rows."""
    cdef Py_ssize_t i
    if cnp.PyArray_SIZE(values) != 1:
        return Term(<double*>entries(values, 1, rows), 1)
    room[0] = (<double*>entries(values, 1, 1))[0]
    for i in range(min(rows, <Py_ssize_t>ROWS)):
        room[i] = room[0]
    return Term(room, 0)


def relative_squares(
    cnp.ndarray r not None, double r_weight, cnp.ndarray d not None, double d_weight,
    cnp.ndarray p not None, double p_weight, cnp.ndarray q not None, double q_weight,
):
    """With each array times its weight, and `s = |d| + p + q`: the sums of `|r / s|^2`, of
    `|d / s|^2` and of `s^2`; and the number of rows left out that have a residual but no size.
    `p` and `q` are doubles, or a single one for all the rows."""
    cdef int kind = kind_of(r)
    cdef Py_ssize_t n = cnp.PyArray_SIZE(r)
    cdef void* residual = entries(r, kind, n)
    cdef void* rhs = entries(d, kind, n)
    cdef double[2][ROWS] room
    cdef Term first = term(p, n, room[0]), second = term(q, n, room[1])
    cdef double[4] weights = [r_weight, d_weight, p_weight, q_weight]
    cdef double[4] sums = [0, 0, 0, 0]
    cdef Py_ssize_t top = 0
    with nogil:
        while top < n:
            tiles.relative[kind](
                top, min(<Py_ssize_t>ROWS, n - top), residual, rhs, first.values + top * first.step,
                second.values + top * second.step, weights, sums,
            )
            top += ROWS
    return sums[0], sums[1], sums[2], sums[3]


cdef struct Product:  # `shift` times compressed rows, or the identity, times `x`
    const int32_t* indptr
    const int32_t* indices
    void* values
    void* x
    double complex shift


cdef struct Defect:
    Product products[2]
    int count
    void* r
    void* d
    Term p, q
    double weights[4]


cdef inline void add_rows(
    const Product* f, const scalar* x, Py_ssize_t top, Py_ssize_t count, wide shift, wide* sums
) noexcept nogil:
    cdef const scalar* values = <const scalar*>f.values
    cdef Py_ssize_t i, p
    cdef wide total
    if wide is not double or scalar is float or scalar is double:
        for i in range(0 if f.indptr else count):
            sums[i] = sums[i] + shift * <wide>x[top + i]
        for i in range(count if f.indptr and f.indptr[top] < f.indptr[top + count] else 0):
            total = 0
            prefetch(values + f.indptr[top + i] + AHEAD)
            prefetch(f.indices + f.indptr[top + i] + AHEAD)
            for p in range(f.indptr[top + i], f.indptr[top + i + 1]):
                total = total + <wide>values[p] * <wide>x[f.indices[p]]
            sums[i] = sums[i] + shift * total


cdef void judge_rows(
    Defect* own, scalar* r, Py_ssize_t top, Py_ssize_t stop, double* sums
) noexcept nogil:
    cdef double complex[ROWS] room
    cdef Py_ssize_t i, count
    cdef Product* f
    memset(sums, 0, 6 * sizeof(double))
    while top < stop:
        count = min(<Py_ssize_t>ROWS, stop - top)
        memset(room, 0, count * sizeof(double complex))
        for i in range(own.count):
            f = own.products + i
            if scalar is float or scalar is double:
                add_rows(f, <const scalar*>f.x, top, count, <double>f.shift.real, <double*>room)
            else:
                add_rows(f, <const scalar*>f.x, top, count, f.shift, &room[0])
        for i in range(count):
            if scalar is float or scalar is double:
                r[top + i] = <scalar>((<double*>room)[i] - (<scalar*>own.d)[top + i])
            else:
                r[top + i] = <scalar>(room[i] - <double complex>(<scalar*>own.d)[top + i])
        tiles.relative[kind_at(r)](
            top, count, r, own.d, own.p.values + top * own.p.step, own.q.values + top * own.q.step,
            own.weights, sums,
        )
        tiles.dots[kind_at(r)](top, count, &own.r, 1, &own.r, 1, sums + 4, 1)
        top += count


cdef void judge_segment(
    Defect* own, int number, Py_ssize_t n, Py_ssize_t i, Py_ssize_t segments, double* sums
) noexcept nogil:
    cdef Py_ssize_t top = boundary(n, i, segments), stop = boundary(n, i + 1, segments)
    if number == 0:
        judge_rows(own, <float*>own.r, top, stop, sums)
    elif number == 1:
        judge_rows(own, <double*>own.r, top, stop, sums)
    elif number == 2:
        judge_rows(own, <floatcomplex*>own.r, top, stop, sums)
    else:
        judge_rows(own, <double complex*>own.r, top, stop, sums)


@cython.final
cdef class Rows:
    """Of one half of a system. Each of at most two terms is `(shift, width, arrays)`. The arrays
    are validated compressed rows of that width with 32-bit indices, or None for the identity."""

    cdef Defect defect
    cdef Py_ssize_t rows
    cdef Py_ssize_t widths[2]
    cdef int number, threads
    cdef list terms  # they own the memory

    def __init__(self, list terms, Py_ssize_t rows, dtype, int threads):
        cdef Product* f
        cdef cnp.ndarray indptr, indices
        self.terms, self.rows, self.threads = terms[:2], rows, threads
        self.number, self.defect.count = kind_of(np.empty(0, dtype)), len(self.terms)
        for i, (shift, width, arrays) in enumerate(self.terms):
            f = self.defect.products + <int>i
            f.shift, f.indptr, self.widths[i] = shift, NULL, rows if arrays is None else width
            if arrays is not None:
                indptr, indices, values = arrays
                if cnp.PyArray_SIZE(indptr) != rows + 1 or cnp.PyArray_ITEMSIZE(indices) != 4:
                    raise ValueError("a block must have those rows, and 32-bit indices")
                f.indptr = <int32_t*>cnp.PyArray_DATA(indptr)
                f.indices = <int32_t*>cnp.PyArray_DATA(indices)
                f.values = entries(<cnp.ndarray?>values, self.number, cnp.PyArray_SIZE(indices))

    def judged_defect(
        self, tuple vectors, cnp.ndarray r not None, double r_weight, double d_weight, tuple p,
        tuple q,
    ):
        """`vectors` are those of the two terms, and `d`. Set `r` to the sum of the terms less `d`,
        added up in doubles. Returns its squared norm and its `relative_squares`, from the same
        pass. `p` and `q` each come with their weight."""
        cdef Defect own = self.defect
        cdef int number = self.number
        cdef Py_ssize_t i, n = self.rows, segments = count_segments(n)
        cdef double[2][ROWS] room
        cdef double[MOST_SEGMENTS][8] sums
        for i in range(own.count):
            own.products[i].x = entries(<cnp.ndarray?>vectors[i], number, self.widths[i])
        own.r, own.d = entries(r, number, n), entries(<cnp.ndarray?>vectors[2], number, n)
        own.p, own.q = term(<cnp.ndarray?>p[0], n, room[0]), term(<cnp.ndarray?>q[0], n, room[1])
        own.weights = [r_weight, d_weight, p[1], q[1]]
        with nogil:
            if segments == 1:
                judge_segment(&own, number, n, 0, 1, sums[0])
            else:
                for i in prange(segments, num_threads=team(8 * n, segments, self.threads)):
                    judge_segment(&own, number, n, i, segments, sums[i])
        for i in range(5, 5 * segments):
            sums[0][i % 5] += sums[i // 5][i % 5]
        return sums[0][4], (sums[0][0], sums[0][1], sums[0][2], sums[0][3])


cdef inline double largest_of(const real* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i, lane, whole = n - n % LANES
    cdef double[LANES] most = [0, 0, 0, 0, 0, 0, 0, 0]
    for i in range(whole // LANES):
        for lane in range(LANES):
            most[lane] = max(most[lane], fabs(x[LANES * i + lane]))
    for i in range(whole, n):
        most[0] = max(most[0], fabs(x[i]))
    for lane in range(LANES):
        most[0] = max(most[0], most[lane])
    return most[0]


def largest(cnp.ndarray x not None):
    """The largest magnitude among the real and imaginary parts."""
    cdef int kind = kind_of(x)
    cdef Py_ssize_t n = cnp.PyArray_SIZE(x)
    cdef void* parts = entries(x, kind, n)
    n *= 1 + kind // 2
    return largest_of(<double*>parts, n) if kind % 2 else largest_of(<float*>parts, n)


def add_product(
    const index[::1] indptr, const index[::1] indices, const double[:] values,
    const double[:] x, double[::1] high, double[::1] low,
):
    """`high + low += A x`, for a CSR matrix whose indices have been validated against `x`.

    `low` collects the rounding error of every product and sum, each found exactly. So the result
    is what twice the precision would give (the Dot2 of Ogita, Rump and Oishi).
    """
    cdef Py_ssize_t i, p
    cdef double product, total, taken
    with nogil:
        for i in range(high.shape[0]):
            for p in range(indptr[i], indptr[i + 1]):
                product = values[p] * x[indices[p]]
                total = high[i] + product
                taken = total - high[i]  # the part of the product that went into the total
                low[i] += (high[i] - (total - taken)) + (product - taken)
                low[i] += fma(values[p], x[indices[p]], -product)
                high[i] = total
