from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

class ZeroPivotError(ArithmeticError): ...
class DelayError(ArithmeticError): ...

def width_of_panels(symmetry: int) -> int: ...

class Factorisation:
    def __init__(
        self,
        columns: tuple[_Array, _Array, _Array],
        rows: tuple[_Array, _Array, _Array],
        scales: tuple[_Array, _Array],
        symmetry: int,
        threshold: float,
        tree: object,
        tasks: object,
        first_value: _Array,
        allowance: tuple[float, float, float],
        allows_zeros: bool,
        threads: int,
        poll: Callable[[int], None],
    ) -> None: ...
    def release(self) -> None: ...
    def run_side_by_side(self, tasks: _Array) -> None: ...
    def run(self, task: int) -> None: ...
    def layout(self) -> tuple[_Array, _Array, _Array, _Array]: ...
    def positions(
        self, side: int, first_panel: _Array, first_column: _Array, first_row: _Array
    ) -> tuple[_Array, _Array]: ...
    def take_values(self, side: int) -> _Array: ...
    def inverse_of_pivots(self) -> _Array: ...
