"""The points of the unknowns."""

from typing import Any

import numpy as np

from .. import _foreign as foreign
from .._foreign import array_likes
from .._types import Array


def checked_coordinates(coordinates: Any, size: int) -> Array | None:
    """A copy in doubles, with a row for each unknown."""
    if coordinates is None:
        return None
    try:
        points = np.asarray(array_likes.converted(foreign.on_host(coordinates)))
    except ValueError:
        raise ValueError("coordinates must have rows of one length") from None
    if points.dtype.kind not in "iuf":
        raise TypeError(f"coordinates must be real numbers, not of type {points.dtype}")
    if points.ndim not in (1, 2) or len(points) != size:
        raise ValueError(
            f"coordinates must have a row for each of the {size} unknowns, "
            f"but has shape {points.shape}"
        )
    if np.isinf(points).any():
        raise ValueError("coordinates contains infinity; NaN marks an unknown without a point")
    return np.array(points if points.ndim == 2 else points[:, np.newaxis], float)
