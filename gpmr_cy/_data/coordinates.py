"""The points of the unknowns."""

from typing import Any

import numpy as np

from .. import _foreign as foreign
from .._foreign import array_likes
from .._types import Array


def checked_coordinates(
    coordinates: Any, size: int, name: str = "coordinates", items: str = "unknowns"
) -> Array | None:
    """A copy in doubles, with a row for each unknown."""
    if coordinates is None:
        return None
    try:
        points = np.asarray(array_likes.converted(foreign.on_host(coordinates)))
    except ValueError:
        raise ValueError(f"{name} must have rows of one length") from None
    if points.dtype.kind not in "iuf":
        raise TypeError(f"{name} must be real numbers, not of type {points.dtype}")
    if points.ndim not in (1, 2) or len(points) != size:
        raise ValueError(
            f"{name} must have a row for each of the {size} {items}, but has shape {points.shape}"
        )
    if np.isinf(points).any():
        raise ValueError(f"{name} contains infinity; NaN marks an unknown without a point")
    return np.array(points if points.ndim == 2 else points[:, np.newaxis], float)
