from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def norms(
    terms: list[tuple[_Array, _Array, _Array, int, list[_Array]]], rhs: list[_Array], threads: int
) -> list[list[float]]: ...
