"""Loops over compressed rows.

With a `width`, the matrix acts alike on that many interleaved vectors, as on the components of a
velocity: entry `c` of node `i` is `x[width * i + c]`. Callers pass it as a constant, so that each
width gets a loop of its own.
"""

from libc.stdint cimport int32_t
from scalars cimport index, prefetch, scalar

cdef enum:
    AHEAD = 192  # entries; the ends of short rows keep the processor from reading ahead by itself


cdef inline void multiply_rows(
    const index* indptr, const index* indices, const scalar* data,
    const scalar* x, const scalar* base, scalar* out, Py_ssize_t first, Py_ssize_t stop,
) noexcept nogil:
    """`out = base + A x`; without `base`, just the product."""
    cdef Py_ssize_t i, end, p = indptr[first]
    cdef scalar even, odd
    for i in range(first, stop):
        end = indptr[i + 1]
        prefetch(data + p + AHEAD)
        prefetch(indices + p + AHEAD)
        even = odd = 0
        while p + 1 < end:
            even = even + data[p] * x[indices[p]]
            odd = odd + data[p + 1] * x[indices[p + 1]]
            p += 2
        if p < end:
            even = even + data[p] * x[indices[p]]
            p += 1
        out[i] = base[i] + (even + odd) if base else even + odd


cdef inline void multiply_nodes(
    const int32_t* indptr, const int32_t* indices, const scalar* data, const scalar* x,
    const scalar* base, scalar* out, Py_ssize_t first, Py_ssize_t stop, int width,
) noexcept nogil:
    """Likewise for a width of two or three."""
    cdef Py_ssize_t i, j, p, last = width - 1
    cdef scalar a, u, v, w
    for i in range(first, stop):
        prefetch(data + indptr[i] + AHEAD)
        prefetch(indices + indptr[i] + AHEAD)
        u = v = w = 0
        for p in range(indptr[i], indptr[i + 1]):
            a, j = data[p], width * <Py_ssize_t>indices[p]
            u, v, w = u + a * x[j], v + a * x[j + 1], w + a * x[j + last]
        j = width * i
        if base:
            u, v, w = u + base[j], v + base[j + 1], w + base[j + last]
        out[j], out[j + 1], out[j + last] = u, v, w


cdef inline bint is_passed(Py_ssize_t j, Py_ssize_t origin, int step, size_t done) noexcept nogil:
    """Whether `j` is among the first `done` rows from `origin`. One before it wraps around."""
    return <size_t>(step * (j - origin)) < done


cdef inline Py_ssize_t passed_or(
    Py_ssize_t i, Py_ssize_t j, Py_ssize_t origin, int step, size_t done
) noexcept nogil:
    """`j` if it is passed, and otherwise `i`. On a coarse level a branch could not be predicted."""
    return i + ((j - i) & -<Py_ssize_t>is_passed(j, origin, step, done))


cdef inline void sweep_nodes(
    const int32_t* indptr, const int32_t* indices, const scalar* data, const scalar* x,
    scalar* out, Py_ssize_t first, Py_ssize_t stop, int step, int width,
) noexcept nogil:
    """`out = x + T out`, forwards or with a `step` of -1 backwards. `T` is the entries whose
    columns the sweep has passed. With a width of two, `w` repeats `v`."""
    cdef Py_ssize_t origin = first if step > 0 else stop - 1
    cdef Py_ssize_t done, i, j, p, last = width - 1
    cdef scalar a, u, v, w
    for done in range(stop - first):
        i = origin + step * done
        u, v, w = x[width * i], x[width * i + 1], x[width * i + last]
        for p in range(indptr[i], indptr[i + 1]):
            a, j = data[p], indices[p]
            if is_passed(j, origin, step, done):
                j = width * j
                u, v, w = u + a * out[j], v + a * out[j + 1], w + a * out[j + last]
        out[width * i], out[width * i + 1], out[width * i + last] = u, v, w


cdef inline void sweep_one(
    const int32_t* indptr, const int32_t* indices, const scalar* data, const scalar* x,
    scalar* out, Py_ssize_t first, Py_ssize_t stop, int step,
) noexcept nogil:
    """Likewise for a width of one, where a single sum would wait for each of its terms."""
    cdef Py_ssize_t origin = first if step > 0 else stop - 1
    cdef Py_ssize_t done, i, p, end
    cdef scalar even, odd
    for done in range(stop - first):
        i = origin + step * done
        p, end = indptr[i], indptr[i + 1]
        prefetch(data + p + step * AHEAD)
        prefetch(indices + p + step * AHEAD)
        even, odd, out[i] = x[i], 0, 0
        while p + 1 < end:
            even = even + data[p] * out[passed_or(i, indices[p], origin, step, done)]
            odd = odd + data[p + 1] * out[passed_or(i, indices[p + 1], origin, step, done)]
            p += 2
        even = even + odd
        if p < end:
            even = even + data[p] * out[passed_or(i, indices[p], origin, step, done)]
        out[i] = even
