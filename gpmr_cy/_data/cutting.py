"""The four blocks of a whole matrix or operator, given the unknowns of its first field."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .. import _foreign as foreign
from .. import _watch as watch
from .._types import PLACES, Array
from .functions import Function, Operand, checked_output
from .matrices import Matrix
from .sparse import check_indices

Unknowns: TypeAlias = Array | slice

_KEPT = 4  # products: a residual takes two, and twice that if a real operator meets complex data


def checked_fields(first: Any, size: int) -> tuple[Unknowns, Unknowns]:
    """From a number of leading unknowns, a mask or indices."""
    if isinstance(first, int | np.integer) and not isinstance(first, bool):
        if not 0 < first <= size:
            raise ValueError(f"m must be between 1 and {size} for this matrix, not {first}")
        return slice(0, int(first)), slice(int(first), size)
    given = (
        np.arange(size)[first] if isinstance(first, slice) else np.asarray(foreign.on_host(first))
    )
    if given.ndim != 1 or (given.size and given.dtype.kind not in "biu"):
        raise TypeError(f"m must be an integer, a mask of booleans or indices, not {first!r:.60}")
    # As indices, zeros and ones for each unknown would repeat or leave no second field.
    if given.dtype.kind == "b" or (len(given) == size > 1 and np.isin(given, (0, 1)).all()):
        if len(given) != size:
            raise ValueError(f"a mask m must have length {size}, but has length {len(given)}")
        given = np.flatnonzero(given)
    check_indices(given, size, "m")
    if not len(given):
        raise ValueError("m must put at least one unknown into the first field")
    if (counts := np.bincount(given := given.astype(np.intp), minlength=size)).max() > 1:
        raise ValueError(f"m has the index {counts.argmax()} more than once")
    return given, np.flatnonzero(counts == 0)


def indices_of(field: Unknowns) -> Array:
    return np.arange(field.start, field.stop) if isinstance(field, slice) else field


def spans_of(sizes: Iterable[int]) -> list[slice]:
    """Of consecutive parts."""
    ends = itertools.accumulate(map(int, sizes), initial=0)
    return list(itertools.starmap(slice, itertools.pairwise(ends)))


def count_of(field: Unknowns) -> int:
    return int(field.stop - field.start) if isinstance(field, slice) else len(field)


def cut(K: Operand, fields: tuple[Unknowns, Unknowns]) -> Mapping[str, Operand]:
    """`M`, `A`, `B` and `N`."""
    return (
        _WholeOperator(K, fields).blocks()
        if isinstance(K, Function)
        else blocks_of(K, fields, fields)
    )


def blocks_of(
    K: Matrix, rows: Sequence[Unknowns], columns: Sequence[Unknowns]
) -> dict[str, Matrix]:
    """By their names, from the rows and the columns of each half."""
    tasks = [partial(part_of, K, rows[i], columns[j], name) for name, (i, j) in PLACES.items()]
    return dict(zip(PLACES, watch.side_by_side(tasks, K.values.size), strict=True))


def part_of(K: Matrix, rows: Unknowns, columns: Unknowns, name: str) -> Matrix:
    if isinstance(rows, slice) and isinstance(columns, slice):
        return K.cut(rows, columns, name)
    return K.take(indices_of(rows), indices_of(columns), name)


class _Kept(NamedTuple):
    block: tuple[bool, int, int]
    """Which can use it: whether of the adjoint, its row and its column."""
    argument: Any
    image: Any


class _WholeOperator:
    """`K (x, 0)` is both `M x` and `B x`. Whichever is asked for first keeps the other."""

    def __init__(self, K: Function, fields: tuple[Unknowns, Unknowns]):
        self._K, self._fields = K, fields
        self._adjoint = K.transposed(conjugate=True)
        self._sizes = list(map(count_of, fields))
        self._kept: deque[_Kept] = deque(maxlen=_KEPT)

    def blocks(self) -> dict[str, Operand]:
        """An empty second field has no block `N`."""
        places = {name: at for name, at in PLACES.items() if self._sizes[1] or name != "N"}
        return {name: self._block(name, *at) for name, at in places.items()}

    def _block(self, name: str, i: int, j: int) -> Function:
        K, shape = self._K, (self._sizes[i], self._sizes[j])
        call: Callable[[Any], Any] = partial(self._product, False, i, j)
        adjoint = partial(self._product, True, j, i)
        source = LinearOperator(
            shape,
            partial(self._afresh, call),
            partial(self._afresh, adjoint),
            dtype=K.dtype or float,
        )
        return replace(
            K,
            name=name,
            shape=shape,
            call=call,
            adjoint=adjoint,
            source=source,
            forget=self._forget,
        )

    def _forget(self) -> None:
        self._kept.clear()

    def _afresh(self, call: Callable[[Any], Any], x: Any) -> Any:
        self._forget()
        return call(x.ravel())

    def _product(self, is_adjoint: bool, i: int, j: int, x: Any) -> Any:
        xp, K = foreign.library_of(x), self._adjoint if is_adjoint else self._K
        if not (self._sizes[i] and self._sizes[j]):
            return xp.zeros(self._sizes[i], x.dtype)
        for block, argument, image in self._kept.copy():
            is_alike = block == (is_adjoint, i, j) and type(argument) is type(x)
            if is_alike and argument.dtype == x.dtype and (argument == x).all():
                return image
        whole = xp.zeros(K.shape[1], x.dtype)
        whole[self._fields[j]] = x
        product = checked_output(xp.asarray(K.call(whole)), K)
        if self._sizes[1]:
            self._kept.append(
                _Kept((is_adjoint, 1 - i, j), x.copy(), product[self._fields[1 - i]].copy())
            )
        return product[self._fields[i]]
