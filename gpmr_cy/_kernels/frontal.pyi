from typing import Any

from numpy.typing import NDArray

def factorize(*arrays: NDArray[Any]) -> bool: ...
