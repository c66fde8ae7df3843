"""The command `gpmr`."""

from .main import main

__all__ = ["main"]
