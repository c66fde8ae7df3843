"""Linear combinations, inner products and changes of precision of tall vectors."""

cimport numpy as cnp
from arrays cimport entries, kind_of
from cython.parallel cimport prange
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t
from scalars cimport Tiles, choose_tiles
from segments cimport MOST_SEGMENTS, TILE_ROWS, boundary, count_segments, subtract, team

import numpy as np

cnp.import_array()

cdef const Tiles* tiles = choose_tiles()

INSTRUCTION_SET = tiles.instruction_set.decode()

cdef enum:
    CACHED_ROWS = 512  # of a few hundred vectors
    LONG = 16  # times the rows of a segment, from which one pass over a vector is worth sharing
    GROUP = 4  # the vectors that `Tiles` takes together


def subtract_combinations(list outputs, cnp.ndarray weights not None, list vectors, int threads):
    """`outputs[l] -= sum(weights[l, j] * vectors[j])`, in one pass over the vectors."""
    cdef Py_ssize_t i, s = len(outputs), k = len(vectors)
    cdef int kind = kind_of(weights)
    cdef void* coefficients = entries(weights, kind, s * k)
    if k == 0 or s == 0:
        return
    cdef Py_ssize_t n = len(outputs[0])
    cdef cnp.ndarray addresses = np.empty(s + k, np.uintp)
    cdef void** table = <void**>cnp.PyArray_DATA(addresses)
    for i, vector in enumerate(outputs + vectors):
        table[i] = entries(<cnp.ndarray?>vector, kind, n)
    with nogil:
        subtract(tiles, kind, n, table + s, k, table, s, coefficients, threads)


