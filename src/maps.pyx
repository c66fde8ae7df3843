"""Compiled linear maps, which compose and run without the GIL.

A map that owns scratch space belongs to one solve at a time.
"""

cimport cython
cimport numpy as cnp
from arrays cimport entries
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memset
from scalars cimport (
    BLOCK, GENERAL, PARALLEL_WORK, SYMMETRIC, Symmetry, Tiles, choose_tiles, conj, floatcomplex,
    index, scalar,
)
from substitution cimport (
    Crew, Substitution, adjoint_product, backward, clear, divide_by_pivots, forward
)

import numpy as np

cnp.import_array()

cdef const Tiles* tiles = choose_tiles()

cdef enum:
    SPACING = 16  # entries between the scratch spaces of threads, which must not share a cache line

cdef enum Variant:
    SPARSE, DENSE, SOLVE, CHAIN, BORDERED

cdef extern from *:
    """
    #ifdef _OPENMP
    #define GPMR_OPENMP 1
    #else
    #define GPMR_OPENMP 0
    #endif
    """
    bint GPMR_OPENMP

OPENMP = GPMR_OPENMP

cdef tuple DTYPES = tuple(map(np.dtype, "fdFD"))


cdef void* address(cnp.ndarray array, dtype) except? NULL:
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"expected a contiguous array of {dtype}")
    return cnp.PyArray_DATA(array)


cdef class Kernel:
    """`out = map(x)`."""

    cdef object dtype
    cdef Py_ssize_t rows, columns
    cdef Variant variant
    cdef int scalar_kind
    cdef object arrays  # owns the memory behind a subclass's pointers

    cdef describe(self, Variant variant, Py_ssize_t rows, Py_ssize_t columns, dtype):
        self.variant = variant
        self.rows = rows
        self.columns = columns
        self.dtype = dtype
        self.scalar_kind = DTYPES.index(dtype)


cdef void run(Kernel f, const scalar* x, scalar* out, int threads) noexcept nogil:
    """Dispatches by hand, since Cython cannot override a fused method."""
    if f.variant == SPARSE:
        (<Sparse>f).multiply(x, out, threads)
    elif f.variant == DENSE:
        (<Dense>f).multiply(x, out, threads)
    elif f.variant == SOLVE:
        (<Solve>f).multiply(x, out, threads)
    elif f.variant == CHAIN:
        (<Chain>f).multiply(x, out, threads)
    else:
        (<Bordered>f).multiply(x, out, threads)


cdef void run_untyped(Kernel f, void* x, void* out, int threads) noexcept nogil:
    if f.scalar_kind == 0:
        run(f, <const float*>x, <float*>out, threads)
    elif f.scalar_kind == 1:
        run(f, <const double*>x, <double*>out, threads)
    elif f.scalar_kind == 2:
        run(f, <const floatcomplex*>x, <floatcomplex*>out, threads)
    else:
        run(f, <const double complex*>x, <double complex*>out, threads)


def apply(Kernel f not None, cnp.ndarray x not None, cnp.ndarray out not None, int threads):
    """`out = f(x)`."""
    cdef void* source = entries(x, f.scalar_kind, f.columns)
    cdef void* target = entries(out, f.scalar_kind, f.rows)
    with nogil:
        run_untyped(f, source, target, threads)


def apply_both(
    Kernel f not None, cnp.ndarray x not None, cnp.ndarray fx not None,
    Kernel g not None, cnp.ndarray y not None, cnp.ndarray gy not None,
):
    """`fx = f(x)` and `gy = g(y)`, on a thread each."""
    cdef int half
    cdef void* first = entries(x, f.scalar_kind, f.columns)
    cdef void* first_out = entries(fx, f.scalar_kind, f.rows)
    cdef void* second = entries(y, g.scalar_kind, g.columns)
    cdef void* second_out = entries(gy, g.scalar_kind, g.rows)
    for half in prange(2, nogil=True, num_threads=2, schedule="static"):
        if half == 0:
            run_untyped(f, first, first_out, 1)
        else:
            run_untyped(g, second, second_out, 1)


def call_on_threads(function, int threads):
    """Call `function(0)` on this thread, and `function(i)` on others of the kernels' pool.

    It must not raise. A Python thread would compete with the pool's idle spinning.
    """
    cdef int i
    for i in prange(threads, nogil=True, num_threads=threads, schedule="static"):
        with gil:
            function(i)


