"""Measuring a residual against the size of each row, and weighting rows where units hide them."""

from .balance import first_weights
from .gauge import Gauge, Reading
from .weights import weights_for

__all__ = ["Gauge", "Reading", "first_weights", "weights_for"]
