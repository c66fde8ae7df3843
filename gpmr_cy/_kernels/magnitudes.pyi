from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def has_wide_row(indptr: _Array, sizes: _Array, ratio: float) -> bool: ...
def centre_columns(
    indptr: _Array, indices: _Array, logs: _Array, exponents: _Array, sweeps: int
) -> None: ...
def typical_entry(indptr: _Array, indices: _Array, logs: _Array, exponents: _Array) -> float: ...
def raise_until_felt(
    indptr: _Array, indices: _Array, sizes: _Array, unknowns: _Array, dominant: float
) -> _Array: ...
