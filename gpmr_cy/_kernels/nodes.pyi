from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def leaders(indptr: _Array, indices: _Array, is_apart: _Array) -> _Array: ...
