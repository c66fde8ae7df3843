from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def has_wide_row(indptr: _Array, entries: _Array, ratio: float) -> bool: ...
def row_maxima(
    indptr: _Array, indices: _Array, sizes: _Array, rows: _Array, columns: _Array
) -> _Array: ...
def row_sums(
    indptr: _Array, indices: _Array, entries: _Array, unknowns: _Array | None
) -> _Array: ...
def centred_units(
    indptr: _Array, indices: _Array, sizes: _Array, n: int, sweeps: int
) -> _Array: ...
def symmetric_scales(
    indptr: _Array, indices: _Array, sizes: _Array, rows: _Array, columns: _Array, sweeps: int
) -> _Array: ...
def equilibrate(
    indptr: _Array, indices: _Array, sizes: _Array, units: _Array, ratio: float
) -> tuple[tuple[_Array, _Array], bool, float]: ...
def raise_until_felt(
    indptr: _Array, indices: _Array, entries: _Array, unknowns: _Array, dominant: float
) -> _Array: ...
