"""Any precision, on gmpy2. Nothing here imports gmpy2 until a solve needs it."""

from .backend import MultiprecisionBackend

__all__ = ["MultiprecisionBackend"]
