"""Loops that judge a residual: against the size of each row, and with twice the digits."""

cimport numpy as cnp
from arrays cimport entries, kind_of
from libc.math cimport fabs, fma
from scalars cimport Tiles, choose_tiles, index

cnp.import_array()

cdef const Tiles* tiles = choose_tiles()

cdef enum:
    ROWS = 256  # are taken together, in short loops that the compiler can vectorise
    LANES = 8

ctypedef fused real:
    float
    double


cdef struct Term:  # `weight * values[i * step]` in row i
    double weight
    const double* values
    Py_ssize_t step


cdef Term term(double weight, cnp.ndarray values, Py_ssize_t rows) except *:
    cdef bint is_uniform = cnp.PyArray_SIZE(values) == 1
    return Term(weight, <double*>entries(values, 1, 1 if is_uniform else rows), not is_uniform)


cdef inline void add_term(double* sizes, Term t, Py_ssize_t top, Py_ssize_t rows) noexcept nogil:
    cdef Py_ssize_t i
    if t.step:
        for i in range(rows):
            sizes[i] += t.weight * t.values[top + i]
    else:
        for i in range(rows):
            sizes[i] += t.weight * t.values[0]


cdef inline void add_squares(double* total, double* x, Py_ssize_t n) noexcept nogil:
    tiles.dots[1](0, n, <void**>&x, 1, <void**>&x, 1, total, 1)


cdef inline void take_magnitudes(
    double* out, double weight, const real* x, bint is_complex, Py_ssize_t top, Py_ssize_t rows
) noexcept nogil:
    """Of a complex number, the sum for its parts, which cannot overflow as a square could."""
    cdef Py_ssize_t i
    if is_complex:
        for i in range(rows):
            out[i] = weight * fabs(x[2 * (top + i)]) + weight * fabs(x[2 * (top + i) + 1])
    else:
        for i in range(rows):
            out[i] = weight * fabs(x[top + i])


cdef inline (double, double, double, double) add_up(
    Py_ssize_t n, bint is_complex, const real* r, double r_weight, const real* d,
    double d_weight, Term first, Term second,
) noexcept nogil:
    cdef Py_ssize_t i, rows, top = 0
    cdef double inverse, some, errors = 0, loads = 0, squares = 0, unsized = 0
    cdef double[ROWS] residual, given, sizes, is_unsized
    while top < n:
        rows = min(<Py_ssize_t>ROWS, n - top)
        take_magnitudes(residual, r_weight, r, is_complex, top, rows)
        take_magnitudes(given, d_weight, d, is_complex, top, rows)
        for i in range(rows):
            sizes[i] = given[i]
        add_term(sizes, first, top, rows)
        add_term(sizes, second, top, rows)
        for i in range(rows):
            inverse = 1 / sizes[i] if sizes[i] > 1e-300 else 0  # below that it would overflow
            is_unsized[i] = 1.0 if inverse == 0 else 0.0
            residual[i] *= inverse
            given[i] *= inverse
        add_squares(&errors, residual, rows)
        add_squares(&loads, given, rows)
        add_squares(&squares, sizes, rows)
        some = 0
        add_squares(&some, is_unsized, rows)
        if some:
            take_magnitudes(residual, 1, r, is_complex, top, rows)
            for i in range(rows):
                unsized += is_unsized[i] * (residual[i] != 0)
        top += rows
    return errors, loads, squares, unsized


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
    cdef Term first = term(p_weight, p, n), second = term(q_weight, q, n)
    cdef (double, double, double, double) sums
    with nogil:
        if kind % 2:
            sums = add_up(
                n, kind > 1, <double*>residual, r_weight, <double*>rhs, d_weight, first, second
            )
        else:
            sums = add_up(
                n, kind > 1, <float*>residual, r_weight, <float*>rhs, d_weight, first, second
            )
    return sums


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
