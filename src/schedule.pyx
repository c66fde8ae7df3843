"""The work and the memory of a tree of supernodes, and its division into tasks.

`_factors/tree.py` describes the tree and the tasks.
"""

from fronts cimport steps_of
from libc.math cimport floor
from libc.stdint cimport int32_t, int64_t, uint8_t

import numpy as np

cdef enum:
    STEPS_A_FRONT = 300
    WAVES = 4


def divide(
    const int32_t[::1] first_column, const int64_t[::1] first_row, const int32_t[::1] parent,
    shares, double least_steps, double most_steps,
):
    """The fields of `Tasks`. In all waves but the last, they have at most these `shares` of work.

    In postorder a subtree ends with its root. A task takes subtrees until it is about half full.
    """
    cdef Py_ssize_t s, w, count = parent.shape[0], placed = 0, tasks = 0
    arrays = np.empty(count, np.int32), np.zeros(count + 2, np.int64), np.zeros(WAVES + 1, np.int32)
    steps = np.zeros(count + 1)
    cdef int32_t[::1] nodes = arrays[0], first_task = arrays[2]
    cdef int64_t[::1] first_node = arrays[1]
    cdef double[::1] own = np.empty(count), under = np.zeros(count + 1), in_task = steps
    cdef uint8_t[::1] wave = np.empty(count + 1, np.uint8)
    cdef double limits[WAVES - 1]
    cdef double done, ended, part = 0
    for s in range(count):
        own[s] = STEPS_A_FRONT + steps_of(
            first_column[s + 1] - first_column[s], first_row[s + 1] - first_row[s]
        )
        under[s] += own[s]
        under[parent[s]] += under[s]
    for w in range(WAVES - 1):
        limits[w] = min(max(under[count] * <double>shares[w], least_steps), most_steps)
    for s in range(count):
        wave[s] = (under[s] > limits[0]) + (under[s] > limits[1]) + (under[s] > limits[2])
    wave[count] = WAVES - 1
    for w in range(WAVES):
        done = ended = 0
        for s in range(count):
            if wave[s] != w:
                continue
            nodes[placed], done = s, done + own[s]
            placed += 1
            if wave[parent[s]] > w:
                tasks += not ended or floor(done / (limits[w] / 2)) > part
                part = floor(done / (limits[w] / 2))
                first_node[tasks], in_task[tasks - 1] = placed, in_task[tasks - 1] + done - ended
                ended = done
        first_task[w + 1] = tasks
    first_node[tasks + 1], in_task[tasks], first_task[WAVES] = placed, done, tasks + 1
    return arrays[0], arrays[1][:tasks + 2].copy(), arrays[2], steps[:tasks + 1].copy()


def storage(
    const int32_t[::1] first_column, const int64_t[::1] first_row, const int32_t[::1] parent,
    const int32_t[::1] nodes, const int64_t[::1] first_node, int64_t panel_width,
):
    """The fields of `Footprint`. A panel is as tall as its first column, and a front keeps its last
    columns until its parent has been assembled."""
    cdef Py_ssize_t s, task, count = parent.shape[0]
    cdef int64_t width, order, rows = 0, largest = 0, alive = 0, most_alive = 0, total = 0
    result = np.zeros(first_node.shape[0], np.int64)
    cdef int64_t[::1] first_value = result, waiting = np.zeros(count + 1, np.int64)
    cdef int64_t[::1] entries = np.zeros(count, np.int64)
    for s in range(count):
        width = first_column[s + 1] - first_column[s]
        order = width + first_row[s + 1] - first_row[s]
        largest, most_alive = max(largest, order), max(most_alive, alive + order * order)
        alive += order * (order - width) - waiting[s]
        waiting[parent[s]] += order * (order - width)
        while width > 0:
            entries[s] += min(width, panel_width) * order
            rows += order
            width, order = width - panel_width, order - panel_width
    for task in range(first_node.shape[0] - 1):
        for s in range(first_node[task], first_node[task + 1]):
            total += entries[nodes[s]]
        first_value[task + 1] = total
    return result, total, rows, most_alive, largest
