"""Compiled linear maps, which compose and run without the GIL.

A map that owns scratch space belongs to one solve at a time.
"""

cimport cython
cimport numpy as cnp
from arrays cimport entries
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memset
from rows cimport multiply_nodes, multiply_rows, sweep_nodes, sweep_one
from scalars cimport (
    BLOCK, GENERAL, PARALLEL_WORK, SYMMETRIC, Symmetry, Tiles, choose_tiles, conj, floatcomplex,
    index, prefetch, scalar,
)
from steps cimport MapTable
from substitution cimport (
    Crew, Substitution, adjoint_product, backward, clear, divide_by_pivots, forward, is_identity
)

import numpy as np

cnp.import_array()

cdef const Tiles* tiles = choose_tiles()

cdef enum:
    SPACING = 16  # entries between the scratch spaces of threads, which must not share a cache line
    AHEAD = 16  # rows of many right-hand sides that are fetched beforehand
    CACHED_ENTRIES = 16384  # of a sparse matrix, which stay in cache from one vector to the next

cdef enum Variant:
    SPARSE, DENSE, SOLVE, SWEEP, CHAIN, BORDERED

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


cdef void* address(cnp.ndarray array, int type_number) except? NULL:
    cdef bint has_type = cnp.PyArray_EquivTypenums(cnp.PyArray_TYPE(array), type_number)
    if not (has_type and cnp.PyArray_ISNOTSWAPPED(array) and cnp.PyArray_IS_C_CONTIGUOUS(array)):
        raise TypeError(f"expected a contiguous array of {cnp.PyArray_DescrFromType(type_number)}")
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

    def check(self, int kind, Py_ssize_t rows, Py_ssize_t columns):
        """For a caller that goes through `TABLE`."""
        if kind != self.scalar_kind or rows != self.rows or columns != self.columns:
            raise ValueError("the map does not have this type and shape")


cdef void run(Kernel f, const scalar* x, scalar* out, int threads) noexcept nogil:
    """Dispatches by hand, since Cython cannot override a fused method."""
    if f.variant == SPARSE:
        (<Sparse>f).multiply(x, NULL, out, threads)
    elif f.variant == DENSE:
        (<Dense>f).multiply(x, out, threads)
    elif f.variant == SOLVE:
        (<Solve>f).multiply(x, out, threads)
    elif f.variant == SWEEP:
        (<Sweep>f).multiply(x, out, threads)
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


cdef void run_for_table(void* f, void* x, void* out, int threads) noexcept nogil:
    run_untyped(<Kernel>f, x, out, threads)


cdef MapTable table_for_cycle = MapTable(run_for_table)
TABLE = <size_t>&table_for_cycle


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


def apply_to_all(Kernel f not None, list xs, list outs, int threads, room=None):
    """`outs[c] = f(xs[c])`. Sparse matrices and factors are read once for several of them.

    A solve needs `room`, of `bytes_for` them.
    """
    cdef Py_ssize_t c, count = len(xs)
    cdef cnp.ndarray addresses = np.empty(2 * count, np.uintp)
    cdef void** table = <void**>cnp.PyArray_DATA(addresses)
    for c in range(count):
        table[c] = entries(<cnp.ndarray?>xs[c], f.scalar_kind, f.columns)
        table[count + c] = entries(<cnp.ndarray?>outs[c], f.scalar_kind, f.rows)
    cdef char* work = NULL
    if f.variant == SOLVE:
        if len(room) < f.bytes_for(count, threads):
            raise ValueError("the solve has too little room")
        work = <char*>address(room, cnp.NPY_UINT8)
        work += -<size_t>work % <size_t>tiles.row_bytes
    with nogil:
        if f.scalar_kind == 0:
            run_all(f, table, count, <float*>work, threads)
        elif f.scalar_kind == 1:
            run_all(f, table, count, <double*>work, threads)
        elif f.scalar_kind == 2:
            run_all(f, table, count, <floatcomplex*>work, threads)
        else:
            run_all(f, table, count, <double complex*>work, threads)


