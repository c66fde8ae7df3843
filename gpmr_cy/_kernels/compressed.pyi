from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def are_sorted(indptr: _Array, indices: _Array, columns: int) -> bool: ...
def outline(indptr: _Array, indices: _Array) -> tuple[bool, bool, bool]: ...
def diagonal(indptr: _Array, indices: _Array, values: _Array) -> _Array: ...
def entries_at(
    indptr: _Array, indices: _Array, values: _Array, rows: _Array, columns: _Array
) -> _Array: ...
def column_counts(indices: _Array, columns: int) -> _Array: ...
def symmetrising_signs(
    indptr: _Array, indices: _Array, values: _Array, diagonal_signs: _Array
) -> _Array: ...
def transposed(
    indptr: _Array, indices: _Array, values: _Array
) -> tuple[_Array, _Array, _Array]: ...
def cut(indptr: _Array, indices: _Array, values: _Array, left: int, right: int) -> list[_Array]: ...
def append_rows(
    indptr: _Array,
    indices: _Array,
    values: _Array,
    left: int,
    ends: _Array,
    columns: _Array,
    joined: _Array,
) -> None: ...
def equals_transpose(
    indptr: _Array,
    indices: _Array,
    values: _Array,
    conjugate: bool,
    bound: float = 0,
    scales: tuple[_Array, _Array] | None = None,
) -> bool: ...
