from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def find_panels(indptr: _Array, indices: _Array) -> tuple[_Array, _Array, _Array, _Array]: ...
def fill_panels(
    indptr: _Array,
    indices: _Array,
    data: _Array,
    conjugate: bool,
    first_column: _Array,
    first_row: _Array,
    below: _Array,
    first_value: _Array,
    values: _Array,
) -> None: ...
def close_reach(
    first_column: _Array, first_row: _Array, below: _Array, reached_rows: _Array
) -> _Array: ...
