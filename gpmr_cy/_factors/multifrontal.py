"""Running the multifrontal kernel, `src/frontal.pyx`, over the tasks of an analysis."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .. import _machine as machine
from .. import _watch as watch
from .._kernels import frontal
from .._types import Array
from .analysis import Analysis
from .balanced import Balanced
from .lu import Panels, Symmetry, Triangles
from .tree import Footprint, Tasks, Tree

_INDEX_BYTES = 4 * 3  # each row number is recorded, and then stored as a position
_SCRATCH_COLUMNS = 3 * 128  # of the largest front: the pending pivots, and their packed copies
_SHARED_STEPS = 5e5  # with less work, a second thread is no gain
_SHARING_EFFICIENCY = 0.6  # of threads that work in one front of a middling size
# What delayed pivots may add, over what the analysis foresaw. On sound saddle points they add less
# than the foreseen amount; a small block may always take a few milliseconds and a megabyte more.
_MORE_STEPS, _MORE_MEMORY = 3, 1
_FREE_STEPS, _FREE_BYTES = 5e6, 2**20
_COPIES = 3  # of an added entry: in its front, in the spill, and in the factors
_UNHEARD_STEPS = 1e9  # in a task that another thread may have to wait for


class Allowance(NamedTuple):
    """What delayed pivots may add. Entries are those of square fronts, symmetric or not."""

    steps: float
    entries: float
    steps_a_task: float


def bytes_needed(storage: Footprint, symmetry: Symmetry, itemsize: int) -> tuple[int, int]:
    """For the factors, and besides that while they are computed."""
    triangles = 2 if symmetry is Symmetry.GENERAL else 1
    factors = triangles * (itemsize * storage.entries + _INDEX_BYTES * storage.rows)
    fronts = storage.most_in_fronts * triangles // 2 + _SCRATCH_COLUMNS * storage.largest_order
    return factors, itemsize * fronts


def _allowance(block: Balanced, storage: Footprint, tasks: Tasks, is_bounded: bool) -> Allowance:
    """Bounded or not, it is within the free memory."""
    itemsize = block.matrix.dtype.itemsize
    foreseen = sum(bytes_needed(storage, block.symmetry, itemsize))
    more = _MORE_MEMORY * foreseen + _FREE_BYTES
    if not (is_bounded and machine.has_room(foreseen + _COPIES * more)):
        more = max(machine.free_memory() - foreseen, 0) // _COPIES
    added = more / itemsize * (1 if block.symmetry is Symmetry.GENERAL else 2)
    if not is_bounded:
        return Allowance(math.inf, added, math.inf)
    return Allowance(_MORE_STEPS * tasks.total + _FREE_STEPS, added, _UNHEARD_STEPS)


def factorize(
    block: Balanced,
    analysis: Analysis,
    threshold: float,
    is_bounded: bool = True,
    allows_zeros: bool = False,
) -> Triangles | None:
    """No pivot is less than `threshold` times an entry under it. None if that leaves a column,
    unless it `allows_zeros`: such a column then has zero for the inverse of its pivot.

    It raises `DelayError` rather than outgrow the free memory; or, if it `is_bounded`, a few times
    the work and twice the memory that were foreseen.
    """
    current, symmetry = watch.current(), block.symmetry
    tree, tasks, storage = analysis.tree, analysis.tasks, analysis.storage(symmetry)
    allowance = _allowance(block, storage, tasks, is_bounded)
    threads = current.threads if tasks.total > _SHARED_STEPS else 1
    matrix = _arrays(block.columns), _arrays(block.matrix), block.pivot_scales, symmetry
    kernel = frontal.Factorisation(
        *matrix,
        threshold,
        tree,
        tasks,
        storage.first_value,
        allowance,
        allows_zeros,
        threads,
        current.check,
    )
    try:
        for first, stop in pairwise(tasks.first_task.tolist()):
            if first < stop:
                _run_wave(kernel, first, tasks.steps[first:stop], threads, is_bounded)
        return _collected(kernel, block, tree, tasks)
    except frontal.ZeroPivotError:
        return None
    finally:
        kernel.release()


def _arrays(matrix: Any) -> tuple[Array, Array, Array]:
    return matrix.indptr, matrix.indices, matrix.data


def _run_wave(
    kernel: frontal.Factorisation, first: int, steps: Array, threads: int, is_bounded: bool
) -> None:
    """The fronts of the first wave are too small to share, however few its tasks are; unless
    nothing bounds their growth."""
    if is_bounded and len(steps) > 1 and (first == 0 or _are_even(steps, threads)):
        kernel.run_side_by_side(first + np.argsort(-steps, kind="stable"))
    else:
        for task in range(first, first + len(steps)):
            kernel.run(task)


def _are_even(steps: Array, threads: int) -> bool:
    return bool(steps.sum() > _SHARING_EFFICIENCY * threads * steps.max())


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