cdef void csr_rows(
    const index* indptr, const index* indices, const scalar* data,
    const scalar* x, scalar* out, Py_ssize_t first, Py_ssize_t stop,
) noexcept nogil:
    cdef Py_ssize_t i, end, p = indptr[first]
    cdef scalar even, odd
    for i in range(first, stop):
        end = indptr[i + 1]
        even = odd = 0
        while p + 1 < end:
            even = even + data[p] * x[indices[p]]
            odd = odd + data[p + 1] * x[indices[p + 1]]
            p += 2
        if p < end:
            even = even + data[p] * x[indices[p]]
            p += 1
        out[i] = even + odd


cdef Py_ssize_t row_at(const index* indptr, Py_ssize_t rows, int part, int parts) noexcept nogil:
    """The row where part `part` starts, when rows plus entries are shared out evenly."""
    cdef Py_ssize_t middle, low = 0, high = rows
    cdef Py_ssize_t work = (<Py_ssize_t>indptr[rows] + rows) * part // parts
    while low < high:
        middle = (low + high) // 2
        if indptr[middle] + middle < work:
            low = middle + 1
        else:
            high = middle
    return low


cdef void csr_product(
    const index* indptr, const index* indices, const scalar* data, Py_ssize_t rows,
    const scalar* x, scalar* out, int threads,
) noexcept nogil:
    cdef int part
    if threads == 1 or indptr[rows] + rows < PARALLEL_WORK:
        csr_rows(indptr, indices, data, x, out, 0, rows)
        return
    for part in prange(threads, num_threads=threads, schedule="static"):
        csr_rows(
            indptr, indices, data, x, out,
            row_at(indptr, rows, part, threads), row_at(indptr, rows, part + 1, threads),
        )


@cython.final
cdef class Sparse(Kernel):
    """A CSR matrix whose indices have been validated."""

    cdef void* indptr
    cdef void* indices
    cdef void* data
    cdef bint wide

    def __init__(self, shape, indptr, indices, data):
        self.describe(SPARSE, shape[0], shape[1], data.dtype)
        self.wide = indptr.dtype == np.int64
        self.indptr = address(indptr, np.int64 if self.wide else np.int32)
        self.indices = address(indices, indptr.dtype)
        self.data = address(data, data.dtype)
        self.arrays = indptr, indices, data

    cdef void multiply(self, const scalar* x, scalar* out, int threads) noexcept nogil:
        cdef const scalar* data = <const scalar*>self.data
        if self.wide:
            csr_product(
                <int64_t*>self.indptr, <int64_t*>self.indices, data, self.rows, x, out, threads
            )
        else:
            csr_product(
                <int32_t*>self.indptr, <int32_t*>self.indices, data, self.rows, x, out, threads
            )


@cython.final
cdef class Dense(Kernel):
    """A dense matrix, on the kernels' own threads and not on a second pool in BLAS."""

    cdef void* conjugated

    def __init__(self, matrix):
        self.describe(DENSE, matrix.shape[0], matrix.shape[1], matrix.dtype)
        self.arrays = np.ascontiguousarray(matrix.conj() if matrix.dtype.kind == "c" else matrix)
        self.conjugated = address(self.arrays, matrix.dtype)

    cdef void multiply(self, const scalar* x, scalar* out, int threads) noexcept nogil:
        cdef Py_ssize_t i, n = self.columns
        if self.rows * n < 4 * PARALLEL_WORK:
            threads = 1
        for i in prange(0, self.rows, BLOCK, num_threads=threads, schedule="static"):
            adjoint_product(
                tiles, <const scalar*>self.conjugated + i * n, n, n,
                min(<Py_ssize_t>BLOCK, self.rows - i), x, out + i,
            )


@cython.final
cdef class Triangle:
    """The `active` panels of a lower triangular matrix. See `Panels` in `_factors/lu.py`."""

    cdef Substitution plan
    cdef object values, arrays
    cdef Py_ssize_t order, slots, tallest

    def __init__(self, panels, values, active, first_active, is_busy):
        """The active panels of each task start at `first_active`; a busy wave is worth sharing."""
        self.values, self.arrays = values, (panels, active, first_active, is_busy)
        self.order, self.slots = panels.size, len(panels.shared_rows)
        self.tallest = panels.tallest
        self.plan = Substitution(
            tiles, self.order, len(is_busy), address(values, values.dtype),
            <int32_t*>address(panels.first_column, np.int32),
            <int64_t*>address(panels.first_row, np.int64),
            <int32_t*>address(panels.below, np.int32),
            <int64_t*>address(panels.first_value, np.int64),
            <int32_t*>address(panels.first_task, np.int32),
            <int32_t*>address(panels.first_slot, np.int32),
            <int32_t*>address(panels.shared_rows, np.int32),
            <int32_t*>address(active, np.int32),
            <int32_t*>address(first_active, np.int32),
            <uint8_t*>address(is_busy, np.bool_),
        )


