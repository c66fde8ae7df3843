"""Compiled linear maps, which compose and run without the GIL.

A map that owns scratch space belongs to one solve at a time.
"""

cimport cython
cimport numpy as cnp
from arrays cimport entries
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset
from scalars cimport (
    BLOCK, PARALLEL_WORK, Tiles, choose_tiles, conj, floatcomplex, index, kind, narrowed, scalar
)

import numpy as np

cnp.import_array()

cdef const Tiles* tiles = choose_tiles()

PANEL_WIDTH = BLOCK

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
        (<Solve>f).multiply(x, out)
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


def call_both(first, second):
    """Call `first` on this thread and `second` on another of the kernels' pool.

    Neither may raise. A Python thread would compete with the pool's idle spinning.
    """
    cdef int half
    for half in prange(2, nogil=True, num_threads=2, schedule="static"):
        with gil:
            (second if half else first)()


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


cdef void adjoint_product(
    const scalar* columns, Py_ssize_t ld, Py_ssize_t n, Py_ssize_t width,
    const scalar* x, scalar* out,
) noexcept nogil:
    """`out[j] = columns[j]^H x` for at most BLOCK columns, `ld` apart."""
    cdef void* table[BLOCK]
    cdef double sums[2 * BLOCK]
    cdef Py_ssize_t j
    for j in range(width):
        table[j] = <void*>(columns + j * ld)
        sums[2 * j] = sums[2 * j + 1] = 0
    tiles.dots[kind(x)](0, n, table, width, <void**>&x, 1, sums, width)
    for j in range(width):
        out[j] = narrowed(sums, j, x)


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
                <const scalar*>self.conjugated + i * n, n, n,
                min(<Py_ssize_t>BLOCK, self.rows - i), x, out + i,
            )


@cython.final
cdef class Triangle:
    """Some panels of a lower triangular matrix T, in the layout of panels.pyx."""

    cdef const int32_t[::1] first_column
    cdef const int64_t[::1] first_row
    cdef const int32_t[::1] below
    cdef const int64_t[::1] first_value
    cdef const int32_t[::1] active
    cdef object values
    cdef void* data

    def __init__(self, first_column, first_row, below, first_value, values, active):
        self.first_column = first_column
        self.first_row = first_row
        self.below = below
        self.first_value = first_value
        self.active = active
        self.values = values
        self.data = address(values, values.dtype)

    cdef void clear(self, scalar* x) noexcept nogil:
        cdef Py_ssize_t a, j
        for a in range(self.active.shape[0]):
            for j in range(self.first_column[self.active[a]],
                           self.first_column[self.active[a] + 1]):
                x[j] = 0

    cdef void forward(self, scalar* x, scalar* scratch) noexcept nogil:
        """Solve `T x = x`."""
        cdef Py_ssize_t a, p, i, j, width, height, ld, top
        cdef const scalar* panel
        cdef scalar* own
        cdef scalar total
        cdef void* table[BLOCK]
        for a in range(self.active.shape[0]):
            p = self.active[a]
            own = x + self.first_column[p]
            width = self.first_column[p + 1] - self.first_column[p]
            top = self.first_row[p]
            height = self.first_row[p + 1] - top
            ld = width + height
            panel = <const scalar*>self.data + self.first_value[p]
            for j in range(width):
                total = own[j] * panel[j * ld + j]
                own[j] = total
                for i in range(j + 1, width):
                    own[i] = own[i] - panel[j * ld + i] * total
            panel += width
            if width < 3 or height < 16:
                for j in range(width):
                    total = own[j]
                    for i in range(height):
                        x[self.below[top + i]] = x[self.below[top + i]] - panel[j * ld + i] * total
                continue
            for j in range(width):
                table[j] = <void*>(panel + j * ld)
            for i in range(height):
                scratch[i] = x[self.below[top + i]]
            tiles.subtract[kind(x)](0, height, table, width, <void**>&scratch, 1, own, width)
            for i in range(height):
                x[self.below[top + i]] = scratch[i]

    cdef void backward(self, scalar* x, scalar* scratch) noexcept nogil:
        """Solve `T^H x = x`."""
        cdef Py_ssize_t a, p, i, j, width, height, ld, top
        cdef const scalar* panel
        cdef scalar* own
        cdef scalar total
        cdef scalar known[BLOCK]
        for a in range(self.active.shape[0] - 1, -1, -1):
            p = self.active[a]
            own = x + self.first_column[p]
            width = self.first_column[p + 1] - self.first_column[p]
            top = self.first_row[p]
            height = self.first_row[p + 1] - top
            ld = width + height
            panel = <const scalar*>self.data + self.first_value[p]
            if width < 3 or height < 16:
                for j in range(width):
                    total = 0
                    for i in range(height):
                        total = total + conj(panel[j * ld + width + i]) * x[self.below[top + i]]
                    known[j] = total
            else:
                for i in range(height):
                    scratch[i] = x[self.below[top + i]]
                adjoint_product(panel + width, ld, height, width, <const scalar*>scratch, known)
            for j in range(width - 1, -1, -1):
                total = own[j] - known[j]
                for i in range(width - 1, j, -1):
                    total = total - conj(panel[j * ld + i]) * own[i]
                own[j] = total * conj(panel[j * ld + j])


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

    `lower` holds the panels that `inputs` reach, `upper` those that `outputs` need.
    """

    cdef Triangle lower, upper
    cdef const int32_t[::1] inputs
    cdef const int32_t[::1] outputs
    cdef const double[::1] input_scale
    cdef const double[::1] output_scale
    cdef Py_ssize_t order
    cdef void* work

    def __init__(self, Triangle lower, Triangle upper, inputs, outputs, input_scale, output_scale):
        self.describe(SOLVE, len(outputs), len(inputs), lower.values.dtype)
        self.lower = lower
        self.upper = upper
        self.inputs = inputs
        self.outputs = outputs
        self.input_scale = input_scale
        self.output_scale = output_scale
        self.order = lower.first_column[lower.first_column.shape[0] - 1]
        self.arrays = np.zeros(2 * self.order, self.dtype)
        self.work = address(self.arrays, upper.values.dtype)

    cdef void multiply(self, const scalar* x, scalar* out) noexcept nogil:
        cdef scalar* work = <scalar*>self.work
        cdef Py_ssize_t i
        if self.columns < self.order:
            self.lower.clear(work)
            self.upper.clear(work)
        for i in range(self.columns):
            work[self.inputs[i]] = scaled(x[i], self.input_scale[i])
        self.lower.forward(work, work + self.order)
        self.upper.backward(work, work + self.order)
        for i in range(self.rows):
            out[i] = scaled(work[self.outputs[i]], self.output_scale[i])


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
