"""Passes over the magnitudes of a CSR matrix's entries, to find the units of its columns.

`sizes` are those magnitudes. `entries` may have signs, which are ignored.
"""

from libc.math cimport INFINITY, fabs, lrint, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy
from scalars cimport index, wide

import numpy as np


def has_wide_row(const int32_t[::1] indptr, const double[::1] entries, double ratio):
    """Whether two entries of some row differ by more than `ratio`."""
    cdef Py_ssize_t i, p
    cdef double least, most
    for i in range(indptr.shape[0] - 1):
        least, most = INFINITY, 0
        for p in range(indptr[i], indptr[i + 1]):
            least = min(least, fabs(entries[p]))
            most = max(most, fabs(entries[p]))
        if most > ratio * least:
            return True
    return False


cdef void find_maxima(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] sizes,
    const double[::1] rows, const double[::1] columns, double[::1] in_row,
) noexcept nogil:
    cdef Py_ssize_t i, p
    cdef double most
    for i in range(rows.shape[0]):
        most = 0
        for p in range(indptr[i], indptr[i + 1]):
            most = max(most, sizes[p] * columns[indices[p]] * rows[i])
        in_row[i] = most


def row_maxima(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] sizes,
    const double[::1] rows, const double[::1] columns,
):
    """The largest entry of each row, once the rows and the columns have these scales."""
    result = np.empty(rows.shape[0])
    cdef double[::1] in_row = result
    with nogil:
        find_maxima(indptr, indices, sizes, rows, columns, in_row)
    return result


cdef inline int exponent_of(double size) noexcept nogil:
    """As by `frexp`, but a subnormal number counts as the least normal one."""
    cdef uint64_t bits
    memcpy(&bits, &size, sizeof(double))
    return <int>(bits >> 52) - 1022 if size else 0


cdef inline double power_of_two(int exponent) noexcept nogil:
    cdef uint64_t bits = <uint64_t>(1023 + exponent) << 52
    cdef double power
    memcpy(&power, &bits, sizeof(double))
    return power


cdef inline double inverse_power(double size) noexcept nogil:
    """The power of two that brings it to between a half and one, if that is moderate."""
    return power_of_two(-min(max(exponent_of(size), -1000), 1000))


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
    const index[::1] indptr, const index[::1] indices, const double[::1] entries,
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
                total += fabs(entries[p]) if are_ones else fabs(entries[p]) * unknowns[indices[p]]
            sums[i] = total
    return result


def centred_units(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] sizes, Py_ssize_t n,
    int sweeps,
):
    """Shift the logarithms of each row and then of each of the `n` columns to a mean of zero,
    `sweeps` times or until they have all but settled. Returns two to the shifts of the columns."""
    cdef Py_ssize_t sweep, i, j, p, m = indptr.shape[0] - 1
    cdef double[::1] in_row = np.zeros(m), in_column = np.zeros(n), counts = np.zeros(n)
    result = np.zeros(n)
    cdef double[::1] shifts = result, totals = np.zeros(n)
    cdef double mean, moved
    cdef int log
    with nogil:
        for i in range(m):
            mean = 0
            for p in range(indptr[i], indptr[i + 1]):
                log = exponent_of(sizes[p])
                mean += log
                in_column[indices[p]] += log
                counts[indices[p]] += 1
            in_row[i] = mean
        for sweep in range(sweeps):
            for i in range(m):
                mean = in_row[i]
                for p in range(indptr[i], indptr[i + 1] if sweep else 0):
                    mean += shifts[indices[p]]
                mean /= max(1, indptr[i + 1] - indptr[i])
                for p in range(indptr[i], indptr[i + 1]):
                    totals[indices[p]] += mean
            moved = 0
            for j in range(n):
                mean, totals[j] = (totals[j] - in_column[j]) / max(1.0, counts[j]), 0
                moved, shifts[j] = max(moved, fabs(mean - shifts[j])), mean
            if moved < 0.5:  # they are rounded to whole bits
                break
        for j in range(n):
            shifts[j] = power_of_two(<int>lrint(min(max(shifts[j], -500.0), 500.0)))
    return result


