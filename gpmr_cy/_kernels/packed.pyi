from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

STRIP: int
TERMS: int
FUNCTIONS: tuple[str, ...]

class Numbers:
    width: int
    instruction_set: str | None
    def __init__(
        self, addresses: dict[str, int], bits: int, sum_bits: int, is_complex: bool
    ) -> None: ...
    def pack(self, values: list[Any], kind: type, out: _Array) -> None: ...
    def unpack(self, x: _Array, new: Callable[[], Any]) -> list[Any]: ...
    def from_doubles(self, parts: _Array, cleared: _Array) -> None: ...
    def to_doubles(self, x: _Array, parts: _Array) -> int: ...
    def expand(self, x: _Array, terms: _Array) -> bool: ...
    def dots(self, vectors: list[_Array], x: _Array, out: _Array, threads: int) -> None: ...
    def combine(
        self, y: _Array, weights: _Array, vectors: list[_Array], threads: int, adds: bool
    ) -> None: ...

def sparse_product(
    numbers: Numbers,
    indptr: _Array,
    indices: _Array,
    values: _Array,
    x: _Array,
    out: _Array,
    threads: int,
    adds: bool,
) -> None: ...
