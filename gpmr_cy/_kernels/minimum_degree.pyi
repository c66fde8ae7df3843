from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def order(
    indptr: _Array, indices: _Array, weights: _Array, is_frozen: _Array, poll: Callable[[int], None]
) -> _Array: ...
