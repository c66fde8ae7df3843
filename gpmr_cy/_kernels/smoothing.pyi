from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]
_Rows: TypeAlias = tuple[_Array, _Array, _Array]

def count_products(indptr: _Array, indices: _Array, starts: _Array) -> _Array: ...
def multiply(
    indptr: _Array,
    indices: _Array,
    values: _Array,
    starts: _Array,
    columns: _Array,
    others: _Array,
    width: int,
    most: int,
) -> _Rows: ...
def scaled(
    indptr: _Array, indices: _Array, values: _Array, rows: _Array, columns: _Array | None
) -> _Array: ...
def within_components(
    indptr: _Array, indices: _Array, values: _Array, scales: _Array, labels: _Array
) -> _Rows: ...
def squared_strengths(
    indptr: _Array, indices: _Array, values: _Array, scales: _Array
) -> _Array: ...
def to_jacobi_step(
    indptr: _Array, indices: _Array, values: _Array, row_sums: _Array, damping: float
) -> None: ...
def sums_by_part(
    indptr: _Array, indices: _Array, values: _Array, stripes: _Array, sums: _Array, diagonal: _Array
) -> None: ...
def remainder(
    indptr: _Array,
    indices: _Array,
    values: _Array,
    scales: _Array,
    diagonal: _Array,
    stripes: _Array,
    side: int,
) -> _Rows: ...
