from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def refine_cut(
    indptr: _Array, indices: _Array, strengths: _Array, weights: _Array, side: _Array, most: int
) -> None: ...
def refine_separator(
    indptr: _Array, indices: _Array, weights: _Array, side: _Array, most: int
) -> None: ...
