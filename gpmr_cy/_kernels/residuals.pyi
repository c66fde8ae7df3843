from typing import Any, TypeAlias

from numpy.typing import NDArray

_Array: TypeAlias = NDArray[Any]

def relative_squares(
    r: _Array,
    r_weight: float,
    d: _Array,
    d_weight: float,
    p: _Array,
    p_weight: float,
    q: _Array,
    q_weight: float,
) -> tuple[float, float, float, float]: ...
def largest(x: _Array) -> float: ...
def add_product(
    indptr: _Array, indices: _Array, values: _Array, x: _Array, high: _Array, low: _Array
) -> None: ...

class Rows:
    def __init__(self, terms: list[Any], rows: int, dtype: Any, threads: int) -> None: ...
    def judged_defect(
        self,
        vectors: tuple[_Array, _Array, _Array],
        r: _Array,
        r_weight: float,
        d_weight: float,
        p: tuple[_Array, float],
        q: tuple[_Array, float],
    ) -> tuple[float, tuple[float, float, float, float]]: ...
