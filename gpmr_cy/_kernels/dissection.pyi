from typing import Any

from numpy.typing import NDArray

def dissect(indptr: NDArray[Any], indices: NDArray[Any]) -> NDArray[Any]: ...
