"""Vectors as a solve takes them: from the host, a device or PETSc."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _foreign as foreign
from .arrays import check_vector_shape, checked_vector, densified
from .precision import Precision


@dataclass
class Input:
    """A checked vector, not yet rounded. A device array stays there; PETSc's gives its own rows."""

    name: str
    array: Any
    precision: Precision
    given: Any

    @classmethod
    def checked(cls, given: Any, size: int, name: str) -> "Input":
        if type(given) is np.ndarray:
            return cls(name, *checked_vector(given, size, name), given)
        value = given.getArray(readonly=True).copy() if foreign.is_petsc(given, "Vec") else given
        if not foreign.is_device_array(value):
            return cls(name, *checked_vector(value, size, name), given)
        check_vector_shape(value.shape, size, name)
        if not bool(sys.modules["cupy"].isfinite(value).all()):
            raise ValueError(f"{name} contains NaN or infinity")
        return cls(name, value.reshape(size), Precision.of_dtype(value.dtype), given)

    @property
    def is_on_device(self) -> bool:
        return foreign.is_on_device(self.given)

    def like(self, array: Any) -> Any:
        """An exported array in the kind of container that this vector came in."""
        return array if self.given is self.array else foreign.like(array, self.given)


def checked_null_space(given: Any, size: int, name: str = "null_space") -> list[Input]:
    """Copies of one vector, of the columns of an array, or of the vectors in a list."""
    if given is None:
        return []
    if isinstance(given, list | tuple):
        is_nested = not given or foreign.is_petsc(given[0], "Vec") or np.ndim(given[0]) > 0
        is_by_rows = is_nested and len(given) == size > 0 and np.size(given[0]) != size
        vectors = zip(*given, strict=True) if is_by_rows else given if is_nested else [given]
    elif len(getattr(given, "shape", ())) == 2:
        vectors = densified(given).T
    else:
        vectors = [given]
    checked = (Input.checked(foreign.on_host(vector), size, name) for vector in vectors)
    return [Input(one.name, one.array.copy(), one.precision, None) for one in checked]
