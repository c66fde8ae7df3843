"""Loops that judge a residual: against the size of each row, and with twice the digits."""

cimport numpy as cnp
from arrays cimport entries, kind_of
from libc.math cimport fabs, fma
from scalars cimport Tiles, choose_tiles, index

cnp.import_array()

cdef const Tiles* tiles = choose_tiles()

cdef enum:
    ROWS = 512  # are taken together
    LANES = 8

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