cdef inline scalar scaled(scalar a, double factor) noexcept nogil:
    if scalar is float or scalar is double:
        return <scalar>(a * factor)
    else:
        a.real = a.real * factor
        a.imag = a.imag * factor
        return a


@cython.final
cdef class Solve(Kernel):
    """Scale and scatter to `inputs`, solve with `L` and `upper^H`, gather `outputs` and scale.

    `lower` holds the panels that `inputs` reach, `upper` those that `outputs` need. Between them
    comes `middle`, the inverse of D, unless the symmetry is general.
    """

    cdef Triangle lower, upper
    cdef const int32_t[::1] inputs
    cdef const int32_t[::1] outputs
    cdef const double[::1] input_scale
    cdef const double[::1] output_scale
    cdef Symmetry symmetry
    cdef void* middle
    cdef void* work
    cdef Py_ssize_t length, tallest
    cdef int most_threads

    def __init__(
        self, Triangle lower, Triangle upper, inputs, outputs, input_scale, output_scale,
        Symmetry symmetry, middle, int most_threads,
    ):
        self.describe(SOLVE, len(outputs), len(inputs), lower.values.dtype)
        self.lower, self.upper, self.inputs, self.outputs = lower, upper, inputs, outputs
        self.input_scale, self.output_scale = input_scale, output_scale
        self.symmetry, self.most_threads = symmetry, most_threads
        self.length = lower.order + max(lower.slots, upper.slots)
        self.tallest = max(lower.tallest, upper.tallest) + SPACING
        work = np.zeros(self.length + most_threads * self.tallest, self.dtype)
        self.arrays = work, middle
        self.work, self.middle = address(work, upper.values.dtype), address(middle, self.dtype)

    cdef void multiply(self, const scalar* x, scalar* out, int threads) noexcept nogil:
        cdef scalar* work = <scalar*>self.work
        cdef Crew crew = Crew(min(threads, self.most_threads), work + self.length, self.tallest)
        cdef Py_ssize_t i
        if self.columns < self.lower.order:
            clear(&self.lower.plan, work)
            clear(&self.upper.plan, work)
        for i in range(self.columns):
            work[self.inputs[i]] = scaled(x[i], self.input_scale[i])
        forward(&self.lower.plan, work, crew)
        if self.symmetry != GENERAL:
            divide_by_pivots(&self.lower.plan, self.symmetry, <const scalar*>self.middle, work)
        backward(&self.upper.plan, work, crew)
        for i in range(self.rows):
            out[i] = scaled(work[self.outputs[i]], self.output_scale[i])
            if self.symmetry == SYMMETRIC:
                out[i] = conj(out[i])


@cython.final
cdef class Chain(Kernel):
    """`second(first(x))`."""

    cdef Kernel first, second
    cdef void* between

    def __init__(self, Kernel first, Kernel second):
        if first.rows != second.columns or first.dtype != second.dtype:
            raise ValueError("the maps do not compose")
        self.describe(CHAIN, second.rows, first.columns, first.dtype)
        self.first = first
        self.second = second
        self.arrays = np.empty(first.rows, first.dtype)
        self.between = address(self.arrays, first.dtype)

    cdef void multiply(self, const scalar* x, scalar* out, int threads) noexcept nogil:
        run(self.first, x, <scalar*>self.between, threads)
        run(self.second, <const scalar*>self.between, out, threads)


@cython.final
cdef class Bordered(Kernel):
    """The matrix `[inner column; 0 0]`."""

    cdef Kernel inner
    cdef void* column

    def __init__(self, Kernel inner, column):
        if column.shape != (inner.rows,):
            raise ValueError("the column does not match the map")
        self.describe(BORDERED, inner.rows + 1, inner.columns + 1, inner.dtype)
        self.inner = inner
        self.arrays = column
        self.column = address(column, inner.dtype)

    cdef void multiply(self, const scalar* x, scalar* out, int threads) noexcept nogil:
        cdef Py_ssize_t i
        cdef const scalar* column = <const scalar*>self.column
        cdef scalar last = x[self.columns - 1]
        run(self.inner, x, out, threads)
        for i in range(self.rows - 1):
            out[i] = out[i] + column[i] * last
        memset(out + self.rows - 1, 0, sizeof(scalar))
