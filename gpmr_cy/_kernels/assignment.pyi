from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def assign(indptr: _Array, indices: _Array, costs: _Array) -> tuple[_Array, _Array, _Array]: ...
