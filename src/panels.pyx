"""A sparse lower triangle as dense panels (relaxed supernodes).

Panel `p` has the columns `first_column[p]:first_column[p + 1]`, and under their
diagonal block the rows `below[first_row[p]:first_row[p + 1]]`. Its values start at
`first_value[p]`, by columns, diagonal block first. The diagonal is stored inverted.

The panels are divided into tasks, and those of one wave are independent. So that they can run at
once, each has its own slot for every row after its columns. An entry `n + slot` of `below` stands
for the row `shared_rows[slot]`.
"""

from libc.stdint cimport int32_t, int64_t, uint8_t
from scalars cimport BLOCK, index, scalar, worth_padding

import numpy as np


def find_panels(const index[::1] indptr, const index[::1] indices):
    """Return `first_column, first_row, below, first_value` for a CSC lower triangle."""
    cdef Py_ssize_t n = indptr.shape[0] - 1
    arrays = (
        np.zeros(n + 1, np.int32), np.zeros(n + 1, np.int64),
        np.empty(indices.shape[0] + 1, np.int32), np.zeros(n + 1, np.int64),
    )
    cdef int32_t[::1] first_column = arrays[0]
    cdef int64_t[::1] first_row = arrays[1]
    cdef int32_t[::1] below = arrays[2]
    cdef int64_t[::1] first_value = arrays[3]
    cdef int32_t[::1] owner = np.full(n, -1, np.int32)  # the last panel to have each row
    cdef Py_ssize_t j = 0, p = 0, q, width, end, kept, fresh, nonzeros, rows
    with nogil:
        while j < n:
            width = nonzeros = 0
            end = first_row[p]
            while j < n and width < BLOCK and (width == 0 or owner[j] == p):
                fresh = 0
                for q in range(indptr[j], indptr[j + 1]):
                    fresh += owner[indices[q]] != p
                nonzeros += indptr[j + 1] - indptr[j]
                rows = end - first_row[p] + fresh  # the panel's own rows included
                if width and not worth_padding(
                    (width + 1) * rows - width * (width + 1) // 2, nonzeros
                ):
                    break
                if fresh:
                    for q in range(indptr[j], indptr[j + 1]):
                        if owner[indices[q]] != p:
                            owner[indices[q]] = p
                            below[end] = indices[q]
                            end += 1
                width += 1
                j += 1
            kept = first_row[p]
            for q in range(first_row[p], end):
                if below[q] >= j:
                    below[kept] = below[q]
                    kept += 1
            first_column[p + 1] = j
            first_row[p + 1] = kept
            first_value[p + 1] = first_value[p] + width * (width + kept - first_row[p])
            p += 1
    sizes = (p + 1, p + 1, first_row[p], p + 1)
    return tuple([array[:size].copy() for array, size in zip(arrays, sizes)])


def fill_panels(
    const index[::1] indptr, const index[::1] indices, const scalar[::1] data,
    const int32_t[::1] first_column, const int64_t[::1] first_row,
    const int32_t[::1] below, const int64_t[::1] first_value, scalar[::1] values,
):
    """Copy the entries into zeroed `values`."""
    cdef int32_t[::1] position = np.empty(indptr.shape[0], np.int32)
    cdef Py_ssize_t p, i, j, q, left, width, ld, top
    with nogil:
        for p in range(first_column.shape[0] - 1):
            left = first_column[p]
            width = first_column[p + 1] - left
            ld = width + first_row[p + 1] - first_row[p]
            for i in range(ld):
                position[left + i if i < width else below[first_row[p] + i - width]] = i
            for j in range(width):
                top = first_value[p] + j * ld
                for q in range(indptr[left + j], indptr[left + j + 1]):
                    values[top + position[indices[q]]] = data[q]


