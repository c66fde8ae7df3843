from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def search_all(indptr: _Array, indices: _Array, roots: _Array) -> tuple[_Array, _Array]: ...
def dissect(
    indptr: _Array, indices: _Array, order: _Array, steps: int, poll: Callable[[int], None]
) -> list[list[int]]: ...
