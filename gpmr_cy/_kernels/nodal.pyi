from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def count_blocks(
    indptr: _Array, indices: _Array, height: int, width: int, columns: int
) -> _Array: ...
def fill_blocks(
    indptr: _Array, indices: _Array, values: _Array, columns: int, starts: _Array, blocks: _Array
) -> _Array: ...
def multiply_blocks(
    indptr: _Array,
    indices: _Array,
    values: _Array,
    starts: _Array,
    columns: _Array,
    others: _Array,
    width: int,
    most: int,
) -> tuple[_Array, _Array, _Array]: ...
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
