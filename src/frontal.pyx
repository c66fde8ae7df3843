"""Multifrontal LU on a fixed structure, written straight into the panels of panels.pyx.

Each supernode is eliminated in a dense front, with row interchanges among its own rows only.
The update that it leaves goes on a stack, from which its parent's front is assembled.
"""

from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy, memset
from scalars cimport BLOCK, Tiles, choose_tiles, conj, kind

import numpy as np

ctypedef fused wide:
    double
    double complex

cdef const Tiles* tiles = choose_tiles()

cdef enum:
    LINE = 8  # doubles in a cache line
    TILE_ROWS = 256
    TILE_COLUMNS = 64

cdef double DIAGONAL_PREFERENCE = 0.1
cdef double PIVOT_THRESHOLD = 1e-4  # relative to rows that cannot be interchanged


cdef inline Py_ssize_t whole_lines(Py_ssize_t rows) noexcept nogil:
    return (rows + LINE - 1) & ~(LINE - 1)


cdef inline double size(wide a) noexcept nogil:
    if wide is double:
        return fabs(a)
    else:
        return fabs(a.real) + fabs(a.imag)


cdef inline void substitute(
    const wide* F, Py_ssize_t ld, Py_ssize_t left, Py_ssize_t right, wide* column
) noexcept nogil:
    """Solve with the unit lower triangle `F[left:right, left:right]`."""
    cdef Py_ssize_t i, j
    cdef wide known
    for j in range(left, right - 1):
        known = column[j]
        for i in range(j + 1, right):
            column[i] = column[i] - F[j * ld + i] * known


cdef bint choose_pivot(
    wide* F, Py_ssize_t ld, Py_ssize_t order, Py_ssize_t j, Py_ssize_t width, int32_t* source
) noexcept nogil:
    """Interchange rows, and scale column `j`. The diagonal is left inverted."""
    cdef wide* column = F + j * ld
    cdef Py_ssize_t i, row = j
    cdef wide inverse
    cdef double largest = 0
    for i in range(j + 1, width):
        if size(column[i]) > size(column[row]):
            row = i
    if size(column[j]) < DIAGONAL_PREFERENCE * size(column[row]):
        source[j], source[row] = source[row], source[j]
        for i in range(order):
            F[i * ld + j], F[i * ld + row] = F[i * ld + row], F[i * ld + j]
    if not size(column[j]) > 0:
        return False
    inverse = 1 / column[j]
    column[j] = inverse
    for i in range(j + 1, order):
        column[i] = column[i] * inverse
        largest = max(largest, size(column[i]))
    return largest * PIVOT_THRESHOLD <= 1


cdef bint eliminate(
    wide* F, Py_ssize_t ld, Py_ssize_t order, Py_ssize_t width, int32_t* source
) noexcept nogil:
    """Factorise the first `width` columns of a front, and update the rest."""
    cdef void* panel[BLOCK]
    cdef void* targets[TILE_COLUMNS]
    cdef Py_ssize_t left, right = 0, first, count, top, j
    # The first panel is the short one, so that every update starts and ends on a cache line.
    cdef Py_ssize_t end = width + whole_lines(order - width)
    while right < width:
        left = right
        right += (width - left - 1) % BLOCK + 1
        for j in range(left, right):
            panel[j - left] = F + j * ld
            substitute(<const wide*>F, ld, left, j, F + j * ld)
            tiles.subtract[kind(F)](
                j, end - j, panel, j - left, &panel[j - left], 1, F + j * ld + left, ld
            )
            if not choose_pivot(F, ld, order, j, width, source):
                return False
        first = right
        while first < order:
            count = min(<Py_ssize_t>TILE_COLUMNS, order - first)
            for j in range(count):
                targets[j] = F + (first + j) * ld
                substitute(<const wide*>F, ld, left, right, <wide*>targets[j])
            top = right
            while top < end:
                tiles.subtract[kind(F)](
                    top, min(<Py_ssize_t>TILE_ROWS, end - top), panel, right - left,
                    targets, count, F + first * ld + left, ld,
                )
                top += TILE_ROWS
            first += count
    return True