def give_slots(
    const int32_t[::1] first_panel, const int32_t[::1] first_column, const int64_t[::1] first_row,
    int32_t[::1] below,
):
    """Change `below`, and return the first slot of each task, and `shared_rows`."""
    cdef Py_ssize_t task, q, tasks = first_panel.shape[0] - 1
    cdef int32_t row, end, used = 0, n = first_column[first_panel[tasks]]
    arrays = np.zeros(tasks + 1, np.int32), np.empty(below.shape[0], np.int32)
    cdef int32_t[::1] first_slot = arrays[0]
    cdef int32_t[::1] shared_rows = arrays[1]
    cdef int32_t[::1] slot = np.empty(n, np.int32)
    with nogil:
        slot[:] = -1
        for task in range(tasks):
            end = first_column[first_panel[task + 1]]
            for q in range(first_row[first_panel[task]], first_row[first_panel[task + 1]]):
                row = below[q]
                if row >= end:
                    if slot[row] < first_slot[task]:
                        slot[row], shared_rows[used] = used, row
                        used += 1
                    below[q] = n + slot[row]
            first_slot[task + 1] = used
    return arrays[0], arrays[1][:used].copy()


def close_reach(
    const int32_t[::1] first_column, const int64_t[::1] first_row,
    const int32_t[::1] below, const int32_t[::1] shared_rows, uint8_t[::1] reached_rows,
):
    """Return the panels that a solve needs when only `reached_rows` are nonzero."""
    cdef Py_ssize_t p, q, count = 0, panels = first_column.shape[0] - 1
    cdef int32_t row, n = first_column[panels]
    cdef uint8_t hit
    result = np.empty(panels, np.int32)
    cdef int32_t[::1] active = result
    with nogil:
        for p in range(panels):
            hit = 0
            for q in range(first_column[p], first_column[p + 1]):
                hit |= reached_rows[q]
            if hit:
                active[count] = p
                count += 1
                for q in range(first_row[p], first_row[p + 1]):
                    row = below[q]
                    reached_rows[row if row < n else shared_rows[row - n]] = 1
    return result[:count].copy()


def survey_reach(
    const int32_t[::1] first_column, const int64_t[::1] first_row, const int32_t[::1] first_panel,
    const int32_t[::1] first_task, const int32_t[::1] active, int64_t least,
):
    """Where each task starts among the `active` panels; whether each wave has over `least` of their
    entries outside its largest task; and all their entries."""
    arrays = np.zeros(first_panel.shape[0], np.int32), np.zeros(first_task.shape[0] - 1, np.uint8)
    cdef int32_t[::1] first_active = arrays[0]
    cdef uint8_t[::1] is_busy = arrays[1]
    cdef Py_ssize_t wave, task, p, done = 0
    cdef int64_t width, own, largest, in_wave, total = 0
    for wave in range(is_busy.shape[0]):
        largest = in_wave = 0
        for task in range(first_task[wave], first_task[wave + 1]):
            own = 0
            while done < active.shape[0] and active[done] < first_panel[task + 1]:
                p, done = active[done], done + 1
                width = first_column[p + 1] - first_column[p]
                own += width * (width + first_row[p + 1] - first_row[p])
            first_active[task + 1] = done
            largest, in_wave = max(largest, own), in_wave + own
        is_busy[wave], total = in_wave - largest > least, total + in_wave
    return arrays[0], arrays[1].view(bool), total


def diagonal_places(
    const int32_t[::1] first_column, const int64_t[::1] first_row, const int64_t[::1] first_value
):
    """Where the diagonal entry of each column of the panels stands among the values."""
    cdef Py_ssize_t p, j, width, count = first_column.shape[0] - 1
    result = np.empty(first_column[count] - first_column[0], np.int64)
    cdef int64_t[::1] places = result
    for p in range(count):
        width = first_column[p + 1] - first_column[p]
        for j in range(width):
            places[first_column[p] - first_column[0] + j] = first_value[p] + j * (
                width + first_row[p + 1] - first_row[p] + 1
            )
    return result
