from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def rotate(column: _Array, planes: _Array, rotations: _Array, count: int) -> None: ...
def eliminate(
    column: _Array,
    j: int,
    t: _Array,
    planes: _Array,
    rotations: _Array,
    count: int,
    negligible: float,
) -> tuple[int, float] | None: ...
def substitute(z: _Array, R: _Array, adjoint: bool) -> None: ...
def norm(x: _Array) -> float: ...
def largest(x: _Array) -> float: ...
def growth(z: NDArray[Any], R: NDArray[Any]) -> Any: ...
