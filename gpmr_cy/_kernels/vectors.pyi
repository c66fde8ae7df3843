from typing import Any

from numpy.typing import NDArray

INSTRUCTION_SET: str

def sweep(
    C: NDArray[Any],
    table: NDArray[Any],
    n: int,
    project: bool,
    update: bool,
    D: NDArray[Any] | None,
    threads: int,
) -> None: ...
def subtract_combinations(
    weights: NDArray[Any], table: NDArray[Any], outputs: NDArray[Any], n: int, threads: int
) -> None: ...
def add_multiple(y: NDArray[Any], alpha: complex, x: NDArray[Any], threads: int) -> None: ...
def sum_of_squares(x: NDArray[Any]) -> float: ...
