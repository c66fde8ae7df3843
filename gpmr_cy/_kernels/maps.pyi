from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

OPENMP: bool
PANEL_WIDTH: int

class Kernel: ...

class Sparse(Kernel):
    def __init__(
        self, shape: tuple[int, int], indptr: _Array, indices: _Array, data: _Array
    ) -> None: ...

class Dense(Kernel):
    def __init__(self, matrix: _Array) -> None: ...

class Triangle:
    def __init__(
        self,
        first_column: _Array,
        first_row: _Array,
        below: _Array,
        first_value: _Array,
        values: _Array,
        active: _Array,
    ) -> None: ...

class Solve(Kernel):
    def __init__(
        self,
        lower: Triangle,
        upper: Triangle,
        inputs: _Array,
        outputs: _Array,
        input_scale: _Array,
        output_scale: _Array,
    ) -> None: ...

class Chain(Kernel):
    def __init__(self, first: Kernel, second: Kernel) -> None: ...

class Bordered(Kernel):
    def __init__(self, inner: Kernel, column: _Array) -> None: ...

def apply(f: Kernel, x: _Array, out: _Array, threads: int) -> None: ...
def apply_both(f: Kernel, x: _Array, fx: _Array, g: Kernel, y: _Array, gy: _Array) -> None: ...
def call_both(first: Callable[[], None], second: Callable[[], None]) -> None: ...
