from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

OPENMP: bool

class Kernel: ...

class Sparse(Kernel):
    def __init__(
        self, shape: tuple[int, int], indptr: _Array, indices: _Array, data: _Array, width: int = 1
    ) -> None: ...
    def add_to(self, x: _Array, base: _Array, out: _Array, threads: int) -> None: ...

class Sweep(Kernel):
    def __init__(
        self,
        indptr: _Array,
        indices: _Array,
        data: _Array,
        stripes: _Array,
        backwards: bool,
        width: int,
    ) -> None: ...

class Dense(Kernel):
    def __init__(self, matrix: _Array) -> None: ...

class Triangle:
    def __init__(
        self, panels: object, values: _Array, active: _Array, first_active: _Array, is_busy: _Array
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
        symmetry: int,
        is_conjugated: bool,
        middle: _Array,
        most_threads: int,
    ) -> None: ...
    def bytes_for(self, count: int, threads: int) -> int: ...

class Chain(Kernel):
    def __init__(self, first: Kernel, second: Kernel) -> None: ...

class Bordered(Kernel):
    def __init__(self, inner: Kernel, column: _Array) -> None: ...

def apply(f: Kernel, x: _Array, out: _Array, threads: int) -> None: ...
def apply_both(f: Kernel, x: _Array, fx: _Array, g: Kernel, y: _Array, gy: _Array) -> None: ...
def apply_to_all(
    f: Kernel, xs: list[_Array], outs: list[_Array], threads: int, room: _Array | None = None
) -> None: ...
def call_on_threads(function: Callable[[int], None], threads: int) -> None: ...
