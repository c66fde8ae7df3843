from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def inverse_permutation(order: _Array) -> _Array: ...
def elimination_tree(
    indptr: _Array, indices: _Array, order: _Array, position: _Array
) -> tuple[_Array, _Array]: ...
def mark_ancestors(parent: _Array, marked: _Array) -> None: ...
def column_counts(
    indptr: _Array,
    indices: _Array,
    order: _Array,
    position: _Array,
    parent: _Array,
    weights: _Array,
) -> _Array: ...
def multiply_adds(weights: _Array, counts: _Array) -> float: ...
def subtree_sums(parent: _Array, values: _Array) -> _Array: ...
def find_supernodes(parent: _Array, count: _Array, weights: _Array) -> _Array: ...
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
