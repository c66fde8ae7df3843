from collections.abc import Sequence
from typing import Any, TypeAlias

from numpy.typing import NDArray

from .maps import Kernel

_Array: TypeAlias = NDArray[Any]

WORST_CONDITION: float

class Defect: ...

def refine(defect: Defect, condition: float, bits: int) -> bool: ...

class ExpandedDefect(Defect):
    def __init__(
        self,
        bits: int,
        is_complex: bool,
        kernels: Sequence[Kernel],
        strips: Sequence[_Array],
        inputs: _Array,
        outputs: _Array,
        weights: _Array,
        condition: float,
        threads: int,
    ) -> None: ...
    def solve(self, x: _Array, out: _Array) -> bool: ...