cdef void run_all(
    Kernel f, void** table, Py_ssize_t count, scalar* work, int threads
) noexcept nogil:
    cdef Py_ssize_t c
    if f.variant == SOLVE:
        (<Solve>f).multiply_all(table, table + count, count, work, threads)
    elif f.variant == SPARSE:
        (<Sparse>f).multiply_all(table, table + count, count, work, threads)
    else:
        for c in range(count):
            run(f, <const scalar*>table[c], <scalar*>table[count + c], threads)


def call_on_threads(function, int threads):
    """Call `function(0)` on this thread, and `function(i)` on others of the kernels' pool.

    It must not raise. A Python thread would compete with the pool's idle spinning.
    """
    cdef int i
    for i in prange(threads, nogil=True, num_threads=threads, schedule="static"):
        with gil:
            function(i)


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


@cython.final
cdef class Sparse(Kernel):
    """A CSR matrix whose indices have been validated, for `width` interleaved vectors."""

    cdef void* indptr
    cdef void* indices
    cdef void* data
    cdef bint wide
    cdef bint selects  # one entry a row, as a scaling or a permutation has
    cdef int width
    cdef Py_ssize_t count

    def __init__(self, shape, indptr, indices, data, int width=1):
        self.describe(SPARSE, width * shape[0], width * shape[1], data.dtype)
        self.wide, self.width = indptr.dtype == np.int64 and width == 1, checked_width(width)
        self.indptr = address(indptr, cnp.NPY_INT64 if self.wide else cnp.NPY_INT32)
        self.indices = address(indices, indptr.dtype.num)
        self.data = address(data, data.dtype.num)
        self.arrays, self.count = (indptr, indices, data), len(data)
        self.selects = width == 1 and not self.wide and counts_up(<int32_t*>self.indptr, shape[0])

    def add_to(
        self, cnp.ndarray x not None, cnp.ndarray base not None, cnp.ndarray out not None,
        int threads,
    ):
        """`out = base + A x`, where `out` may be `base`."""
        cdef void* v = entries(x, self.scalar_kind, self.columns)
        cdef void* b = entries(base, self.scalar_kind, self.rows)
        cdef void* y = entries(out, self.scalar_kind, self.rows)
        with nogil:
            if self.scalar_kind == 0:
                self.multiply(<const float*>v, b, <float*>y, threads)
            elif self.scalar_kind == 1:
                self.multiply(<const double*>v, b, <double*>y, threads)
            elif self.scalar_kind == 2:
                self.multiply(<const floatcomplex*>v, b, <floatcomplex*>y, threads)
            else:
                self.multiply(<const double complex*>v, b, <double complex*>y, threads)

    cdef Py_ssize_t first_row(self, int part, int parts) noexcept nogil:
        if self.wide:
            return row_at(<int64_t*>self.indptr, self.rows, part, parts)
        return row_at(<int32_t*>self.indptr, self.rows // self.width, part, parts)

    cdef void multiply(self, const scalar* x, void* base, scalar* out, int threads) noexcept nogil:
        cdef int part
        cdef Py_ssize_t n = self.rows // self.width
        if threads == 1 or self.count + n < PARALLEL_WORK:
            self.multiply_part(x, base, out, 0, n)
            return
        for part in prange(threads, num_threads=threads, schedule="static"):
            self.multiply_part(
                x, base, out, self.first_row(part, threads), self.first_row(part + 1, threads)
            )

    cdef void multiply_all(
        self, void** xs, void** outs, Py_ssize_t count, scalar* _, int threads
    ) noexcept nogil:
        cdef Py_ssize_t c, work = self.count + self.rows
        cdef int part, parts = threads * (1 + work // (threads * CACHED_ENTRIES))
        if count * work < PARALLEL_WORK:
            threads = 1
        for part in prange(parts, num_threads=threads, schedule="static"):
            for c in range(count):
                self.multiply_part(
                    <const scalar*>xs[c], NULL, <scalar*>outs[c],
                    self.first_row(part, parts), self.first_row(part + 1, parts),
                )

    cdef void multiply_part(
        self, const scalar* x, void* base, scalar* out, Py_ssize_t first, Py_ssize_t stop
    ) noexcept nogil:
        cdef const scalar* data = <const scalar*>self.data
        cdef const scalar* b = <const scalar*>base
        cdef const int32_t* indptr = <int32_t*>self.indptr
        cdef const int32_t* indices = <int32_t*>self.indices
        cdef Py_ssize_t i
        if self.selects and not b:
            for i in range(first, stop):
                out[i] = data[i] * x[indices[i]]
        elif self.wide:
            multiply_rows(
                <int64_t*>self.indptr, <int64_t*>self.indices, data, x, b, out, first, stop
            )
        elif self.width == 1:
            multiply_rows(indptr, indices, data, x, b, out, first, stop)
        elif self.width == 2:
            multiply_nodes(indptr, indices, data, x, b, out, first, stop, 2)
        else:
            multiply_nodes(indptr, indices, data, x, b, out, first, stop, 3)


cdef bint counts_up(const int32_t* indptr, Py_ssize_t rows) noexcept:
    cdef Py_ssize_t i = 0
    while i <= rows and indptr[i] == i:
        i += 1
    return i > rows


cdef int checked_width(int width) except -1:
    if not 1 <= width <= 3:
        raise ValueError("the kernels take one, two or three interleaved vectors")
    return width


@cython.final
cdef class Sweep(Kernel):
    """Solves `out = x + T out`, in stripes of rows that do not depend on each other.

    Of the CSR matrix, `T` is the entries whose columns the sweep has passed in their own stripe.
    """

    cdef const int32_t* indptr
    cdef const int32_t* indices
    cdef const int32_t* stripes
    cdef void* data
    cdef int count, step, width

    def __init__(self, indptr, indices, data, stripes, bint backwards, int width):
        """`stripes` has the first row of each, and then the number of rows."""
        self.describe(SWEEP, width * (len(indptr) - 1), width * (len(indptr) - 1), data.dtype)
        self.indptr = <int32_t*>address(indptr, cnp.NPY_INT32)
        self.indices = <int32_t*>address(indices, cnp.NPY_INT32)
        self.stripes = <int32_t*>address(stripes, cnp.NPY_INT32)
        self.data = address(data, data.dtype.num)
        self.count, self.step = len(stripes) - 1, -1 if backwards else 1
        self.width, self.arrays = checked_width(width), (indptr, indices, data, stripes)

    cdef void multiply(self, const scalar* x, scalar* out, int threads) noexcept nogil:
        cdef int s
        for s in prange(self.count, num_threads=min(threads, self.count), schedule="static"):
            self.sweep(x, out, self.stripes[s], self.stripes[s + 1])

    cdef void sweep(self, const scalar* x, scalar* out, int first, int stop) noexcept nogil:
        cdef const scalar* data = <const scalar*>self.data
        if self.width == 3:
            sweep_nodes(self.indptr, self.indices, data, x, out, first, stop, self.step, 3)
        elif self.width == 2:
            sweep_nodes(self.indptr, self.indices, data, x, out, first, stop, self.step, 2)
        elif self.step > 0:
            sweep_one(self.indptr, self.indices, data, x, out, first, stop, 1)
        else:
            sweep_one(self.indptr, self.indices, data, x, out, first, stop, -1)


@cython.final
cdef class Dense(Kernel):
    """A dense matrix, on the kernels' own threads and not on a second pool in BLAS."""

    cdef void* conjugated

    def __init__(self, matrix):
        self.describe(DENSE, matrix.shape[0], matrix.shape[1], matrix.dtype)
        self.arrays = np.ascontiguousarray(matrix.conj() if matrix.dtype.kind == "c" else matrix)
        self.conjugated = address(self.arrays, matrix.dtype.num)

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
        self.values = values
        # Not `panels` itself, which may keep this: a cycle would hold on to the factors.
        self.arrays = (
            panels.first_column, panels.first_row, panels.below, panels.first_value,
            panels.first_task, panels.first_slot, panels.shared_rows, active, first_active, is_busy,
        )
        self.order, self.slots = panels.size, len(panels.shared_rows)
        self.plan = Substitution(
            tiles, self.order, len(is_busy), address(values, values.dtype.num),
            <int32_t*>address(panels.first_column, cnp.NPY_INT32),
            <int64_t*>address(panels.first_row, cnp.NPY_INT64),
            <int32_t*>address(panels.below, cnp.NPY_INT32),
            <int64_t*>address(panels.first_value, cnp.NPY_INT64),
            <int32_t*>address(panels.first_task, cnp.NPY_INT32),
            <int32_t*>address(panels.first_slot, cnp.NPY_INT32),
            <int32_t*>address(panels.shared_rows, cnp.NPY_INT32),
            <int32_t*>address(active, cnp.NPY_INT32),
            <int32_t*>address(first_active, cnp.NPY_INT32),
            <uint8_t*>address(is_busy, cnp.NPY_BOOL),
        )
        cdef Py_ssize_t p
        for p in range(len(panels.first_row) - 1):
            self.tallest = max(self.tallest, self.plan.first_row[p + 1] - self.plan.first_row[p])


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
    comes `middle`, the inverse of D, unless the symmetry is general. If it `is_conjugated`, it is
    the conjugate of that map.
    """

    cdef Triangle lower, upper
    cdef const int32_t[::1] inputs
    cdef const int32_t[::1] outputs
    cdef const double[::1] input_scale
    cdef const double[::1] output_scale
    cdef Symmetry symmetry
    cdef bint is_conjugated
    cdef void* middle
    cdef void* work
    cdef Py_ssize_t lanes  # the right-hand sides in a row of `Tiles`
    cdef Py_ssize_t length, tallest
    cdef int most_threads

    def __init__(
        self, Triangle lower, Triangle upper, inputs, outputs, input_scale, output_scale,
        Symmetry symmetry, bint is_conjugated, middle, int most_threads,
    ):
        self.describe(SOLVE, len(outputs), len(inputs), lower.values.dtype)
        self.lower, self.upper, self.inputs, self.outputs = lower, upper, inputs, outputs
        self.input_scale, self.output_scale = input_scale, output_scale
        self.symmetry, self.is_conjugated, self.most_threads = symmetry, is_conjugated, most_threads
        self.lanes = tiles.row_bytes // self.dtype.itemsize
        self.length = lower.order + max(lower.slots, upper.slots)
        self.tallest = max(lower.tallest, upper.tallest) + SPACING
        work = np.empty(self.length + most_threads * self.tallest, self.dtype)
        self.arrays = work, middle
        self.work = address(work, upper.values.dtype.num)
        self.middle = address(middle, self.dtype.num)

    cdef void multiply(self, const scalar* x, scalar* out, int threads) noexcept nogil:
        cdef scalar* work = <scalar*>self.work
        cdef Crew crew = Crew(min(threads, self.most_threads), work + self.length, self.tallest, 1)
        cdef Py_ssize_t i
        self.wipe(work, 1)
        for i in range(self.columns):
            work[self.inputs[i]] = self.entering(x[i], i)
        self.substitute(work, crew)
        for i in range(self.rows):
            out[i] = self.leaving(work[self.outputs[i]], i)

    cdef inline scalar entering(self, scalar a, Py_ssize_t i) noexcept nogil:
        return scaled(conj(a) if self.is_conjugated else a, self.input_scale[i])

    cdef inline scalar leaving(self, scalar a, Py_ssize_t i) noexcept nogil:
        cdef bint is_conjugated = self.is_conjugated != (self.symmetry == SYMMETRIC)
        return scaled(conj(a) if is_conjugated else a, self.output_scale[i])

    cdef void wipe(self, scalar* work, Py_ssize_t lanes) noexcept nogil:
        """Zero all that a restricted solve reads."""
        cdef Py_ssize_t i
        if self.columns < self.lower.order:
            clear(&self.lower.plan, work, lanes)
            clear(&self.upper.plan, work, lanes)
            for i in range(self.rows if is_identity(&self.upper.plan) else 0):
                memset(work + self.outputs[i] * lanes, 0, lanes * sizeof(scalar))

    cdef void substitute(self, scalar* work, Crew crew) noexcept nogil:
        cdef const scalar* middle = <const scalar*>self.middle
        forward(&self.lower.plan, work, crew)
        if self.symmetry != GENERAL:
            divide_by_pivots(&self.lower.plan, self.symmetry, middle, work, crew.lanes)
        backward(&self.upper.plan, work, crew)

    cdef Py_ssize_t lanes_for(self, Py_ssize_t count, int threads) noexcept nogil:
        """The right-hand sides in one pass: two rows of `Tiles`, if every thread can fill them."""
        return self.lanes * (2 if count >= 2 * self.lanes * threads else 1)

    cdef int passes_at_once(self, Py_ssize_t count, int threads) noexcept nogil:
        """A thread takes a whole pass, unless most would then be idle."""
        cdef Py_ssize_t passes = (count - 1) // self.lanes_for(count, threads) + 1
        return min(passes, threads) if 2 * passes > threads else 1

    def bytes_for(self, Py_ssize_t count, int threads):
        """The work space of those passes, with a row to spare for aligning it."""
        rows = self.passes_at_once(count, threads) * self.length + 1
        return rows * self.lanes_for(count, threads) * self.dtype.itemsize

    cdef void multiply_all(
        self, void** xs, void** outs, Py_ssize_t count, scalar* work, int threads
    ) noexcept nogil:
        cdef Py_ssize_t first = 0, lanes = self.lanes_for(count, threads)
        cdef int at_once = self.passes_at_once(count, threads)
        if at_once == 1:
            while first < count:
                self.one_pass(xs + first, outs + first, count - first, lanes, work, threads)
                first += lanes
            return
        for first in prange(0, count, lanes, num_threads=at_once, schedule="static"):
            self.one_pass(
                xs + first, outs + first, count - first, lanes,
                work + threadid() * self.length * lanes, 1,
            )

    cdef void one_pass(
        self, void** xs, void** outs, Py_ssize_t left, Py_ssize_t lanes, scalar* work, int threads
    ) noexcept nogil:
        """For as many of the right-hand sides that are `left` as there are lanes."""
        cdef Py_ssize_t i, c, count = min(left, lanes)
        cdef scalar* row
        self.wipe(work, lanes)
        for i in range(self.columns):
            fetch_row(work + self.inputs[min(i + AHEAD, self.columns - 1)] * lanes)
            row = work + self.inputs[i] * lanes
            for c in range(count):
                row[c] = self.entering((<const scalar*>xs[c])[i], i)
            for c in range(count, lanes):
                row[c] = 0
        self.substitute(work, Crew(threads, NULL, 0, lanes))
        for i in range(self.rows):
            fetch_row(work + self.outputs[min(i + AHEAD, self.rows - 1)] * lanes)
            row = work + self.outputs[i] * lanes
            for c in range(count):
                (<scalar*>outs[c])[i] = self.leaving(row[c], i)


cdef inline void fetch_row(const void* row) noexcept nogil:
    """It is at most two cache lines."""
    prefetch(row)
    prefetch(<const char*>row + tiles.row_bytes - 1)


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
        self.between = address(self.arrays, first.dtype.num)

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
        self.column = address(column, inner.dtype.num)

    cdef void multiply(self, const scalar* x, scalar* out, int threads) noexcept nogil:
        cdef Py_ssize_t i
        cdef const scalar* column = <const scalar*>self.column
        cdef scalar last = x[self.columns - 1]
        run(self.inner, x, out, threads)
        for i in range(self.rows - 1):
            out[i] = out[i] + column[i] * last
        memset(out + self.rows - 1, 0, sizeof(scalar))
