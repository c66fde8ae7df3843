"""Optional dependencies, imported on first use."""

import importlib
from typing import Any


def missing_extra(package: str, extra: str) -> str:
    return f"{package} is not installed; install gpmr-cy with the extra [{extra}]"


def require(module: str, extra: str) -> Any:
    """Import `module`, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(missing_extra(module.partition(".")[0], extra)) from error
