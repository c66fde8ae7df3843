from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def find_panels(indptr: _Array, indices: _Array) -> tuple[_Array, _Array, _Array, _Array]: ...
def fill_panels(
    indptr: _Array,
    indices: _Array,
    data: _Array,
    first_column: _Array,
    first_row: _Array,
    below: _Array,
    first_value: _Array,
    values: _Array,
) -> None: ...
def give_slots(
    first_panel: _Array, first_column: _Array, first_row: _Array, below: _Array
) -> tuple[_Array, _Array]: ...
def close_reach(
    first_column: _Array,
    first_row: _Array,
    below: _Array,
    shared_rows: _Array,
    reached_rows: _Array,
) -> _Array: ...
def survey_reach(
    first_column: _Array,
    first_row: _Array,
    first_panel: _Array,
    first_task: _Array,
    active: _Array,
    least: int,
) -> tuple[_Array, _Array, int]: ...
def diagonal_places(first_column: _Array, first_row: _Array, first_value: _Array) -> _Array: ...