def symmetric_scales(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] sizes,
    const double[::1] rows, const double[::1] columns, int sweeps,
):
    """One power of two for each row and its column: the mean of these scales, after Ruiz's sweeps.

    They end early once no row's largest entry is far below one.
    """
    cdef Py_ssize_t _, i, n = rows.shape[0]
    cdef double least
    result = np.empty(n)
    cdef double[::1] scales = result, largest = np.empty(n)
    with nogil:
        for i in range(n):
            scales[i] = sqrt(rows[i]) * sqrt(columns[i])
        for _ in range(sweeps):
            find_maxima(indptr, indices, sizes, scales, scales, largest)
            least = INFINITY
            for i in range(n):
                if largest[i]:
                    least = min(least, largest[i])
                    scales[i] /= sqrt(largest[i])
            if least > 0.25:
                break
        for i in range(n):
            scales[i] = inverse_power(0.7 / scales[i])  # the nearest
    return result


def raise_until_felt(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] entries,
    const double[::1] unknowns, double dominant,
):
    """For each unknown, the least size at which its term is as large as some row's whole sum.

    Rows in which one term has the share `dominant` do not count, so the size may be infinite.
    """
    cdef Py_ssize_t i, p
    cdef double term, total, most
    result = np.full(unknowns.shape[0], INFINITY)
    cdef double[::1] raised = result
    with nogil:
        for i in range(indptr.shape[0] - 1):
            total = most = 0
            for p in range(indptr[i], indptr[i + 1]):
                term = fabs(entries[p]) * unknowns[indices[p]]
                total, most = total + term, max(most, term)
            if most < dominant * total:
                for p in range(indptr[i], indptr[i + 1]):
                    raised[indices[p]] = min(raised[indices[p]], total / fabs(entries[p]))
    return result


def relative_sizes(double[::1] sizes, const uint8_t[::1] is_busy):
    """Divide them by their largest. Returns that, the least, and the rows that are not zero; or
    only the busy ones among those, if they are the majority. Given None, all are busy."""
    cdef Py_ssize_t i, count = 0, busy = 0
    cdef double largest = 0, least = INFINITY
    for i in range(sizes.shape[0]):
        largest, least = max(largest, sizes[i]), min(least, sizes[i])
    for i in range(sizes.shape[0] if largest else 0):
        sizes[i] /= largest
        count += sizes[i] != 0
        busy += sizes[i] != 0 and (is_busy is None or is_busy[i])
    cdef bint takes_all = is_busy is None or 2 * busy <= count
    result = np.empty(count if takes_all else busy, np.intp)
    cdef Py_ssize_t[::1] rows = result
    count = 0
    for i in range(sizes.shape[0]):
        if sizes[i] != 0 and (takes_all or is_busy[i]):
            rows[count] = i
            count += 1
    return largest, least, result


def count_pivots(const double[::1] inverses, double tiny, double grown):
    """From the sizes of their inverses: the zeros, those above `tiny`, the nonzero ones that are
    not above `grown`; and the largest, which is NaN if any is."""
    cdef Py_ssize_t i, zeros = 0, tinies = 0, grew = 0
    cdef double largest = 0
    for i in range(inverses.shape[0]):
        zeros, tinies = zeros + (inverses[i] == 0), tinies + (inverses[i] > tiny)
        grew += inverses[i] != 0 and not inverses[i] > grown
        if inverses[i] > largest or inverses[i] != inverses[i]:
            largest = inverses[i]
    return zeros, tinies, grew, largest


def backward_error(
    const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values,
    const wide[::1] x, const double[::1] rhs, const double[::1] rows,
):
    """In the largest entries, once the rows of the matrix have these scales. It is not finite if
    `x` is not."""
    cdef Py_ssize_t i, p
    cdef double size, residual = 0, terms = 0, load = 0, check = 0
    cdef wide total, term
    with nogil:
        for i in range(rhs.shape[0]):
            total, size = 0, 0
            for p in range(indptr[i], indptr[i + 1]):
                term = values[p] * x[indices[p]]
                total, size = total + term, size + abs(term)
            residual = max(residual, abs(rhs[i] - rows[i] * total))
            terms, load = max(terms, rows[i] * size), max(load, fabs(rhs[i]))
            check += 0 * size
    return residual / (terms + load) + check
