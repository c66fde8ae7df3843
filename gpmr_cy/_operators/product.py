"""The product of the whole operator with vectors of the user's."""

from typing import Any

from .._backends import Backend
from .._data.columns import as_columns, columns_of
from .._data.precision import for_user
from .._data.vectors import Input
from .demand import Demand, loaded, on_backend
from .forms import joined
from .setup import Setup
from .system import System


def product(setup: Setup, z: Any, bits: int | None = None) -> Any:
    """By default in the precision of the data. A single column comes back as a vector."""
    with setup.new_team().together():
        given = [Input.checked(column, sum(setup.sizes), "z") for column in columns_of(z) or [z]]

    def multiply(backend: Backend) -> Any:
        system, m = System(setup, backend), setup.sizes[0]
        iterates = [system.guess(v[:m], v[m:], "a product") for v in loaded(backend, given)]
        products = [
            backend.export(joined(backend, *pair)) for pair in system.multiply_all(iterates)
        ]
        whole = products[0] if len(products) == 1 else as_columns(products)
        return for_user(whole, backend.precision)

    return on_backend(setup, given, Demand(bits=bits), multiply)