cdef Py_ssize_t store(
    const wide* F, Py_ssize_t ld, Py_ssize_t order, Py_ssize_t width, wide* lower, wide* upper
) noexcept nogil:
    """Copy `L` and `U^H` out of a front, and return the entries written to each."""
    cdef Py_ssize_t count, rows, i, j, left = 0, written = 0
    while left < width:
        count = min(<Py_ssize_t>BLOCK, width - left)
        rows = order - left
        for j in range(count):
            memcpy(lower + written + j * rows, F + (left + j) * ld + left, rows * sizeof(wide))
            lower[written + j * rows + j] = 1
        for i in range(rows):
            for j in range(count):
                upper[written + j * rows + i] = conj(F[(left + i) * ld + left + j])
        written += count * rows
        left += count
    return written


def factorize(
    const int32_t[::1] row_starts, const int32_t[::1] row_indices, const wide[::1] row_values,
    const int32_t[::1] column_starts, const int32_t[::1] column_indices,
    const wide[::1] column_values, const int32_t[::1] first_column,
    const int64_t[::1] first_row, const int32_t[::1] below, const int32_t[::1] parent,
    wide[::1] front, wide[::1] stack, wide[::1] lower, wide[::1] upper, int32_t[::1] source,
):
    """Factorise a matrix that is given by rows and by columns. False if a pivot is too small.

    `source` starts as the identity, and ends as the original row in each position.
    `front` has room for the largest front with 16 more rows and columns.
    """
    cdef int32_t[::1] place = np.empty(source.shape[0], np.int32)  # in the current front
    cdef int32_t[::1] places = np.empty(source.shape[0], np.int32)
    cdef int32_t[::1] waiting = np.empty(parent.shape[0], np.int32)  # supernodes on the stack
    cdef Py_ssize_t s, child, i, j, q, left, width, height, order, ld, rows
    cdef Py_ssize_t depth = 0, top = 0, written = 0
    cdef wide* aligned = <wide*>((<size_t>&front[0] + 63) & ~<size_t>63)
    cdef wide* F
    cdef wide* column
    cdef bint stable = True
    with nogil:
        for s in range(parent.shape[0]):
            left = first_column[s]
            width = first_column[s + 1] - left
            height = first_row[s + 1] - first_row[s]
            order = width + height
            ld = whole_lines(width) + whole_lines(height)
            F = aligned + whole_lines(width) - width
            for i in range(order):
                place[left + i if i < width else below[first_row[s] + i - width]] = i
            memset(F, 0, ld * order * sizeof(wide))
            for j in range(width):
                for q in range(row_starts[left + j], row_starts[left + j + 1]):
                    if row_indices[q] >= left + width:
                        F[place[row_indices[q]] * ld + j] = row_values[q]
                for q in range(column_starts[left + j], column_starts[left + j + 1]):
                    if column_indices[q] >= left:
                        F[j * ld + place[column_indices[q]]] = column_values[q]
            while depth and parent[waiting[depth - 1]] == s:
                depth -= 1
                child = waiting[depth]
                rows = first_row[child + 1] - first_row[child]
                top -= rows * rows
                for i in range(rows):
                    places[i] = place[below[first_row[child] + i]]
                for j in range(rows):
                    column = F + places[j] * ld
                    for i in range(rows):
                        column[places[i]] = column[places[i]] + stack[top + j * rows + i]
            stable = eliminate(F, ld, order, width, &source[left])
            if not stable:
                break
            written += store(<const wide*>F, ld, order, width, &lower[written], &upper[written])
            if height:
                waiting[depth] = s
                depth += 1
                for j in range(width, order):
                    memcpy(&stack[top], F + j * ld + width, height * sizeof(wide))
                    top += height
    return stable
