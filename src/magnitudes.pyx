"""Passes over the magnitudes of a CSR matrix's entries, to find the units of its columns."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy
from scalars cimport index

import numpy as np


def has_wide_row(const int32_t[::1] indptr, const double[::1] sizes, double ratio):
    """Whether two entries of some row differ by more than `ratio`."""
    cdef Py_ssize_t i, p
    cdef double least, most
    for i in range(indptr.shape[0] - 1):
        least, most = INFINITY, 0
        for p in range(indptr[i], indptr[i + 1]):
            least = min(least, sizes[p])
            most = max(most, sizes[p])
        if most > ratio * least:
            return True
    return False


def row_maxima(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] sizes,
    const double[::1] rows, const double[::1] columns,
):
    """The largest entry of each row, once the rows and the columns have these scales."""
    cdef Py_ssize_t i, p
    cdef double most
    result = np.empty(rows.shape[0])
    cdef double[::1] in_row = result
    with nogil:
        for i in range(rows.shape[0]):
            most = 0
            for p in range(indptr[i], indptr[i + 1]):
                most = max(most, sizes[p] * columns[indices[p]] * rows[i])
            in_row[i] = most
    return result


cdef inline int exponent_of(double size) noexcept nogil:
    """As by `frexp`, but a subnormal number counts as the least normal one."""
    cdef uint64_t bits
    memcpy(&bits, &size, sizeof(double))
    return <int>(bits >> 52) - 1022 if size else 0


cdef inline double inverse_power(double size) noexcept nogil:
    """The power of two that brings it to between a half and one, if that is moderate."""
    cdef uint64_t bits = <uint64_t>(1023 - min(max(exponent_of(size), -1000), 1000)) << 52
    memcpy(&size, &bits, sizeof(double))
    return size


def equilibrate(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] sizes,
    const double[::1] units, double ratio,
):
    """Powers of two that bring the largest entry of each row and then of each column near one,
    once the columns have these units.

    Also whether two entries of some row differ by more than `ratio`, and the mean binary logarithm
    of the scaled entries.
    """
    cdef Py_ssize_t i, j, p
    cdef double least, most, entry
    cdef int64_t logs = 0
    cdef bint is_wide = False
    scales = np.empty(indptr.shape[0] - 1), np.zeros(units.shape[0])
    cdef double[::1] rows = scales[0]
    cdef double[::1] columns = scales[1]
    cdef int32_t[::1] counts = np.zeros(units.shape[0], np.int32)
    with nogil:
        for i in range(rows.shape[0]):
            least, most = INFINITY, 0
            for p in range(indptr[i], indptr[i + 1]):
                entry = sizes[p] * units[indices[p]]
                least, most = min(least, entry), max(most, entry)
            is_wide |= most > ratio * least
            rows[i] = inverse_power(most)
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                entry = sizes[p] * units[j] * rows[i]
                columns[j] = max(columns[j], entry)
                logs += exponent_of(entry) if entry else -1074
                counts[j] += 1
        for j in range(columns.shape[0]):
            logs -= <int64_t>counts[j] * exponent_of(columns[j])
            columns[j] = units[j] * inverse_power(columns[j])
    return scales, is_wide, logs / <double>max(1, indices.shape[0])


def row_sums(
    const index[::1] indptr, const index[::1] indices, const double[::1] sizes,
    const double[::1] unknowns,
):
    """The product with the unknowns, or with ones if they are None."""
    cdef Py_ssize_t i, p
    cdef double total
    cdef bint are_ones = unknowns is None
    result = np.empty(indptr.shape[0] - 1)
    cdef double[::1] sums = result
    with nogil:
        for i in range(sums.shape[0]):
            total = 0
            for p in range(indptr[i], indptr[i + 1]):
                total += sizes[p] if are_ones else sizes[p] * unknowns[indices[p]]
            sums[i] = total
    return result


def centre_columns(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] logs,
    double[::1] exponents, int sweeps,
):
    """Shift the logarithms of each row and then of each column to a mean of zero, `sweeps` times.

    `exponents` holds the shifts of the columns. It ends early once they have all but settled.
    """
    cdef Py_ssize_t _, i, j, p, n = exponents.shape[0]
    cdef double[::1] totals = np.empty(n)
    cdef double[::1] counts = np.zeros(n)
    cdef double mean, moved
    with nogil:
        for p in range(indices.shape[0]):
            counts[indices[p]] += 1
        for _ in range(sweeps):
            totals[:] = 0
            for i in range(indptr.shape[0] - 1):
                mean = 0
                for p in range(indptr[i], indptr[i + 1]):
                    mean += logs[p] + exponents[indices[p]]
                mean /= max(1, indptr[i + 1] - indptr[i])
                for p in range(indptr[i], indptr[i + 1]):
                    totals[indices[p]] += logs[p] - mean
            moved = 0
            for j in range(n):
                mean = -totals[j] / max(1.0, counts[j])
                moved, exponents[j] = max(moved, mean - exponents[j], exponents[j] - mean), mean
            if moved < 0.5:  # they are rounded to whole bits
                break


def raise_until_felt(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] sizes,
    const double[::1] unknowns, double dominant,
):
    """For each unknown, the least size at which its term is as large as some row's whole sum.

    Rows in which one term has the share `dominant` do not count, so the size may be infinite.
    """
    cdef Py_ssize_t i, p
    cdef double total, most
    result = np.full(unknowns.shape[0], INFINITY)
    cdef double[::1] raised = result
    with nogil:
        for i in range(indptr.shape[0] - 1):
            total = most = 0
            for p in range(indptr[i], indptr[i + 1]):
                total += sizes[p] * unknowns[indices[p]]
                most = max(most, sizes[p] * unknowns[indices[p]])
            if most < dominant * total:
                for p in range(indptr[i], indptr[i + 1]):
                    raised[indices[p]] = min(raised[indices[p]], total / sizes[p])
    return result
