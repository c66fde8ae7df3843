"""What this installation is, and what it can do."""

import importlib.metadata
import platform

from . import _machine as machine
from ._backends.registry import registered_backends
from ._kernels import maps, vectors


def version(package: str = "gpmr-cy") -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return "unknown"


def show_config() -> None:
    """Print the versions, how the kernels were built, and the state of each backend."""
    rows = {
        "gpmr-cy": version(),
        "Python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        **{package: version(package) for package in ("numpy", "scipy", "pymetis")},
        "instruction set": vectors.INSTRUCTION_SET,
        "OpenMP": "yes" if maps.OPENMP else "no",
        "threads": machine.usable_threads(),
    }
    for name, backend in registered_backends().items():
        rows[f"backend {name}"] = backend.missing() or "available"
    width = max(map(len, rows))
    print("\n".join(f"{name:{width}}  {value}" for name, value in rows.items()))
