"""Results as a rank sees them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._solver.result import ConvergenceWarning, Result, new_result
from ..._types import Array
from ..._warnings import warn_caller


class RankAnswer(NamedTuple):
    result: Result
    warning: str | None

    def reported(self) -> Result:
        if self.warning:
            warn_caller(self.warning, ConvergenceWarning)
        return self.result


def on_rows(
    result: Result, z: Array, changes: Callable[[Result], dict[str, Any]] = lambda _: {}
) -> Result:
    """With these rows of the solution, in the user's order, as `z` and as `x`."""
    columns = tuple(on_rows(own, z[:, j], changes) for j, own in enumerate(result.columns))
    own = {"x": z, "y": z[:0], "z": z, "_places": None, "columns": columns}
    return new_result(**vars(result) | own | changes(result))
