"""A real matrix by nodes: compressed rows of small dense blocks, each of which has one index.

Blocks have two or three rows and columns, and are stored row by row. Callers of the loops pass
those numbers as constants, so that each shape gets a loop of its own.
"""

from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset
from rows cimport is_passed
from scalars cimport PARALLEL_WORK, Nodes, Tiles, choose_tiles, prefetch

import numpy as np

cdef const Tiles* tiles = choose_tiles()

ctypedef fused real:
    float
    double

cdef enum:
    AHEAD = 32  # blocks


cdef inline int32_t node_of(int32_t unknown, int width) noexcept nogil:
    return <unsigned>unknown // 3 if width == 3 else unknown >> 1


def count_blocks(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] rows,
    const int32_t[::1] places, int height, int width,
):
    """The blocks in each run of `height` of these rows, once the columns have moved to those
    places. The rows of the matrix need not be sorted."""
    cdef int32_t i, j, r, p, count
    result = np.empty(rows.shape[0] // height, np.int32)
    cdef int32_t[::1] counts = result, seen_in = np.full(places.shape[0] // width, -1, np.int32)
    with nogil:
        for i in range(counts.shape[0]):
            count = 0
            for r in range(height * i, height * (i + 1)):
                for p in range(indptr[rows[r]], indptr[rows[r] + 1]):
                    j = node_of(places[indices[p]], width)
                    count += seen_in[j] != i
                    seen_in[j] = i
            counts[i] = count
    return result


def fill_blocks(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[::1] values,
    const int32_t[::1] rows, const int32_t[::1] places, const int32_t[::1] starts,
    int32_t[::1] columns, double[:, :, ::1] blocks,
):
    """Add the entries of those rows to blocks of zeros, which begin at `starts`."""
    cdef int32_t i, j, r, p, slot, count = starts[0]
    cdef int height = blocks.shape[1], width = blocks.shape[2]
    cdef int32_t[::1] slot_of = np.full(places.shape[0] // width, -1, np.int32)
    cdef bint is_new
    with nogil:
        for i in range(starts.shape[0] - 1):
            for r in range(height):
                for p in range(indptr[rows[height * i + r]], indptr[rows[height * i + r] + 1]):
                    j = node_of(places[indices[p]], width)
                    is_new = slot_of[j] < starts[i]
                    slot_of[j] = slot = count if is_new else slot_of[j]
                    columns[slot] = j
                    blocks[slot, r, places[indices[p]] - width * j] += values[p]
                    count += is_new


def count_in_product(
    const int32_t[::1] indptr, const int32_t[::1] indices, const int32_t[::1] starts,
    const int32_t[::1] columns, int32_t width,
):
    """The blocks of the rows that `indptr` spans, in a product with `width` columns of blocks."""
    cdef int32_t i, p, q, count
    result = np.empty(indptr.shape[0] - 1, np.int32)
    cdef int32_t[::1] counts = result, seen_in = np.full(width, -1, np.int32)
    with nogil:
        for i in range(counts.shape[0]):
            count = 0
            for p in range(indptr[i], indptr[i + 1]):
                for q in range(starts[indices[p]], starts[indices[p] + 1]):
                    count += seen_in[columns[q]] != i
                    seen_in[columns[q]] = i
            counts[i] = count
    return result


cdef Nodes nodes_of(
    const int32_t[::1] starts, const int32_t[::1] columns, const double[:, :, ::1] blocks
):
    return Nodes(&starts[0], &columns[0], &blocks[0, 0, 0], blocks.shape[1], blocks.shape[2])


def multiply_blocks(
    left, right, int32_t width, const int32_t[::1] starts, int32_t[::1] columns,
    double[:, :, ::1] blocks,
):
    """Fill in the rows of a product that `starts` spans, of which not all are empty. Each factor
    is `indptr, indices, values`, and the first `indptr` spans those rows too."""
    cdef Nodes first = nodes_of(left[0], left[1], left[2])
    cdef Nodes second = nodes_of(right[0], right[1], right[2])
    cdef int32_t[::1] slot_of = np.full(width, -1, np.int32)
    cdef double[::1] room = np.zeros(12 * np.diff(starts).max())
    cdef Py_ssize_t i
    with nogil:
        for i in range(starts.shape[0] - 1):
            if starts[i] < starts[i + 1]:
                tiles.node_product(
                    &first, i, &second, &slot_of[0], &room[0], &columns[starts[i]],
                    &blocks[starts[i], 0, 0],
                )


def squared_strengths(
    const int32_t[::1] starts, const int32_t[::1] columns, const double[:, :, ::1] blocks,
    const double[::1] scales,
):
    """What `smoothing.squared_strengths` gives, added up over each block."""
    cdef Py_ssize_t i, p, r, c, width = blocks.shape[1]
    result = np.empty(blocks.shape[0], np.float32)
    cdef float[::1] squares = result
    cdef double size, total
    with nogil:
        for i in range(starts.shape[0] - 1):
            for p in range(starts[i], starts[i + 1]):
                total = 0
                for r in range(width):
                    for c in range(width):
                        size = blocks[p, r, c] * scales[width * i + r]
                        size *= scales[width * columns[p] + c]
                        total += size * size
                squares[p] = total
    return result


def sums_by_part(
    const int32_t[::1] starts, const int32_t[::1] columns, const double[:, :, ::1] blocks,
    const int32_t[::1] stripes, double[:, ::1] sums, double[::1] diagonal,
):
    """What `smoothing.sums_by_part` does, for blocks. The stripes must not part a node."""
    cdef int32_t i, j, p, s, first, stop
    cdef int r, c, part, width = blocks.shape[1]
    cdef double own[3][3]  # by part and row
    with nogil:
        for s in range(stripes.shape[0] - 1):
            first, stop = stripes[s] // width, stripes[s + 1] // width
            for i in range(first, stop):
                memset(own, 0, sizeof(own))
                memset(&diagonal[width * i], 0, width * sizeof(double))
                for p in range(starts[i], starts[i + 1]):
                    j = columns[p]
                    part = 2 if j < first or j >= stop else j > i
                    for r in range(width):
                        for c in range(width):
                            if j != i:
                                own[part][r] += fabs(blocks[p, r, c])
                            elif c != r:
                                own[c > r][r] += fabs(blocks[p, r, c])
                            else:
                                diagonal[width * i + r] = blocks[p, r, c]
                for part in range(3):
                    for r in range(width):
                        sums[part, width * i + r] = own[part][r]


def scaled(
    const int32_t[::1] starts, const int32_t[::1] columns, const double[:, :, ::1] blocks,
    const double[::1] row_scales, const double[::1] column_scales,
):
    """The blocks, times the scales of their rows and of their columns."""
    cdef Py_ssize_t i, p, r, c, height = blocks.shape[1], width = blocks.shape[2]
    result = np.empty_like(blocks)
    cdef double[:, :, ::1] out = result
    with nogil:
        for i in range(starts.shape[0] - 1):
            for p in range(starts[i], starts[i + 1]):
                for r in range(height):
                    for c in range(width):
                        out[p, r, c] = row_scales[height * i + r] * (
                            blocks[p, r, c] * column_scales[width * columns[p] + c]
                        )
    return result


def remainder(
    const int32_t[::1] indptr, const int32_t[::1] indices, const double[:, :, ::1] values,
    const double[::1] scales, const double[::1] diagonal, const int32_t[::1] stripes, int side,
):
    """What `smoothing.remainder` does, for blocks. The stripes must not part a node."""
    cdef int32_t i, j, p, s, first, stop, count = 0, n = indptr.shape[0] - 1
    cdef int r, c, width = values.shape[1]
    room = indices.shape[0] + n
    arrays = np.empty((room, width, width)), np.empty(room, np.int32), np.zeros(n + 1, np.int32)
    cdef double[:, :, ::1] kept = arrays[0]
    cdef int32_t[::1] columns = arrays[1], starts = arrays[2]
    with nogil:
        for s in range(stripes.shape[0] - 1):
            first, stop = stripes[s] // width, stripes[s + 1] // width
            for i in range(first, stop):
                columns[count] = i
                for r in range(width):
                    for c in range(width):
                        kept[count, r, c] = -scales[width * i + r] * diagonal[width * i + r] * (
                            r == c
                        )
                count += 1
                for p in range(indptr[i], indptr[i + 1]):
                    j = indices[p]
                    if j == i:
                        for r in range(width):
                            for c in range(r + 1 if side > 0 else 0, width if side > 0 else r):
                                kept[starts[i], r, c] = -scales[width * i + r] * values[p, r, c]
                    elif side * (j - i) > 0 or j < first or j >= stop:
                        for r in range(width):
                            for c in range(width):
                                kept[count, r, c] = -scales[width * i + r] * values[p, r, c]
                        columns[count] = j
                        count += 1
                starts[i + 1] = count
    return arrays


cdef inline void add_block(
    const real* block, const real* x, real* sums, int height, int width
) noexcept nogil:
    cdef int r
    cdef real term
    for r in range(height):
        term = block[r * width] * x[0] + block[r * width + 1] * x[1]
        sums[r] += term + block[r * width + 2] * x[2] if width == 3 else term


cdef inline void multiply_rows(
    const int32_t* starts, const int32_t* columns, const real* blocks, const real* x,
    const real* base, real* out, Py_ssize_t first, Py_ssize_t stop, int height, int width,
) noexcept nogil:
    cdef Py_ssize_t i, p, r
    cdef real sums[3]
    for i in range(first, stop):
        sums[0] = sums[1] = sums[2] = 0
        for p in range(starts[i], starts[i + 1]):
            prefetch(blocks + (p + AHEAD) * height * width)
            add_block(blocks + p * height * width, x + width * columns[p], sums, height, width)
        for r in range(height):
            out[height * i + r] = base[height * i + r] + sums[r] if base else sums[r]


cdef void multiply_part(
    const int32_t* starts, const int32_t* columns, const real* blocks, const real* x,
    const real* base, real* out, Py_ssize_t first, Py_ssize_t stop, int height, int width,
) noexcept nogil:
    if height == width == 3:
        multiply_rows(starts, columns, blocks, x, base, out, first, stop, 3, 3)
    elif height == 3:
        multiply_rows(starts, columns, blocks, x, base, out, first, stop, 3, 2)
    elif width == 3:
        multiply_rows(starts, columns, blocks, x, base, out, first, stop, 2, 3)
    else:
        multiply_rows(starts, columns, blocks, x, base, out, first, stop, 2, 2)


cdef inline Py_ssize_t row_at(const int32_t* starts, Py_ssize_t stop, int64_t block) noexcept nogil:
    """The first row that starts at this block or after it."""
    cdef Py_ssize_t middle, first = 0
    while first < stop:
        middle = (first + stop) // 2
        if starts[middle] < block:
            first = middle + 1
        else:
            stop = middle
    return first


def multiply(
    const int32_t[::1] starts, const int32_t[::1] columns, const real[:, :, ::1] blocks,
    const real[::1] x, const real[::1] base, real[::1] out, int threads,
):
    """`out = base + A x`, where `base` may be `out` or None. There must be a block."""
    cdef int part, height = blocks.shape[1], width = blocks.shape[2]
    cdef int64_t count = blocks.shape[0], n = starts.shape[0] - 1
    cdef const real* given = NULL
    if base is not None:
        given = &base[0]
    threads = threads if count * height * width > PARALLEL_WORK else 1
    for part in prange(threads, nogil=True, num_threads=threads, schedule="static"):
        multiply_part(
            &starts[0], &columns[0], &blocks[0, 0, 0], &x[0], given, &out[0],
            row_at(&starts[0], n, count * part // threads),
            n if part + 1 == threads else row_at(&starts[0], n, count * (part + 1) // threads),
            height, width,
        )


cdef inline void sweep_rows(
    const int32_t* starts, const int32_t* columns, const real* blocks, const real* x, real* out,
    Py_ssize_t first, Py_ssize_t stop, int step, int width,
) noexcept nogil:
    cdef Py_ssize_t origin = first if step > 0 else stop - 1, done, i, k, p
    cdef int r, c
    cdef real sums[3]
    cdef const real* own
    for done in range(stop - first):
        i, own = origin + step * done, NULL
        for r in range(width):
            sums[r] = x[width * i + r]
        for k in range(starts[i + 1] - starts[i]):  # through the memory in one direction
            p = starts[i] + k if step > 0 else starts[i + 1] - 1 - k
            prefetch(blocks + (p + step * AHEAD) * width * width)
            if is_passed(columns[p], origin, step, done):
                add_block(blocks + p * width * width, out + width * columns[p], sums, width, width)
            elif columns[p] == i:
                own = blocks + p * width * width
        for r in range(1, width if own else 0):
            for c in range(r):
                if step > 0:
                    sums[r] += own[r * width + c] * sums[c]
                else:
                    sums[width - 1 - r] += own[(width - r) * width - 1 - c] * sums[width - 1 - c]
        for r in range(width):
            out[width * i + r] = sums[r]


cdef void sweep_stripe(
    const int32_t* starts, const int32_t* columns, const real* blocks, const real* x, real* out,
    Py_ssize_t first, Py_ssize_t stop, int step, int width,
) noexcept nogil:
    if width == 2:
        sweep_rows(starts, columns, blocks, x, out, first, stop, step, 2)
    elif step > 0:
        sweep_rows(starts, columns, blocks, x, out, first, stop, 1, 3)
    else:
        sweep_rows(starts, columns, blocks, x, out, first, stop, -1, 3)


def sweep(
    const int32_t[::1] starts, const int32_t[::1] columns, const real[:, :, ::1] blocks,
    const int32_t[::1] stripes, bint backwards, const real[::1] x, real[::1] out, int threads,
):
    """What `maps.Sweep` does, unknown by unknown. The stripes must not part a node."""
    cdef int s, count = stripes.shape[0] - 1, width = blocks.shape[1]
    for s in prange(count, nogil=True, num_threads=min(threads, count), schedule="static"):
        sweep_stripe(
            &starts[0], &columns[0], &blocks[0, 0, 0], &x[0], &out[0], stripes[s] // width,
            stripes[s + 1] // width, -1 if backwards else 1, width,
        )
