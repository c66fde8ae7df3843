from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def divide(
    first_column: _Array,
    first_row: _Array,
    parent: _Array,
    shares: tuple[float, ...],
    least_steps: float,
    most_steps: float,
) -> tuple[_Array, _Array, _Array, _Array]: ...
def storage(
    first_column: _Array,
    first_row: _Array,
    parent: _Array,
    nodes: _Array,
    first_node: _Array,
    panel_width: int,
) -> tuple[_Array, int, int, int, int]: ...
