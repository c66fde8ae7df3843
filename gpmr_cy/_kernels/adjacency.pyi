from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def select(
    indptr: _Array, indices: _Array, rows: _Array, renumbered: _Array
) -> tuple[_Array, _Array, _Array]: ...
def empty_columns(indices: _Array, columns: int) -> _Array: ...
def undirected(
    indptr: _Array,
    indices: _Array,
    sizes: _Array,
    mirror_indptr: _Array,
    mirror_indices: _Array,
    mirror_sizes: _Array,
    row_scale: _Array,
    column_scale: _Array,
) -> tuple[_Array, _Array, _Array]: ...
def contract(
    indptr: _Array, indices: _Array, strengths: _Array, leader: _Array
) -> tuple[_Array, _Array, _Array, _Array]: ...
def pair_up(
    indptr: _Array,
    indices: _Array,
    strengths: _Array,
    weights: _Array,
    suitors: _Array,
    heaviest: int,
    least_shares: tuple[float, ...],
) -> _Array: ...
def settle_leftovers(
    indptr: _Array,
    indices: _Array,
    strengths: _Array,
    weights: _Array,
    leader: _Array,
    heaviest: int,
) -> None: ...
