from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def inverse_permutation(order: _Array) -> _Array: ...
def eliminate(
    indptr: _Array, indices: _Array, node_weights: _Array, given_order: _Array
) -> tuple[_Array, _Array, _Array, _Array, float, int]: ...
def mark_ancestors(parent: _Array, marked: _Array) -> None: ...
def find_supernodes(
    order: _Array, parent: _Array, count: _Array, weights: _Array
) -> tuple[_Array, _Array, _Array, _Array, _Array, _Array, _Array]: ...
def supernode_rows(
    indptr: _Array,
    indices: _Array,
    order: _Array,
    position: _Array,
    owner: _Array,
    parent: _Array,
    first_row: _Array,
    first_unknown: _Array,
) -> _Array: ...
def place_unknowns(starts: _Array, node: _Array, is_late: _Array) -> _Array: ...
def levels(indptr: _Array, indices: _Array, upper: bool) -> _Array: ...