def inner_products(list vectors, list others, int threads):
    """`result[l, j] = vectors[j]^H others[l]`, in one pass over both. Neither list is empty."""
    cdef Py_ssize_t i, start, stop, k = len(vectors), s = len(others), n = len(others[0])
    cdef int kind = kind_of(<cnp.ndarray?>others[0])
    cdef cnp.ndarray addresses = np.empty(k + s, np.uintp)
    cdef void** table = <void**>cnp.PyArray_DATA(addresses)
    for i, vector in enumerate(vectors + others):
        table[i] = entries(<cnp.ndarray?>vector, kind, n)
    # Threads share the other vectors and not the rows, so no sum has to be put together.
    cdef cnp.ndarray result = np.zeros((s, k), "dD"[kind // 2])
    cdef double* sums = <double*>cnp.PyArray_DATA(result)
    cdef Py_ssize_t first, last, groups = (s + GROUP - 1) // GROUP
    cdef int crew = team(n * k * s, groups, threads)
    for i in prange(crew, nogil=True, num_threads=crew, schedule="static"):
        first, last = GROUP * (groups * i // crew), min(GROUP * (groups * (i + 1) // crew), s)
        start = 0
        while start < n:
            stop = min(start + CACHED_ROWS, n)
            tiles.dots[kind](
                start, stop - start, table, k, table + k + first, last - first,
                sums + first * k * (1 + kind // 2), k,
            )
            start = stop
    return result


def add_multiple(cnp.ndarray y not None, double complex alpha, cnp.ndarray x not None, int threads):
    """`y += alpha * x`."""
    cdef int kind = kind_of(y)
    cdef Py_ssize_t n = cnp.PyArray_SIZE(y)
    cdef void* target = entries(y, kind, n)
    cdef void* source = entries(x, kind, n)
    cdef float[2] single = [<float>-alpha.real, <float>-alpha.imag]
    cdef double[2] wide = [-alpha.real, -alpha.imag]
    cdef void* weight = <void*>wide if kind % 2 else <void*>single
    with nogil:
        subtract(tiles, kind, n, &source, 1, &target, 1, weight, threads)


def divide(cnp.ndarray x not None, double divisor, cnp.ndarray out not None, int threads):
    """`out = x / divisor`, in double precision, so that the divisor may be beyond single."""
    cdef int kind = kind_of(x)
    cdef Py_ssize_t s, n = cnp.PyArray_SIZE(x)
    cdef void* parts = entries(x, kind, n)
    cdef void* result = entries(out, kind, n)
    if not cnp.PyArray_ISWRITEABLE(out):
        raise ValueError("the vector is read-only")
    n *= 1 + kind // 2
    cdef Py_ssize_t segments = count_segments(n // LONG)
    threads = team(n, segments, threads)
    with nogil:
        if threads == 1:  # even a team of one takes a microsecond to start
            divide_part(kind, parts, divisor, result, 0, n)
        else:
            for s in prange(segments, num_threads=threads, schedule="static"):
                divide_part(
                    kind, parts, divisor, result, boundary(n, s, segments),
                    boundary(n, s + 1, segments),
                )


cdef void divide_part(
    int kind, void* x, double divisor, void* out, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef Py_ssize_t i
    if kind % 2:
        for i in range(start, stop):
            (<double*>out)[i] = (<double*>x)[i] / divisor
    else:
        for i in range(start, stop):
            (<float*>out)[i] = <float>((<float*>x)[i] / divisor)


def narrow(
    const double[::1] x, const int32_t[::1] order, const double[::1] scales, double factor,
    float[::1] out, int threads,
):
    """`out = x[order] * scales * factor`. Returns the sum of the sizes, before they are rounded."""
    cdef Py_ssize_t i, s, n = out.shape[0], segments = count_segments(n)
    cdef double value, total
    sums = np.empty(segments)
    cdef double[::1] totals = sums
    for s in prange(segments, nogil=True, num_threads=team(n, segments, threads)):
        total = 0
        for i in range(boundary(n, s, segments), boundary(n, s + 1, segments)):
            value = x[order[i]] * scales[i] * factor
            out[i] = <float>value
            total = total + fabs(value)
        totals[s] = total
    return float(sums.sum())


def widen(
    const float[::1] x, const int32_t[::1] order, double factor, double[::1] out, int threads
):
    """`out = x[order] * factor`."""
    cdef Py_ssize_t i, n = out.shape[0]
    for i in prange(n, nogil=True, num_threads=team(n, count_segments(n), threads)):
        out[i] = x[order[i]] * factor


def are_finite(cnp.ndarray x not None, double least=0):
    """And whether each real or imaginary part has at least that size."""
    cdef int kind = kind_of(x)
    cdef Py_ssize_t i, n = cnp.PyArray_SIZE(x)
    cdef void* parts = entries(x, kind, n)
    cdef double size, others = 0
    n *= 1 + kind // 2
    with nogil:
        for i in range(n if kind % 2 else 0):
            size = fabs((<double*>parts)[i])
            others = others if (size >= least) & (size < INFINITY) else 1
        for i in range(0 if kind % 2 else n):
            size = fabs((<float*>parts)[i])
            others = others if (size >= least) & (size < INFINITY) else 1
    return not others


def dot(cnp.ndarray x not None, cnp.ndarray y not None, int threads=1):
    """`x^H y`, unscaled: it may overflow or underflow."""
    cdef int kind = kind_of(x)
    cdef Py_ssize_t s, n = cnp.PyArray_SIZE(x), segments = count_segments(n // LONG)
    cdef void* left = entries(x, kind, n)
    cdef void* right = entries(y, kind, n)
    cdef double complex[MOST_SEGMENTS] sums
    cdef double complex total = 0
    with nogil:
        if segments == 1:
            total = part_of_dot(kind, left, right, 0, n)
        else:
            for s in prange(segments, num_threads=threads, schedule="static"):
                sums[s] = part_of_dot(
                    kind, left, right, boundary(n, s, segments), boundary(n, s + 1, segments)
                )
            for s in range(segments):
                total = total + sums[s]
    return total.real if kind < 2 else total


cdef double complex part_of_dot(
    int kind, void* x, void* y, Py_ssize_t start, Py_ssize_t stop
) noexcept nogil:
    cdef double complex total = 0
    while start < stop:
        tiles.dots[kind](start, min(<Py_ssize_t>TILE_ROWS, stop - start), &x, 1, &y, 1, &total, 1)
        start += TILE_ROWS
    return total
