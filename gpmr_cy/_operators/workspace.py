"""From the user's vectors to a backend that suits all the data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from .. import _foreign as foreign
from .. import _machine as machine
from .._backends import Backend, Request, choose_backend
from .._data.functions import ComplexOutput
from .._data.precision import Precision
from .._data.vectors import checked_input
from .._types import Vector

if TYPE_CHECKING:
    from .block_operator import BlockOperator

T = TypeVar("T")


@dataclass(frozen=True)
class Workspace:
    """A backend, inside its context, and the vectors as given and as loaded."""

    backend: Backend
    given: dict[str, Any]
    vectors: dict[str, Vector]

    def like_input(self, array: Any, name: str) -> Any:
        """An exported array in the kind of container that the vector `name` came in."""
        return foreign.like(array, self.given[name])


def open_workspace(
    op: "BlockOperator",
    task: Callable[[Workspace], T],
    given: dict[str, Any],
    wishes: dict[str, Any],
) -> T:
    """Check the vectors, promote over all the data, and run `task`.

    `wishes` may have `backend`, `bits`, `threads`, `interruptible`, a `least` precision, and
    `settings` that all processes must share.
    """
    team, (m, n) = op._team(), op.block_sizes
    sizes = {"b": m, "x0": m, "c": n, "y0": n, "z": m + n}
    with team.together():
        checked = {k: checked_input(v, sizes[k], k) for k, v in given.items()}
    own = op._precision()
    data = own | wishes.get("least", Precision())
    for _, precision in checked.values():
        data |= precision
    real_operator = not op._precision(with_shifts=False).is_complex
    settings = {"vectors": sorted(given), **wishes.get("settings", {})}
    reports = team.gathered((data, real_operator, settings))
    for other, is_real, theirs in reports:
        data, real_operator = data | other, real_operator and is_real
        if differing := [name for name in theirs if theirs[name] != reports[0][2][name]]:
            raise ValueError(f"every rank must give the same {differing[0]}")
    request = Request(
        Precision(wishes.get("bits") or data.bits or 53, data.is_complex),
        machine.usable_threads(wishes.get("threads")),
        real_operator,
        on_device=op._on_device or any(map(foreign.is_on_device, given.values())),
        team=team,
        interruptible=wishes.get("interruptible", False),
        chose_threads=wishes.get("threads") is not None,
    )
    backend = choose_backend(wishes.get("backend", "auto"), request)
    try:
        with backend.context():
            with team.together():
                vectors = {name: backend.load(array, name) for name, (array, _) in checked.items()}
            return task(Workspace(backend, given, vectors))
    except ComplexOutput:
        pass
    return open_workspace(op, task, given, {**wishes, "least": Precision(data.bits, True)})
