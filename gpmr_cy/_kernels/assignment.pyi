from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def assign(
    indptr: _Array, indices: _Array, costs: _Array, poll: Callable[[int], None]
) -> tuple[_Array, _Array, _Array]: ...
