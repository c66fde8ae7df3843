"""Passes over the compressed rows of a multigrid level, while it is set up.

A matrix is returned as SciPy takes it: `values, indices, indptr`. The first two may be longer.
"""

from libc.math cimport fabs, hypot
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport labs
from scalars cimport wide

import numpy as np


cdef inline double size_of(wide a) noexcept nogil:
    if wide is double:
        return fabs(a)
    else:
        return hypot(a.real, a.imag)


cdef inline double real_part(wide a) noexcept nogil:
    if wide is double:
        return a
    else:
        return a.real


def count_products(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] starts
):
    """The multiply-adds for each of the rows that `indptr` spans, in a product with a matrix."""
    result = np.zeros(indptr.shape[0] - 1, np.int64)
    cdef int64_t[::1] counts = result
    cdef int64_t count
    cdef Py_ssize_t i, p
    with nogil:
        for i in range(counts.shape[0]):
            count = 0
            for p in range(indptr[i], indptr[i + 1]):
                count += starts[indices[p] + 1] - starts[indices[p]]
            counts[i] = count
    return result


def multiply(
    const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values,
    const int32_t[::1] starts, const int32_t[::1] columns, const wide[::1] others, int32_t width,
    Py_ssize_t most,
):
    """The product of the rows that `indptr` spans with a matrix of this many columns. It must be
    known to have at `most` so many entries."""
    cdef Py_ssize_t i, p, q, slot, first, count = 0, n = indptr.shape[0] - 1
    cdef Py_ssize_t room = most + 1
    dtype = np.asarray(values).dtype
    arrays = np.empty(room, dtype), np.empty(room, np.int32), np.zeros(n + 1, np.int32)
    cdef wide[::1] sums = arrays[0]
    cdef int32_t[::1] found = arrays[1]
    cdef int32_t[::1] ends = arrays[2]
    cdef int32_t[::1] slot_of = np.full(width, -1, np.int32)
    cdef wide factor
    cdef bint is_new
    with nogil:
        for i in range(n):
            first = count
            for p in range(indptr[i], indptr[i + 1]):
                factor = values[p]
                for q in range(starts[indices[p]], starts[indices[p] + 1]):
                    # Whether a column is new cannot be predicted, so there is no branch on it.
                    sums[count], found[count], slot = 0, columns[q], slot_of[columns[q]]
                    is_new = slot < first
                    slot_of[columns[q]] = slot = slot + is_new * (count - slot)
                    sums[slot] = sums[slot] + factor * others[q]
                    count += is_new
            ends[i + 1] = count
    return arrays


def scaled(
    const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values,
    const wide[::1] rows, const wide[::1] columns,
):
    """The values, times the scales of their rows, and of their columns unless those are None."""
    result = np.empty_like(values)
    cdef wide[::1] out = result
    cdef bint has_columns = columns is not None
    cdef Py_ssize_t i, p
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for p in range(indptr[i], indptr[i + 1]):
                out[p] = rows[i] * (values[p] * columns[indices[p]] if has_columns else values[p])
    return result


def within_components(
    const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values,
    const wide[::1] scales, const int32_t[::1] labels,
):
    """The real parts of the entries that join unknowns of one label, with their rows scaled.

    An unknown with a negative label is joined to nothing but itself.
    """
    arrays = np.empty(values.shape[0]), np.empty_like(indices), np.zeros_like(indptr)
    cdef double[::1] kept = arrays[0]
    cdef int32_t[::1] columns = arrays[1]
    cdef int32_t[::1] starts = arrays[2]
    cdef int32_t i, j, p, count = 0
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                kept[count], columns[count] = real_part(scales[i] * values[p]), j
                count += (i == j) | ((labels[i] == labels[j]) & (labels[i] >= 0))
            starts[i + 1] = count
    return arrays


