"""Loops that judge a residual: against the size of each row, and with twice the digits."""

cimport numpy as cnp
from arrays cimport entries, kind_of
from libc.math cimport fabs, fma
from libc.stdint cimport int64_t

cnp.import_array()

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


cdef inline (double, double, double) add_up(
    Py_ssize_t rows, bint is_complex, const real* r, double r_weight, const real* d,
    double d_weight, Term first, Term second,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double given, size, inverse, part, errors = 0, loads = 0, sizes = 0
    for i in range(rows):
        given = d_weight * (fabs(d[2 * i]) + fabs(d[2 * i + 1]) if is_complex else fabs(d[i]))
        size = first.weight * first.values[i * first.step] + given
        size += second.weight * second.values[i * second.step]
        if size > 1e-300:  # an empty row has no residual; below this the inverse would overflow
            inverse = 1 / size
            part = r_weight * r[i << is_complex] * inverse
            errors += part * part
            if is_complex:
                part = r_weight * r[2 * i + 1] * inverse
                errors += part * part
            loads += (given * inverse) * (given * inverse)
            sizes += size * size
    return errors, loads, sizes


def relative_squares(
    cnp.ndarray r not None, double r_weight, cnp.ndarray d not None, double d_weight,
    cnp.ndarray p not None, double p_weight, cnp.ndarray q not None, double q_weight,
):
    """With each array times its weight, and `s = |d| + p + q`: the sums of `|r / s|^2`, of
    `|d / s|^2` and of `s^2`. `p` and `q` are doubles, or a single one for all the rows."""
    cdef int kind = kind_of(r)
    cdef Py_ssize_t n = cnp.PyArray_SIZE(r)
    cdef void* residual = entries(r, kind, n)
    cdef void* rhs = entries(d, kind, n)
    cdef Term first = term(p_weight, p, n), second = term(q_weight, q, n)
    if kind == 0:
        return add_up(n, False, <float*>residual, r_weight, <float*>rhs, d_weight, first, second)
    if kind == 1:
        return add_up(n, False, <double*>residual, r_weight, <double*>rhs, d_weight, first, second)
    if kind == 2:
        return add_up(n, True, <float*>residual, r_weight, <float*>rhs, d_weight, first, second)
    return add_up(n, True, <double*>residual, r_weight, <double*>rhs, d_weight, first, second)


cdef inline double largest_of(const real* x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef double even = 0, odd = 0
    for i in range(0, n - 1, 2):
        even = max(even, fabs(x[i]))
        odd = max(odd, fabs(x[i + 1]))
    return max(even, odd, fabs(x[n - 1])) if n else 0


def largest(cnp.ndarray x not None):
    """The largest magnitude among the real and imaginary parts."""
    cdef int kind = kind_of(x)
    cdef Py_ssize_t n = cnp.PyArray_SIZE(x)
    cdef void* parts = entries(x, kind, n)
    n *= 1 + kind // 2
    return largest_of(<double*>parts, n) if kind % 2 else largest_of(<float*>parts, n)


def add_product(
    const int64_t[::1] indptr, const int64_t[::1] indices, const double[:] values,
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
