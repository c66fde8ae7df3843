"""The residual of some rows of a sparse system, judged row by row in the pass that computes it."""

cimport numpy as cnp
from arrays cimport entries, kind_of
from cython.parallel cimport prange
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t
from scalars cimport PARALLEL_WORK, floatcomplex, prefetch, scalar

import numpy as np

cnp.import_array()

cdef enum:
    ROWS = 1024  # whose entries stay in cache from one right-hand side to the next
    AHEAD = 192  # entries; the ends of short rows keep the processor from reading ahead by itself
    SUMS = 4


cdef struct Block:
    const int32_t* indptr
    const int32_t* indices
    void* values
    void** unknowns  # for each right-hand side


cdef inline double magnitude(scalar a) noexcept nogil:
    """Of a complex number, up to the root of two too large."""
    if scalar is float or scalar is double:
        return fabs(a)
    else:
        return fabs(a.real) + fabs(a.imag)


cdef inline double square(scalar a) noexcept nogil:
    if scalar is float or scalar is double:
        return <double>a * a
    else:
        return <double>a.real * a.real + <double>a.imag * a.imag


cdef inline void add_terms(
    const Block* block, const scalar* x, Py_ssize_t top, Py_ssize_t count, scalar* r, double* s
) noexcept nogil:
    cdef const scalar* values = <const scalar*>block.values
    cdef const int32_t* indices = block.indices
    cdef Py_ssize_t i, end, p = block.indptr[top]
    cdef scalar term, total
    cdef double size
    if p == block.indptr[top + count]:
        return
    for i in range(count):
        end, total, size = block.indptr[top + i + 1], r[i], s[i]
        prefetch(values + p + AHEAD)
        prefetch(indices + p + AHEAD)
        while p < end:
            term = values[p] * x[indices[p]]
            total, size = total + term, size + magnitude(term)
            p += 1
        r[i], s[i] = total, size


cdef void judge(
    const Block* blocks, int block_count, Py_ssize_t column, const scalar* d, Py_ssize_t count,
    Py_ssize_t top, double* sums,
) noexcept nogil:
    cdef scalar r[ROWS]
    cdef double s[ROWS]
    cdef double residuals = 0, errors = 0, loads = 0, sizes = 0, weight
    cdef Py_ssize_t i
    for i in range(count):
        r[i], s[i] = -d[top + i], magnitude(d[top + i])
    for i in range(block_count):
        add_terms(blocks + i, <const scalar*>blocks[i].unknowns[column], top, count, r, s)
    for i in range(count):
        weight = 1 / (s[i] * s[i]) if s[i] else 0
        residuals += square(r[i])
        errors += square(r[i]) * weight
        loads += square(d[top + i]) * weight
        sizes += s[i] * s[i]
    sums[0], sums[1], sums[2], sums[3] = residuals, errors, loads, sizes


cdef void judge_all(
    const Block* blocks, int block_count, void** rhs, Py_ssize_t columns, Py_ssize_t rows,
    double* sums, int threads, const scalar* _,
) noexcept nogil:
    cdef Py_ssize_t part, c
    for part in prange((rows + ROWS - 1) // ROWS, num_threads=threads, schedule="static"):
        for c in range(columns):
            judge(
                blocks, block_count, c, <const scalar*>rhs[c],
                min(<Py_ssize_t>ROWS, rows - part * ROWS), part * ROWS,
                sums + SUMS * (part * columns + c),
            )


def norms(list terms, list rhs, int threads):
    """With `r` the sum of the terms less `d`, and `s` that of all their magnitudes: for each `d` in
    `rhs`, the norms of `r`, `r / s`, `d / s` and `s`. They do not depend on `threads`, and are not
    finite if a square leaves the range of doubles.

    Each of at most two terms is `(indptr, indices, values, width, unknowns)`: validated compressed
    rows with 32-bit indices, and for each `d` a vector of that width.
    """
    cdef Py_ssize_t c, i, columns = len(rhs), rows = len(rhs[0]), work = rows
    cdef int kind = kind_of(<cnp.ndarray?>rhs[0]), count = len(terms)
    cdef const int32_t[::1] indptr, indices
    cdef Block blocks[2]
    if count > 2:
        raise ValueError("a row has at most two blocks")
    cdef cnp.ndarray addresses = np.empty(3 * columns, np.uintp)
    cdef void** table = <void**>cnp.PyArray_DATA(addresses)
    for c in range(columns):
        table[c] = entries(<cnp.ndarray?>rhs[c], kind, rows)
    for i in range(count):
        indptr, indices, values, width, unknowns = terms[i]
        if indptr.shape[0] != rows + 1:
            raise ValueError("a block does not have the rows of the right-hand side")
        blocks[i].indptr = &indptr[0]
        blocks[i].indices = &indices[0] if indices.shape[0] else NULL
        blocks[i].values = entries(<cnp.ndarray?>values, kind, indices.shape[0])
        blocks[i].unknowns = table + (i + 1) * columns
        for c in range(columns):
            blocks[i].unknowns[c] = entries(<cnp.ndarray?>unknowns[c], kind, width)
        work += indices.shape[0]
    cdef cnp.ndarray parts = np.zeros(max((rows + ROWS - 1) // ROWS, 1) * columns * SUMS)
    cdef double* sums = <double*>cnp.PyArray_DATA(parts)
    threads = threads if work * columns >= PARALLEL_WORK else 1
    with nogil:
        if kind == 0:
            judge_all(blocks, count, table, columns, rows, sums, threads, <float*>NULL)
        elif kind == 1:
            judge_all(blocks, count, table, columns, rows, sums, threads, <double*>NULL)
        elif kind == 2:
            judge_all(blocks, count, table, columns, rows, sums, threads, <floatcomplex*>NULL)
        else:
            judge_all(blocks, count, table, columns, rows, sums, threads, <double complex*>NULL)
    for i in range(SUMS * columns, cnp.PyArray_SIZE(parts)):
        sums[i % (SUMS * columns)] += sums[i]
    return [[sqrt(sums[SUMS * c + i]) for i in range(SUMS)] for c in range(columns)]
