"""Checks and rearrangements of a matrix in compressed rows, each in one pass."""

from libc.math cimport fabs, hypot
from libc.stdint cimport int32_t
from scalars cimport conj, index, wide

import numpy as np


def are_sorted(const index[::1] indptr, const index[::1] indices, Py_ssize_t columns):
    """Whether these are valid rows that use all of `indices`, each in strictly rising order."""
    cdef Py_ssize_t i, p, rows = indptr.shape[0] - 1, count = indices.shape[0], falls = 0
    cdef bint is_valid = rows >= 0 and indptr[0] == 0 and indptr[rows] == count
    with nogil:
        for i in range(rows):
            is_valid &= indptr[i] <= indptr[i + 1]
        for p in range(1, count):
            falls += indices[p] <= indices[p - 1]
        for i in range(rows if is_valid else 0):  # the indices may fall only where a row starts
            p = indptr[i]
            if p < indptr[i + 1]:
                is_valid &= (indices[p] >= 0) & (indices[indptr[i + 1] - 1] < columns)
                falls -= p > 0 and indices[p] <= indices[p - 1]
    return is_valid and not falls


def outline(const int32_t[::1] indptr, const int32_t[::1] indices):
    """Whether sorted rows have an empty one, entries under the diagonal, and entries over it."""
    cdef Py_ssize_t i
    cdef bint has_empty = False, has_lower = False, has_upper = False
    for i in range(indptr.shape[0] - 1):
        if indptr[i] == indptr[i + 1]:
            has_empty = True
        else:
            has_lower |= indices[indptr[i]] < i
            has_upper |= indices[indptr[i + 1] - 1] > i
    return has_empty, has_lower, has_upper


def diagonal(const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values):
    """Of a square matrix with sorted rows."""
    cdef Py_ssize_t i, p, count, half
    result = np.zeros(indptr.shape[0] - 1, float if wide is double else complex)
    cdef wide[::1] found = result
    with nogil:
        for i in range(found.shape[0]):
            p, count = indptr[i], indptr[i + 1] - indptr[i]
            while count > 1:
                half = count // 2
                p, count = p + half * (indices[p + half] <= i), count - half
            if count and indices[p] == i:
                found[i] = values[p]
    return result


def entries_at(
    const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values,
    const Py_ssize_t[::1] rows, const Py_ssize_t[::1] columns,
):
    """By bisection of the sorted rows. SciPy would read the whole of a dense one for each entry."""
    cdef Py_ssize_t k
    cdef int32_t p, stop
    result = np.zeros(rows.shape[0], np.asarray(values).dtype)
    cdef wide[::1] found = result
    with nogil:
        for k in range(rows.shape[0]):
            stop = indptr[rows[k] + 1]
            p = first_from(indices, indptr[rows[k]], stop, <int32_t>columns[k])
            if p < stop and indices[p] == columns[k]:
                found[k] = values[p]
    return result


def column_counts(const int32_t[::1] indices, Py_ssize_t columns):
    cdef Py_ssize_t p
    result = np.zeros(columns, np.int32)
    cdef int32_t[::1] counts = result
    with nogil:
        for p in range(indices.shape[0]):
            counts[indices[p]] += 1
    return result


def symmetrising_signs(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] values,
    const double[::1] diagonal_signs,
):
    """Signs for the sorted rows, with which the entries of a spanning forest have the signs of
    their mirror images. In each tree, most of the diagonal is then positive."""
    cdef int32_t root, i, j, p, q, first, done, count = 0, n = indptr.shape[0] - 1
    result = np.zeros(n)
    cdef double[::1] signs = result
    cdef int32_t[::1] found = np.empty(n, np.int32)
    cdef double balance
    with nogil:
        for root in range(n):
            if signs[root]:
                continue
            first = done = count
            found[count], signs[root], balance = root, 1, 0
            count += 1
            while done < count:
                i, done = found[done], done + 1
                balance += signs[i] * diagonal_signs[i]
                for p in range(indptr[i], indptr[i + 1]):
                    j = indices[p]
                    if signs[j]:
                        continue
                    q = first_from(indices, indptr[j], indptr[j + 1], i)
                    if q < indptr[j + 1] and indices[q] == i:
                        signs[j] = signs[i] if (values[p] > 0) == (values[q] > 0) else -signs[i]
                        found[count] = j
                        count += 1
            for done in range(first, count if balance < 0 else first):
                signs[found[done]] *= -1
    return result


