from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

def run(
    sides: list[tuple[Any, Any, float, int]],
    shifts: Sequence[complex],
    projected: tuple[Any, ...],
    negligible: float,
    target: float,
    most: int,
    threads: int,
) -> tuple[list[list[NDArray[Any] | None]], list[float | None], int, int]: ...
