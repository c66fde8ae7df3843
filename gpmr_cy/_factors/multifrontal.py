"""Running the multifrontal kernel, `src/frontal.pyx`, over the tasks of an analysis."""

from itertools import pairwise
from typing import Any

import numpy as np

from .. import _watch as watch
from .._kernels import frontal
from .._types import Array
from .balanced import Balanced
from .lu import Panels, Symmetry, Triangles
from .tree import Tasks, Tree

_INDEX_BYTES = 4 * 3  # each row number is recorded, and then stored as a position
_SCRATCH_COLUMNS = 3 * 128  # of the largest front: the pending pivots, and their packed copies
_SHARED_STEPS = 5e5  # with less work, a second thread is no gain
_SHARING_EFFICIENCY = 0.6  # of threads that work in one front of a middling size


def bytes_needed(tree: Tree, symmetry: Symmetry, itemsize: int) -> tuple[int, int]:
    """For the factors, and besides that while they are computed."""
    triangles, width = 2 if symmetry is Symmetry.GENERAL else 1, frontal.width_of_panels(symmetry)
    orders = tree.widths + tree.heights
    rows = int((-(-tree.widths // width) * orders).sum())
    factors = triangles * (itemsize * int(tree.stored_entries(width).sum()) + _INDEX_BYTES * rows)
    fronts = tree.most_in_fronts * triangles // 2 + _SCRATCH_COLUMNS * int(orders.max())
    return factors, itemsize * fronts


def factorize(block: Balanced, tree: Tree, tasks: Tasks, threshold: float) -> Triangles | None:
    """No pivot is less than `threshold` times an entry under it. None if that leaves a column."""
    current, symmetry = watch.current(), block.symmetry
    first_value = tasks.offsets_of(tree.stored_entries(frontal.width_of_panels(symmetry)))
    threads = current.threads if tasks.steps.sum() > _SHARED_STEPS else 1
    matrix = _arrays(block.columns), _arrays(block.matrix), block.pivot_scales, symmetry
    kernel = frontal.Factorisation(
        *matrix, threshold, tree, tasks, first_value, threads, current.check
    )
    try:
        for first, stop in pairwise(tasks.first_task):
            _run_wave(kernel, first, tasks.steps[first:stop], threads)
        return _collected(kernel, block, tree, tasks)
    except frontal.ZeroPivotError:
        return None
    finally:
        kernel.release()


def _arrays(matrix: Any) -> tuple[Array, Array, Array]:
    return matrix.indptr, matrix.indices, matrix.data


def _run_wave(kernel: frontal.Factorisation, first: int, steps: Array, threads: int) -> None:
    """The fronts of the first wave are too small to share, however few its tasks are."""
    is_even = steps.sum() > _SHARING_EFFICIENCY * threads * steps.max(initial=0)
    if len(steps) > 1 and (first == 0 or is_even):
        kernel.run_side_by_side(first + np.argsort(-steps, kind="stable"))
    else:
        for task in range(first, first + len(steps)):
            kernel.run(task)


def _collected(
    kernel: frontal.Factorisation, block: Balanced, tree: Tree, tasks: Tasks
) -> Triangles:
    first_panel, first_column, first_row, first_value = kernel.layout()

    def triangle(side: int) -> tuple[Panels, Array]:
        position, below = kernel.positions(side, first_panel, first_column, first_row)
        layout = first_column, first_row, below, first_value
        return Panels.in_tasks(
            layout, kernel.take_values(side), first_panel, tasks.first_task
        ), position

    lower, rows = triangle(0)
    if block.symmetry is Symmetry.GENERAL:
        upper, columns = triangle(1)
        return Triangles(lower, upper, rows.take(tree.position), columns.take(tree.position))
    middle = np.empty_like(by_number := kernel.inverse_of_pivots())
    middle[0, rows], middle[1, rows] = by_number
    position = rows.take(tree.position)
    return Triangles(lower, lower, position, position, block.symmetry, middle)
