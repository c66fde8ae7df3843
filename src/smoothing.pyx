"""Passes over the compressed rows of a multigrid level, while it is set up."""

from libc.math cimport fabs, hypot
from libc.stdint cimport int32_t
from libc.stdlib cimport labs

import numpy as np

ctypedef fused wide:
    double
    double complex


cdef inline double size_of(wide a) noexcept nogil:
    if wide is double:
        return fabs(a)
    else:
        return hypot(a.real, a.imag)


def within_components(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] values,
    const int32_t[::1] labels,
):
    """The entries that join unknowns of one label, as `values, indices, indptr`.

    An unknown with a negative label is joined to nothing but itself.
    """
    arrays = np.empty_like(values), np.empty_like(indices), np.zeros_like(indptr)
    cdef double[::1] kept = arrays[0]
    cdef int32_t[::1] columns = arrays[1]
    cdef int32_t[::1] starts = arrays[2]
    cdef int32_t i, j, p, count = 0
    with nogil:
        for i in range(indptr.shape[0] - 1):
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                kept[count], columns[count] = values[p], j
                count += (i == j) | ((labels[i] == labels[j]) & (labels[i] >= 0))
            starts[i + 1] = count
    return arrays[0][:count], arrays[1][:count], arrays[2]


def sums_by_part(
    const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values,
    const int32_t[::1] stripes,
):
    """Of each row's magnitudes: left of the diagonal in its stripe, right of it, and outside."""
    result = np.zeros((3, indptr.shape[0] - 1))
    cdef double[:, ::1] sums = result
    cdef double left, right, outside, size
    cdef int32_t i, j, p, s
    with nogil:
        for s in range(stripes.shape[0] - 1):
            for i in range(stripes[s], stripes[s + 1]):
                left = right = outside = 0
                for p in range(indptr[i], indptr[i + 1]):
                    j, size = indices[p], size_of(values[p])
                    if not stripes[s] <= j < stripes[s + 1]:
                        outside += size
                    else:
                        left += size * (j < i)
                        right += size * (j > i)
                sums[0, i], sums[1, i], sums[2, i] = left, right, outside
    return result


def remainder(
    const int32_t[::1] indptr, const int32_t[::1] indices, const wide[::1] values,
    const wide[::1] scales, const wide[::1] diagonal, const int32_t[::1] stripes, int side,
):
    """What a sweep leaves of the matrix, times `-scales`, as `values, indices, indptr`.

    That is the entries outside their row's stripe, those inside it on this `side` of the diagonal
    (-1 or 1), and the given `diagonal` where it is not zero. The one nearest to the diagonal goes
    last in its row, since a sweep has to wait for the unknown that it multiplies.
    """
    cdef int32_t n = indptr.shape[0] - 1, room = indices.shape[0] + 1
    arrays = np.empty(room, np.asarray(values).dtype), np.empty(room, np.int32)
    first_entries = np.zeros(n + 1, np.int32)
    cdef wide[::1] kept = arrays[0]
    cdef int32_t[::1] columns = arrays[1]
    cdef int32_t[::1] starts = first_entries
    cdef int32_t i, j, p, s, nearest, count = 0
    with nogil:
        for s in range(stripes.shape[0] - 1):
            for i in range(stripes[s], stripes[s + 1]):
                for p in range(indptr[i], indptr[i + 1]):
                    columns[count] = j = indices[p]
                    if j == i:
                        kept[count] = -scales[i] * diagonal[i]
                        count += diagonal[i] != 0
                    else:
                        kept[count] = -scales[i] * values[p]
                        count += (side * (j - i) > 0) | (j < stripes[s]) | (j >= stripes[s + 1])
                nearest = starts[i]
                for p in range(starts[i] + 1, count):
                    if labs(columns[p] - i) < labs(columns[nearest] - i):
                        nearest = p
                if nearest < count:
                    kept[nearest], kept[count - 1] = kept[count - 1], kept[nearest]
                    columns[nearest], columns[count - 1] = columns[count - 1], columns[nearest]
                starts[i + 1] = count
    return arrays[0][:count], arrays[1][:count], first_entries
