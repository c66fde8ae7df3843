"""Backends by name."""

from typing import Any

from .._wording import argument
from .arithmetic import Request
from .base import Backend

_backends: dict[str, type[Backend[Any]]] = {}


def register_backend(name: str, backend: type[Backend[Any]]) -> None:
    """Make a subclass of `Backend` available as ``backend=name``.

    With ``backend="auto"``, the backend registered last that claims a solve runs it.
    """
    if not isinstance(name, str) or name == "auto":
        raise ValueError(f"name must be a string other than 'auto', not {name!r}")
    if not (isinstance(backend, type) and issubclass(backend, Backend)):
        raise TypeError(f"backend must be a subclass of gpmr_cy.Backend, not {backend!r}")
    if _backends.setdefault(name, backend) is not backend:
        raise ValueError(f"a backend named {name!r} is already registered")


def available_backends() -> list[str]:
    """The names of the registered backends that can run on this machine."""
    return [name for name, backend in _backends.items() if backend.missing() is None]


def registered_backends() -> dict[str, type[Backend[Any]]]:
    return dict(_backends)


def check_backend_name(name: object) -> None:
    if not isinstance(name, str) or name not in ("auto", *_backends):
        choices = ", ".join(map(repr, ["auto", *_backends]))
        raise ValueError(f"{argument('backend')} must be one of {choices}, not {name!r}")


def choose_backend(name: str, request: Request) -> Backend:
    check_backend_name(name)
    if name == "auto":
        claimants = (
            name for name, backend in reversed(_backends.items()) if backend.claims(request)
        )
        name = next(claimants, "cpu")
    if reason := _backends[name].missing():
        raise ImportError(f"the {name} backend is not available: {reason}")
    if request.team.comm is not None and not _backends[name].distributes:
        raise ValueError(f"the {name} backend cannot solve across MPI ranks")
    backend = _backends[name](request)
    backend.name = name
    return backend
