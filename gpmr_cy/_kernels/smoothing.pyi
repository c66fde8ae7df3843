from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Rows: TypeAlias = tuple[_Array, _Array, _Array]

def within_components(indptr: _Array, indices: _Array, values: _Array, labels: _Array) -> _Rows: ...
def sums_by_part(indptr: _Array, indices: _Array, values: _Array, stripes: _Array) -> _Array: ...
def remainder(
    indptr: _Array,
    indices: _Array,
    values: _Array,
    scales: _Array,
    diagonal: _Array,
    stripes: _Array,
    side: int,
) -> _Rows: ...
