"""What all the solvers share: from the user's arguments to a result."""

import contextlib
import dataclasses
import math
import time
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Unpack

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._backends import Backend, choose_backend
from .._data.precision import Precision
from .._methods.method import Method
from .._operators.block_operator import BlockOperator
from .._operators.forms import Form, SplitForm, StandardForm
from .._operators.system import Iterate, System
from .._operators.workspace import Workspace, open_workspace
from .._types import Pair, Scalar
from .advice import complaint
from .columns import joined_result, split_columns
from .mixed import MixedRun
from .monitor import Monitor
from .options import Options, OptionValues
from .result import ConvergenceWarning, Result, Status, Timings
from .run import Run
from .shifts import share_first_cycle

_SHARED_OPTIONS = (
    "rtol",
    "atol",
    "maxiter",
    "restart",
    "max_memory",
    "precision",
    "inner_precision",
    "backend",
)
Outcome = tuple[Result, str | None]
"""A result, and the warning that goes with it."""


class Solver:
    """A method, an operator and options. It keeps nothing from one solve to the next.

    It has ``shape``, ``dtype`` and ``matvec``, so SciPy accepts it as the inverse of the operator.
    """

    _name: ClassVar[str]
    _method: ClassVar[type[Method]]
    _flexible_method: ClassVar[type[Method] | None] = None
    _shares_basis = False

    def __init__(self, op: BlockOperator, **options: Unpack[OptionValues]):
        if not isinstance(op, BlockOperator):
            raise TypeError(
                f"op must be a BlockOperator, not {type(op).__name__}; for an assembled matrix, "
                "use partition(C).operator or BlockOperator.from_matrix(K, m)"
            )
        if unknown := options.keys() - OptionValues.__annotations__.keys():
            raise TypeError(f"{type(self).__name__} has no option {min(unknown)!r}")
        self.op = op
        with op._team().together():
            self._options = Options(**options)

    def __repr__(self) -> str:
        chosen = "".join(
            f", {field.name}={value!r}"
            for field in dataclasses.fields(self._options)
            if (value := getattr(self._options, field.name)) is not field.default
        )
        return f"{type(self).__name__}({self.op!r}{chosen})"

    def solve(self, b: Any, c: Any, *, x0: Any = None, y0: Any = None) -> Result:
        """Solve ``[lam*M A; B mu*N] [x; y] = [b; c]``.

        Parameters
        ----------
        b, c : array_like
            The halves of the right-hand side; either may be zero. Several right-hand sides,
            as columns, are solved one after another.
        x0, y0 : array_like, optional
            The halves of an initial guess. An absent one is zero.

        Returns
        -------
        Result
            Converged only if the residual, recomputed from `x` and `y`, meets the tolerance.
            Otherwise it holds the best iterate, and a `ConvergenceWarning` says what to try.
        """
        return reported([self._solve(b, c, x0, y0)])[0]

    def solve_shifts(self, b: Any, c: Any, shifts: Iterable[tuple[Any, Any]]) -> list[Result]:
        """Solve with each pair ``(lam, mu)`` in place of the operator's own.

        GPMR and GPCG build one basis for all the pairs, so they cost the products of the
        hardest one. A pair that needs a restart finishes on its own.

        Returns
        -------
        list of Result
            One for each pair, verified on its own system.
        """
        started = time.perf_counter()
        with self.op._team().together():
            ops = [self.op.replace(lam=lam, mu=mu) for lam, mu in _checked_pairs(shifts)]
        field = Precision(0, any(op._precision().is_complex for op in ops))

        def task(workspace: Workspace) -> list[Outcome]:
            return self._run_all(workspace, ops, started)

        return reported(open_workspace(self.op, task, {"b": b, "c": c}, self._wishes(field)))

    @property
    def shape(self) -> tuple[int, int]:
        """That of the operator."""
        return self.op.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the operator."""
        return self.op.dtype

    def matvec(self, d: Any) -> Any:
        """The solution ``(x, y)`` for ``d = (b, c)``, each stacked in one vector."""
        d, m = d if hasattr(d, "shape") else np.asarray(d), self.op.block_sizes[0]
        if d.shape[:1] != self.shape[:1]:
            raise ValueError(f"d must have {self.shape[0]} rows, but has shape {d.shape}")
        return np.concatenate(tuple(reported([self._solve(d[:m], d[m:])])[0]))

    __matmul__ = matvec

    def as_linear_operator(self) -> Any:
        """The inverse of the operator, as a SciPy ``LinearOperator``."""
        return LinearOperator(self.shape, self.matvec, dtype=self.dtype)

    def _wishes(self, least: Precision | None = None) -> dict[str, Any]:
        options = self._options
        return {
            "backend": options.backend,
            "bits": options.bits,
            "threads": options.threads,
            "least": least or Precision(),
            "interruptible": options.callback is not None or options.max_time is not None,
            "settings": {name: getattr(options, name) for name in _SHARED_OPTIONS},
        }

    def _solve(self, b: Any, c: Any, x0: Any = None, y0: Any = None) -> Outcome:
        guess = {name: value for name, value in (("x0", x0), ("y0", y0)) if value is not None}
        vectors = {"b": b, "c": c, **guess}
        with self.op._team().together():
            columns = split_columns(vectors)
        outcomes, backend = [], None
        for column in columns or [vectors]:
            started = time.perf_counter()

            def task(workspace: Workspace, started: float = started) -> tuple[Outcome, Backend]:
                return self._run_all(workspace, [self.op], started)[0], workspace.backend

            outcome, backend = open_workspace(self.op, task, column, self._wishes())
            outcomes.append(outcome)
        if columns is None or backend is None:
            return outcomes[0]
        warning = next((f"Column {j}: {w}" for j, (_, w) in enumerate(outcomes) if w), None)
        with backend.context():
            return joined_result([result for result, _ in outcomes], backend), warning

    def _run_all(
        self, workspace: Workspace, ops: Sequence[BlockOperator], started: float
    ) -> list[Outcome]:
        with contextlib.ExitStack() as cleanup:
            runs = [self._new_run(workspace, op, started) for op in ops]
            for run in runs:
                cleanup.callback(run.monitor.close)
            if [run for run in runs if run.verdict() is None]:
                self.op._prepare(workspace.backend.threads)
            ready = time.perf_counter()
            if len(runs) > 1 and self._shares_basis and self._options.inner_bits is None:
                share_first_cycle(runs)
            return [self._outcome(workspace, run, run.finish(), started, ready) for run in runs]

    def _bind(self, op: BlockOperator, backend: Backend) -> System:
        with backend.context():
            return op._bind(backend, self._options.interface)

    def _new_run(self, workspace: Workspace, op: BlockOperator, started: float) -> Run:
        backend, options = workspace.backend, self._options
        system, rhs = self._bind(op, backend), (workspace.vectors["b"], workspace.vectors["c"])
        size: Scalar = system.norm(rhs)
        if not size < math.inf:
            raise ValueError("the norm of b and c overflows; scale them or raise the precision")
        rtol = backend.eps**0.5 if options.rtol is None else backend.scalar(options.rtol)
        tolerance = backend.scalar(options.atol) + rtol * size
        monitor = Monitor(options, backend.team, sum(system.sizes), started)
        guess = _guess(system, workspace.vectors) if size else None
        run = (Run if options.inner_bits is None else MixedRun)(
            system, rhs, tolerance, monitor, self, guess
        )
        if isinstance(run, MixedRun) and options.inner_bits:
            if options.inner_bits > backend.precision.bits:
                raise ValueError(
                    f"inner_precision={options.inner_precision!r} is higher than the precision "
                    f"of the solve, {backend.precision.name!r}"
                )
            run.use(options.inner_bits, lambda bits: self._bind(op, _narrower(backend, bits)))
        monitor.begin(self._name, run.norm, tolerance or backend.eps * size)
        return run

    @property
    def _is_flexible(self) -> bool:
        return self._flexible_method is not None

    def _form(self, system: System, rhs: Pair, accuracy: Scalar) -> Form:
        probes = system.probe(rhs, accuracy)
        if self._is_flexible and (system.inexact or system.has_free_solve):
            return system.split_form(rhs, probes, flexibly=True)
        if system.inexact:
            raise ValueError(
                f"{system.inexact[0]}_solve is not an exact solve with {system.inexact[0]}, "
                f"which {self._name} needs; use GPMRSolver or GMRESSolver"
            )
        return self._exact_form(system, rhs)

    def _exact_form(self, system: System, rhs: Pair) -> Form:
        return system.standard_form(rhs)

    def _new_method(self, backend: Backend, form: Form) -> Method:
        if isinstance(form, SplitForm) and self._flexible_method:
            return self._flexible_method(backend, form.sizes)
        return self._exact_method(backend, form.sizes)

    def _exact_method(self, backend: Backend, sizes: tuple[int, int]) -> Method:
        return self._method(backend, sizes)

    def _outcome(
        self, workspace: Workspace, run: Run, status: Status, started: float, ready: float
    ) -> Outcome:
        backend, form = run.backend, run.form
        run.monitor.close(run.norm)
        x, y = run.export(run.iterate)
        on_interface = isinstance(form, StandardForm) and form.on_interface
        is_flexible = isinstance(form, SplitForm) and self._is_flexible
        result = Result(
            x=workspace.like_input(x, "b"),
            y=workspace.like_input(y, "c"),
            status=status,
            iterations=run.monitor.iterations,
            restarts=run.monitor.restarts,
            residual_norm=run.norm,
            residual_history=np.array(run.monitor.history),
            tolerance=run.tolerance,
            method=f"flexible {self._name}" if is_flexible else self._name,
            backend=backend.name,
            precision=backend.precision.name,
            inner_precision=Precision(run.inner_bits).name if isinstance(run, MixedRun) else None,
            interface=form.sizes if form and on_interface else None,
            direct=self.op._is_one_factorised_block(),
            basis_bytes=run.basis_bytes,
            timings=Timings(ready - started, time.perf_counter() - ready),
        )
        warning = complaint(result, run)
        run.release()
        return result, warning


def reported(outcomes: Sequence[Outcome], stacklevel: int = 3) -> list[Result]:
    """Issue the warnings, on behalf of the caller's caller."""
    for _, warning in outcomes:
        if warning:
            warnings.warn(warning, ConvergenceWarning, stacklevel=stacklevel)
    return [result for result, _ in outcomes]


def _checked_pairs(shifts: Iterable[tuple[Any, Any]]) -> list[tuple[Any, Any]]:
    try:
        pairs = [(lam, mu) for lam, mu in shifts]
    except (TypeError, ValueError):
        pairs = [(None, None)]
    if any(shift is None for pair in pairs for shift in pair):
        raise TypeError("shifts must be a sequence of pairs (lam, mu)")
    return pairs


def _guess(system: System, vectors: dict[str, Any]) -> Iterate | None:
    if not vectors.keys() & {"x0", "y0"}:
        return None
    x, y = (
        system.backend.copy(vectors[name]) if name in vectors else system.backend.zeros(size)
        for name, size in zip(("x0", "y0"), system.sizes, strict=True)
    )
    return system.guess(x, y, "a nonzero initial guess")


def _narrower(backend: Backend, bits: int) -> Backend:
    precision = Precision(bits, backend.precision.is_complex)
    name = backend.name if backend.precision.is_native and precision.is_native else "auto"
    return choose_backend(name, dataclasses.replace(backend.request, precision=precision))