def transposed(const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values):
    """`values, indices, indptr` for the transpose of a square matrix."""
    cdef int32_t i, p, q, n = indptr.shape[0] - 1, count = indptr[n]
    dtype = float if wide is double else complex
    arrays = np.empty(count, dtype), np.empty(count, np.int32), np.zeros(n + 2, np.int32)
    cdef wide[::1] moved = arrays[0]
    cdef int32_t[::1] rows = arrays[1]
    cdef int32_t[::1] starts = arrays[2]
    with nogil:
        for p in range(count):
            starts[indices[p] + 2] += 1
        for i in range(2, n + 1):
            starts[i] += starts[i - 1]
        for i in range(n):
            for p in range(indptr[i], indptr[i + 1]):
                q = starts[indices[p] + 1]
                starts[indices[p] + 1] = q + 1
                moved[q], rows[q] = values[p], i
    return arrays[0], arrays[1], arrays[2][:n + 1]


cdef inline index first_from(
    const index[::1] indices, index start, index stop, Py_ssize_t column
) noexcept nogil:
    """The first entry of a sorted row that is in this column or a later one."""
    cdef index middle
    if start == stop or indices[stop - 1] < column:
        return stop
    while indices[start] < column:
        middle = start + (stop - start) // 2
        if indices[middle] < column:
            start = middle + 1
        else:
            stop = middle
    return start


def cut(
    const index[::1] indptr, const index[::1] indices, const wide[::1] values, Py_ssize_t left,
    Py_ssize_t right,
):
    """`indptr, indices, values` for the columns from `left` to `right` of the sorted rows that
    `indptr` spans."""
    cdef Py_ssize_t i, p, n = indptr.shape[0] - 1
    kind, result = np.int32 if index is int32_t else np.int64, []
    result.append(np.zeros(n + 1, kind))
    cdef index[::1] starts = result[0], sources = np.empty(n, kind)
    with nogil:
        for i in range(n):
            sources[i] = first_from(indices, indptr[i], indptr[i + 1], left)
            p = first_from(indices, sources[i], indptr[i + 1], right)
            starts[i + 1] = starts[i] + p - sources[i]
    result += np.empty(starts[n], kind), np.empty(starts[n], float if wide is double else complex)
    cdef index[::1] columns = result[1]
    cdef wide[::1] kept = result[2]
    with nogil:
        for i in range(n):
            for p in range(starts[i + 1] - starts[i]):
                columns[starts[i] + p] = indices[sources[i] + p] - left
                kept[starts[i] + p] = values[sources[i] + p]
    return result


def append_rows(
    const index[::1] indptr, const index[::1] indices, const wide[::1] values, index left,
    index[::1] ends, index[::1] columns, wide[::1] joined,
):
    """Put each row at its end so far in a wider matrix, from the column `left` on."""
    cdef Py_ssize_t i, p
    with nogil:
        for i in range(ends.shape[0]):
            for p in range(indptr[i + 1] - indptr[i]):
                columns[ends[i] + p] = indices[indptr[i] + p] + left
                joined[ends[i] + p] = values[indptr[i] + p]
            ends[i] += indptr[i + 1] - indptr[i]


cdef struct Tolerance:
    double bound
    const double* rows
    const double* columns


cdef inline bint excuses(const Tolerance* t, wide gap, int32_t i, int32_t j) noexcept nogil:
    cdef double size
    if wide is double:
        size = fabs(gap)
    else:
        size = hypot(gap.real, gap.imag)
    return t.rows != NULL and (
        size * t.rows[i] * t.columns[j] <= t.bound and size * t.rows[j] * t.columns[i] <= t.bound
    )


def equals_transpose(
    const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values,
    bint conjugate, double bound=0, scales=None,
):
    """For a square matrix with sorted rows. Given the `scales` of its rows and its columns, the
    difference may have entries up to `bound` in those; otherwise the patterns must be equal too.

    The rows are visited in order, so the mirror images of their entries come up in order as well.
    """
    cdef const double[::1] rows, columns
    cdef Tolerance tolerance = Tolerance(bound, NULL, NULL)
    if scales is not None:
        rows, columns = scales
        tolerance.rows, tolerance.columns = &rows[0], &columns[0]
    cdef int32_t[::1] unmet = np.array(indptr)  # the first entry of each row that is still to come
    cdef int32_t i, j, p, q
    cdef wide gap
    cdef bint is_near = True
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for p in range(unmet[i], indptr[i + 1]):
                j, gap = indices[p], values[p]
                q = unmet[j] if j > i else p
                while j > i and q < indptr[j + 1] and indices[q] < i:
                    is_near &= excuses(&tolerance, values[q], j, indices[q])
                    q += 1
                if j >= i and q < indptr[j + 1] and indices[q] == i:
                    unmet[j] = q + 1
                    gap = gap - (conj(values[q]) if conjugate else values[q])
                    if gap == 0:
                        continue
                elif j > i:
                    unmet[j] = q
                is_near &= excuses(&tolerance, gap, i, j)
            if not is_near:
                break
    return is_near