def squared_strengths(
    const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values,
    const double[::1] scales,
):
    """The squared magnitudes of the entries, once the rows and the columns have these scales."""
    result = np.empty(values.shape[0], np.float32)
    cdef float[::1] squares = result
    cdef double size
    cdef int32_t i, p
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for p in range(indptr[i], indptr[i + 1]):
                size = size_of(values[p]) * scales[i] * scales[indices[p]]
                squares[p] = size * size
    return result


def to_jacobi_step(
    const int32_t[::1] indptr, const int32_t[::1] indices, double[::1] values,
    const double[::1] row_sums, double damping,
):
    """Turn `A` into `I - damping A / d`, once its diagonal `d` is such as to give these sums."""
    cdef int32_t i, p
    cdef double diagonal, scale
    with nogil:
        for i in range(indptr.shape[0] - 1):
            diagonal = row_sums[i]
            for p in range(indptr[i], indptr[i + 1]):
                diagonal -= values[p] * (indices[p] != i)
            scale = -damping / diagonal if diagonal > 0 else 0
            for p in range(indptr[i], indptr[i + 1]):
                values[p] = 1 - damping if indices[p] == i else scale * values[p]


def sums_by_part(
    const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values,
    const int32_t[::1] stripes, double[:, ::1] sums, wide[::1] diagonal,
):
    """Of the magnitudes in each row of these stripes: left of the diagonal in its own stripe, right
    of it, and outside. And the diagonal itself."""
    cdef double left, right, both, size
    cdef int32_t i, j, p, s, first, stop
    with nogil:
        for s in range(stripes.shape[0] - 1):
            first, stop = stripes[s], stripes[s + 1]
            for i in range(first, stop):
                left = right = both = 0
                diagonal[i] = 0
                for p in range(indptr[i], indptr[i + 1]):
                    j = indices[p]
                    if j == i:
                        diagonal[i] = values[p]
                        continue
                    size = size_of(values[p])
                    left += size * ((first <= j) & (j < i))
                    right += size * ((i < j) & (j < stop))
                    both += size
                sums[0, i], sums[1, i], sums[2, i] = left, right, both - left - right


def remainder(
    const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values,
    const wide[::1] scales, const wide[::1] diagonal, const int32_t[::1] stripes, int side,
):
    """What a sweep leaves of the matrix, times `-scales`.

    That is the entries outside their row's stripe, those inside it on this `side` of the diagonal
    (-1 or 1), and the given `diagonal` where it is not zero. The one nearest to the diagonal goes
    last in its row, since a sweep has to wait for the unknown that it multiplies.
    """
    cdef int32_t n = indptr.shape[0] - 1, room = indices.shape[0] + n + 1
    dtype = np.asarray(values).dtype
    arrays = np.empty(room, dtype), np.empty(room, np.int32), np.zeros(n + 1, np.int32)
    cdef wide[::1] kept = arrays[0]
    cdef int32_t[::1] columns = arrays[1]
    cdef int32_t[::1] starts = arrays[2]
    cdef int32_t i, j, p, s, first, stop, nearest, count = 0
    cdef wide scale
    with nogil:
        for s in range(stripes.shape[0] - 1):
            first, stop = stripes[s], stripes[s + 1]
            for i in range(first, stop):
                scale, nearest = -scales[i], count
                kept[count], columns[count] = scale * diagonal[i], i
                count += diagonal[i] != 0
                for p in range(indptr[i], indptr[i + 1]):
                    j = indices[p]
                    kept[count], columns[count] = scale * values[p], j
                    count += (side * (j - i) > 0) | (j < first) | (j >= stop)
                for p in range(starts[i] + 1, count):
                    nearest = p if labs(columns[p] - i) < labs(columns[nearest] - i) else nearest
                if nearest < count:
                    kept[nearest], kept[count - 1] = kept[count - 1], kept[nearest]
                    columns[nearest], columns[count - 1] = columns[count - 1], columns[nearest]
                starts[i + 1] = count
    return arrays
