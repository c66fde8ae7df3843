"""Passes over the magnitudes of a CSR matrix's entries, to find the units of its columns."""

from libc.math cimport INFINITY
from libc.stdint cimport int32_t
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


def maxima(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] sizes,
    const double[::1] rows, const double[::1] columns,
):
    """The largest entry of each row and of each column, once they have these scales."""
    cdef Py_ssize_t i, p
    cdef double entry, most
    result = np.empty(rows.shape[0]), np.zeros(columns.shape[0])
    cdef double[::1] in_row = result[0]
    cdef double[::1] in_column = result[1]
    with nogil:
        for i in range(rows.shape[0]):
            most = 0
            for p in range(indptr[i], indptr[i + 1]):
                entry = sizes[p] * columns[indices[p]] * rows[i]
                most = max(most, entry)
                in_column[indices[p]] = max(in_column[indices[p]], entry)
            in_row[i] = most
    return result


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


def typical_entry(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] logs,
    const double[::1] exponents,
):
    """The mean logarithm, once the columns are shifted by `exponents`, and the largest entry of
    each row and then of each column is brought to one."""
    cdef Py_ssize_t i, p
    cdef double[::1] in_column = np.full(exponents.shape[0], -INFINITY)
    cdef double in_row, entry, total = 0
    with nogil:
        for i in range(indptr.shape[0] - 1):
            in_row = -INFINITY
            for p in range(indptr[i], indptr[i + 1]):
                in_row = max(in_row, logs[p] + exponents[indices[p]])
            for p in range(indptr[i], indptr[i + 1]):
                entry = logs[p] + exponents[indices[p]] - in_row
                in_column[indices[p]] = max(in_column[indices[p]], entry)
                total += entry
        for p in range(indices.shape[0]):
            total -= in_column[indices[p]]
    return total / max(1, indices.shape[0])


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
