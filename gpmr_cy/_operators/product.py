"""The product of the whole operator with a vector of the user's."""

from typing import Any

from .._backends import Backend
from .._data.vectors import Input
from .demand import Demand, loaded, on_backend
from .forms import joined
from .setup import Setup
from .system import System


def product(setup: Setup, z: Any, bits: int | None = None) -> Any:
    """By default in the precision of the data."""
    with setup.new_team().together():
        given = Input.checked(z, sum(setup.sizes), "z")

    def multiply(backend: Backend) -> Any:
        system, m = System(setup, backend), setup.sizes[0]
        (vector,) = loaded(backend, [given])
        halves = system.multiply(system.guess(vector[:m], vector[m:], "a product"))
        return backend.export(joined(backend, *halves))

    return on_backend(setup, [given], Demand(bits=bits), multiply)
