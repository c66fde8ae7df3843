from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

INSTRUCTION_SET: str

def subtract_combinations(
    outputs: list[_Array], weights: _Array, vectors: list[_Array], threads: int
) -> None: ...
def add_multiple(y: _Array, alpha: complex, x: _Array, threads: int) -> None: ...
def divide(x: _Array, divisor: float) -> None: ...
def dot(x: _Array, y: _Array) -> float | complex: ...
