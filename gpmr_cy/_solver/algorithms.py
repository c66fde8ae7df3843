"""Each public solver as data: which method runs on which form."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

from .._backends import Backend
from .._blocks import Accuracy
from .._data.limits import check_count
from .._methods import dqgpmr, gmres, gpcg, trimr
from .._methods.compiled_gpmr import CompiledGPMR
from .._methods.deflated import GPMRBeforeDeflation
from .._methods.equations import Equation, FlexibleEquation, SchurEquation, StackedEquation
from .._methods.flexible import FlexibleGPMR
from .._methods.gmres import TriangularGMRES
from .._methods.method import F, Method
from .._methods.one_sided import OneSidedGPMR
from .._operators.forms import AnyForm, SplitForm, StandardForm
from .._operators.preconditioner import Preconditioner
from .._operators.symmetry import check_quasi_definite
from .._operators.system import System
from .._types import Pair, Real
from .._wording import argument, settings
from .events import CycleRan
from .options import Options

Maker: TypeAlias = Callable[[Backend, tuple[int, int]], Method[F]]


@dataclass(frozen=True)
class Algorithm:
    name: str
    on_standard_form: Maker[StandardForm] | None
    on_split_form: Maker[SplitForm] | None = None
    """Beside a method for the standard form, this is the flexible one, for inexact solves."""
    check: Callable[[System], None] | None = None
    """Raises for a system that it cannot solve."""
    shares_basis: bool = False
    """Whether one basis serves many shifts."""
    uses_interface: bool = True
    on_built_in_solves: Maker[SplitForm] | None = None
    """Takes the place of the flexible method, and marks one that solves in turn."""
    as_equation: type[SchurEquation | StackedEquation] | None = None
    """What GCR solves in its place, to share a search space among right-hand sides."""
    shares_columns: bool = False
    """Whether it lets GCR solve several right-hand sides together."""
    after_cycle: Callable[[Any], None] | None = None
    """Is shown the method when each cycle ends."""

    def has_equation(self, form: AnyForm) -> bool:
        """False where GCR would take more steps than this algorithm does."""
        if self.as_equation is None:
            return False
        if isinstance(form, StandardForm):
            return self.as_equation.suits(form)
        return self.on_split(form) in (gmres.FlexibleGMRES, TriangularGMRES)

    def equation(self, backend: Backend, form: AnyForm) -> Equation[Any]:
        assert self.as_equation is not None
        if isinstance(form, StandardForm):
            return self.as_equation(backend, form)
        return FlexibleEquation(backend, form, in_turn=self.on_split(form) is TriangularGMRES)

    def on_split(self, form: SplitForm) -> Maker[SplitForm] | None:
        return (form.is_built_in and self.on_built_in_solves) or self.on_split_form

    def event_for(self, form: AnyForm, has_halves: bool, is_one_sided: bool = False) -> CycleRan:
        """For a cycle of the method that runs on this form. It `has_halves` unless one of them
        is empty on every process."""
        if isinstance(form, StandardForm):
            interface = form.sizes if form.borders else None
            return CycleRan(self.name, is_one_sided=is_one_sided, interface=interface)
        name = f"flexible {self.name}" if self.is_flexible else self.name
        if self.on_split(form) is TriangularGMRES:
            name = "block-triangular GMRES" if has_halves else "flexible GMRES"
        return CycleRan(
            name,
            is_triangular=has_halves and self.on_built_in_solves is not None,
            has_field_solves=has_halves and form.is_built_in,
        )

    @property
    def is_flexible(self) -> bool:
        return bool(self.on_standard_form and self.on_split_form)

    def forms(
        self, preconditioner: Preconditioner, rhs: Sequence[Pair], accuracy: Real
    ) -> Sequence[StandardForm] | Sequence[SplitForm]:
        """The systems for corrections of this relative accuracy. They take over each `rhs`."""
        preconditioner.probe(rhs[0], accuracy)
        if self.is_flexible and not preconditioner.is_exact:
            return preconditioner.flexible_forms(rhs)
        if Accuracy.INEXACT in preconditioner.accuracies:
            inexact = preconditioner.blocks_with(Accuracy.INEXACT)
            raise ValueError(
                f"{inexact[0]}_solve is not an exact solve with {inexact[0]}, "
                f"which {self.name} needs; use GPMRSolver or GMRESSolver"
            )
        if self.on_standard_form:
            return preconditioner.standard_forms(rhs)
        return list(map(preconditioner.symmetric_form, rhs))


GPMR = Algorithm(
    "GPMR",
    CompiledGPMR,
    FlexibleGPMR,
    shares_basis=True,
    on_built_in_solves=TriangularGMRES,
    as_equation=SchurEquation,
    shares_columns=True,
)
_ONE_SIDED = replace(GPMR, on_standard_form=OneSidedGPMR, shares_basis=False)
GMRES = Algorithm("GMRES", gmres.GMRES, gmres.FlexibleGMRES, as_equation=StackedEquation)
BLOCK_GMRES = Algorithm("Block-GMRES", gmres.BlockGMRES)
GPCG = Algorithm("GPCG", gpcg.GPCG, shares_basis=True)
TRIMR = Algorithm("TriMR", None, trimr.TriMR, check=check_quasi_definite)


def gpmr_keeping(keep: int, options: Options) -> Algorithm:
    check_count(keep, argument("keep"), 0)
    if not keep:
        return GPMR
    if options.restart is not None and keep >= options.restart:
        limit = settings("restart", options.restart)
        raise ValueError(f"{argument('keep')} must be less than {limit}, not {keep}")
    if options.restart is None and options.max_memory is None:
        limits = f"{argument('restart')} or {argument('max_memory')}"
        raise ValueError(f"{argument('keep')} needs {limits}, since it acts at restarts")
    if options.interface is True:  # each cycle has its own interface coordinates
        raise ValueError("keep cannot be used with interface=True")
    method = partial(GPMRBeforeDeflation, keep=keep)
    return replace(GPMR, on_standard_form=method, shares_basis=False, uses_interface=False)


def one_sided_if_unequal(algorithm: Algorithm, options: Options) -> Algorithm:
    """Not with restarts, since a short cycle may not make up for its start."""
    if algorithm is not GPMR or options.restart or options.max_memory is not None:
        return algorithm
    return _ONE_SIDED


def dqgpmr_with(window: int) -> Algorithm:
    check_count("None" if window is None else window, "window", 1)
    return Algorithm("DQGPMR", partial(dqgpmr.DQGPMR, window=window))
