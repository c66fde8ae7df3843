"""From the user's vectors and options to a backend that suits all the data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from .. import _machine as machine
from .._backends import Backend, Request, choose_backend
from .._data.functions import ComplexOutput
from .._data.precision import Precision
from .._data.vectors import Input
from .._types import Vector
from .._watch import FEW_ENTRIES
from .setup import Setup

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Demand:
    """What a call asks for. None leaves a choice to the data or to the machine."""

    backend: str = "auto"
    bits: int | None = None
    threads: int | None = None
    is_complex: bool = False
    """Whether to compute in complex numbers even if the data are real."""
    interruptible: bool = False
    names_short_type: bool = False
    alike: Mapping[str, object] = field(default_factory=dict)
    """What must be the same on every rank, by the name to give in the error."""


def backend_for(
    setup: Setup, inputs: Sequence[Input], demand: Demand, known: Backend | None = None
) -> Backend:
    """Promote over the data of all ranks. The `known` one serves if it was made for like data."""
    team, data = setup.new_team(), setup.precision
    data = data | Precision(0, True) if demand.is_complex else data
    on_device = setup.on_device
    for vector in inputs:
        data, on_device = data | vector.precision, on_device or vector.is_on_device
    real_operator = not setup.precision_of_blocks.is_complex
    reports = []
    if not team.is_alone:
        alike = {"vectors": sorted(vector.name for vector in inputs), **demand.alike}
        reports = team.gathered((data, real_operator, alike))
    for other, is_real, theirs in reports:
        data, real_operator = data | other, real_operator and is_real
        if differing := [name for name in theirs if theirs[name] != reports[0][2][name]]:
            raise ValueError(f"every rank must give the same {differing[0]}")
    bits = demand.bits or data.bits or 53
    # One right-hand side of a small system, in hardware numbers, cannot occupy a second thread.
    is_brief = setup.extent < FEW_ENTRIES and len(inputs) <= 4 and bits in (24, 53)
    request = Request(
        data if bits == data.bits else replace(data, bits=bits),
        1 if is_brief and demand.threads is None else machine.usable_threads(demand.threads),
        real_operator,
        on_device=on_device,
        team=team,
        interruptible=demand.interruptible,
        chose_threads=demand.threads is not None,
        names_short_type=demand.names_short_type,
    )
    return known if known and known.request == request else choose_backend(demand.backend, request)


def on_backend(
    setup: Setup,
    inputs: Sequence[Input],
    demand: Demand,
    task: Callable[[Backend], T],
    known: Backend | None = None,
) -> T:
    """Run `task` in its backend's context; and again in complex numbers if a function of the
    user's that declared no type turns out to return them."""
    backend = backend_for(setup, inputs, demand, known)
    try:
        with backend.context():
            return task(backend)
    except ComplexOutput:
        pass
    return on_backend(setup, inputs, replace(demand, is_complex=True), task)


def loaded(backend: Backend, inputs: Sequence[Input]) -> list[Vector]:
    """They may share the user's memory, so they must not be written to."""
    with backend.team.together():
        vectors = [backend.load(vector.array, vector.name) for vector in inputs]
    return vectors


def with_bits(backend: Backend, bits: int) -> Backend:
    """A backend like this one, in another precision."""
    precision = Precision(bits, backend.precision.is_complex)
    name = backend.name if backend.precision.is_native and precision.is_native else "auto"
    return choose_backend(name, replace(backend.request, precision=precision))
