from typing import Any

from numpy.typing import NDArray

def rotate(
    column: NDArray[Any], planes: NDArray[Any], rotations: NDArray[Any], first: int, stop: int
) -> None: ...
def eliminate(
    column: NDArray[Any],
    j: int,
    t: NDArray[Any],
    planes: NDArray[Any],
    rotations: NDArray[Any],
    count: int,
    negligible: Any,
) -> tuple[int, Any] | None: ...
def back_substitute(z: NDArray[Any], R: NDArray[Any]) -> None: ...
def forward_substitute(w: NDArray[Any], R: NDArray[Any]) -> None: ...
