"""What a job has bound to a backend. That of a small system serves one solve after another, since
binding and touching fresh pages take longer than such a solve."""

from collections.abc import Hashable
from typing import Any

from .._backends import Backend, CpuBackend
from .._operators.demand import with_bits
from .._operators.setup import Setup
from .._operators.system import System, Units
from .algorithms import Algorithm
from .columns import Column
from .krylov import MOST_KEPT_BYTES, Spare
from .report import Outcome
from .routine import Routine

_SMALL = 100_000  # entries and unknowns
_FIRST_KEPT_BYTES = 2**16  # of bases after the first solve, which may be the only one


class Binding:
    """Binds a set-up once for each precision that is asked for."""

    def __init__(
        self,
        backend: Backend,
        algorithm: Algorithm,
        interface: bool | str,
        setup: Setup,
        units: Units | None = None,
    ):
        self._backend, self._check, self._setup = backend, algorithm.check, setup
        self._terms = algorithm.uses_interface and interface, units
        self._systems: dict[int, System] = {}

    def __call__(self, bits: int) -> System:
        if bits not in self._systems:
            backend = self._backend
            own = backend if bits == backend.precision.bits else with_bits(backend, bits)
            with own.context():
                system = System(self._setup, own, *self._terms)
                if self._check:
                    self._check(system)
            self._systems[bits] = system
        return self._systems[bits]


class Workspace:
    """It serves one solve at a time."""

    def __init__(self, backend: Backend):
        self.backend = backend
        self.bindings: dict[Hashable, Binding] = {}
        """By the plan that a column starts with."""
        self.spare: Spare | None = None
        self.routine: Routine | None = None
        self.solves = self._failures = 0

    @property
    def most_bytes(self) -> int:
        """Of the bases that are kept."""
        return MOST_KEPT_BYTES if self.solves else _FIRST_KEPT_BYTES

    def by_routine(self, column: Column, plans: object, started: float) -> Outcome | None:
        """None leaves it to the driver. Tries that fail are wasted, so they must stay few."""
        routine, spare = self.routine, self.spare
        if (
            not (routine and spare and routine.follows(plans))
            or self._failures > 1 + self.solves / 4
        ):
            return None
        outcome = routine.solve(column, spare, started)
        self._failures += outcome is None
        return outcome


class Workspaces:
    """Those that are idle. Copies and pickles start empty."""

    def __init__(self) -> None:
        self._idle: list[Workspace] = []

    def take(self) -> Workspace | None:
        try:
            return self._idle.pop()
        except IndexError:
            return None

    def put_back(self, workspace: Workspace, setup: Setup) -> None:
        """After a solve that has kept to its plan."""
        is_small = setup.extent < _SMALL and len(workspace.bindings) == 1
        if is_small and type(workspace.backend) is CpuBackend:
            workspace.solves += 1
            self._idle.append(workspace)

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspaces, ()
