from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

class Field: ...

class Packed(Field):
    def __init__(self, addresses: dict[str, int], bits: int, is_complex: bool) -> None: ...

class Objects(Field):
    def __init__(self, logarithm: Callable[[Any], Any]) -> None: ...

class Factors:
    rows: _Array
    values: _Array
    steps: int
    entries: int
    def __init__(self, n: int, rows: _Array, values: _Array) -> None: ...
    def solve(self, field: Field, b: _Array) -> None: ...

class Elimination:
    def __init__(
        self,
        field: Field,
        factors: Factors,
        indptr: _Array,
        indices: _Array,
        places: _Array,
        values: _Array,
        zeros: _Array,
    ) -> None: ...
    def eliminate(self, column: int) -> int: ...
