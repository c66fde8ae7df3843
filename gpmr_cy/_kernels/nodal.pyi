from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def count_blocks(
    indptr: _Array, indices: _Array, rows: _Array, places: _Array, height: int, width: int
) -> _Array: ...
def fill_blocks(
    indptr: _Array,
    indices: _Array,
    values: _Array,
    rows: _Array,
    places: _Array,
    starts: _Array,
    columns: _Array,
    blocks: _Array,
) -> None: ...
def count_in_product(
    indptr: _Array, indices: _Array, starts: _Array, columns: _Array, width: int
) -> _Array: ...
def multiply_blocks(
    left: tuple[_Array, ...],
    right: tuple[_Array, ...],
    width: int,
    starts: _Array,
    columns: _Array,
    blocks: _Array,
) -> None: ...
def squared_strengths(
    starts: _Array, columns: _Array, blocks: _Array, scales: _Array
) -> _Array: ...
def sums_by_part(
    starts: _Array, columns: _Array, blocks: _Array, stripes: _Array, sums: _Array, diagonal: _Array
) -> None: ...
def scaled(
    starts: _Array, columns: _Array, blocks: _Array, row_scales: _Array, column_scales: _Array
) -> _Array: ...
def remainder(
    indptr: _Array,
    indices: _Array,
    values: _Array,
    scales: _Array,
    diagonal: _Array,
    stripes: _Array,
    side: int,
) -> tuple[_Array, _Array, _Array]: ...
def multiply(
    starts: _Array,
    columns: _Array,
    blocks: _Array,
    x: _Array,
    base: _Array | None,
    out: _Array,
    threads: int,
) -> None: ...
def sweep(
    starts: _Array,
    columns: _Array,
    blocks: _Array,
    stripes: _Array,
    backwards: bool,
    x: _Array,
    out: _Array,
    threads: int,
) -> None: ...
