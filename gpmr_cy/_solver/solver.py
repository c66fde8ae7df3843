"""What all the solvers share: from the user's arguments to a result."""

import dataclasses
import math
import time
import warnings
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar, Unpack

import numpy as np

from .._backends import Backend, choose_backend
from .._data.arrays import checked_vector
from .._data.functions import ComplexOutput
from .._data.precision import Precision
from .._data.types import Pair, Scalar
from .._methods.method import Method
from .._operators.block_operator import BlockOperator
from .._operators.forms import Form, StandardForm
from .._operators.system import Iterate, System
from .advice import complaint
from .monitor import Monitor
from .options import Options, OptionValues
from .result import ConvergenceWarning, Result, Status, Timings
from .run import Run

T = TypeVar("T")
Outcome = tuple[Result, str | None]
"""A result, and the warning that goes with it."""


class Solver:
    """A method, an operator and options. It keeps nothing from one solve to the next."""

    _name: ClassVar[str]
    _method: ClassVar[type[Method]]

    def __init__(self, op: BlockOperator, **options: Unpack[OptionValues]):
        if not isinstance(op, BlockOperator):
            raise TypeError(
                f"op must be a BlockOperator, not {type(op).__name__}; for an assembled matrix, "
                "use partition(C).operator or BlockOperator.from_matrix(K, m)"
            )
        if unknown := options.keys() - OptionValues.__annotations__.keys():
            raise TypeError(f"{type(self).__name__} has no option {min(unknown)!r}")
        self.op = op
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
            The halves of the right-hand side. Either may be zero.
        x0, y0 : array_like, optional
            The halves of an initial guess. An absent one is zero.

        Returns
        -------
        Result
            Converged only if the residual, recomputed from `x` and `y`, meets the tolerance.
            Otherwise it holds the best iterate, and a `ConvergenceWarning` says what to try.
        """
        result, warning = self._solve(b, c, x0, y0)
        if warning:
            warnings.warn(warning, ConvergenceWarning, stacklevel=2)
        return result

    def _solve(self, b: Any, c: Any, x0: Any = None, y0: Any = None) -> Outcome:
        started = time.perf_counter()

        def task(backend: Backend, vectors: dict[str, Any]) -> Outcome:
            system = self.op._bind(backend, self._options.interface)
            rhs = vectors["b"], vectors["c"]
            run = self._new_run(system, rhs, self._guess(system, rhs, vectors), started)
            try:
                if run.verdict() is None:
                    self.op.factorize(threads=backend.threads)
                ready = time.perf_counter()
                status = run.finish()
                run.monitor.close(run.norm)
            finally:
                run.monitor.close()
            return self._outcome(run, status, started, ready)

        guess = {name: value for name, value in (("x0", x0), ("y0", y0)) if value is not None}
        return self._on_backend(task, {"b": b, "c": c, **guess})

    def _on_backend(
        self,
        task: Callable[[Backend, dict[str, Any]], T],
        given: dict[str, Any],
        *promotions: Precision,
    ) -> T:
        """Check the vectors, choose the backend that suits all the data, and run `task`."""
        m, n = self.op.block_sizes
        checked = {
            name: checked_vector(value, m if name in ("b", "x0") else n, name)
            for name, value in given.items()
        }
        request = self.op._request(
            *(precision for _, precision in checked.values()),
            *promotions,
            bits=self._options.bits,
            threads=self._options.threads,
        )
        backend = choose_backend(self._options.backend, request)
        try:
            with backend.context():
                return task(backend, {k: backend.load(v, k) for k, (v, _) in checked.items()})
        except ComplexOutput:
            pass
        return self._on_backend(task, given, *promotions, Precision(0, is_complex=True))

    @staticmethod
    def _guess(system: System, rhs: Pair, vectors: dict[str, Any]) -> Iterate | None:
        if not vectors.keys() & {"x0", "y0"} or system.norm(rhs) == 0:
            return None
        backend = system.backend
        x, y = (
            backend.copy(vectors[name]) if name in vectors else backend.zeros(size)
            for name, size in zip(("x0", "y0"), system.sizes, strict=True)
        )
        return system.guess(x, y, "a nonzero initial guess")

    def _new_run(self, system: System, rhs: Pair, guess: Iterate | None, started: float) -> Run:
        backend, options = system.backend, self._options
        size: Scalar = system.norm(rhs)
        if not size < math.inf:
            raise ValueError("the norm of b and c overflows; scale them or raise the precision")
        rtol = backend.eps**0.5 if options.rtol is None else backend.scalar(options.rtol)
        tolerance = backend.scalar(options.atol) + rtol * size
        monitor = Monitor(options, sum(system.sizes), started)
        run = Run(
            system, rhs, tolerance, monitor, lambda form: self._new_method(backend, form), guess
        )
        monitor.begin(self._name, run.norm, tolerance or backend.eps * size)
        return run

    def _new_method(self, backend: Backend, form: Form) -> Method:
        return self._method(backend, form.sizes)

    def _outcome(self, run: Run, status: Status, started: float, ready: float) -> Outcome:
        backend, form = run.backend, run.form
        x, y = map(backend.export, run.iterate.solution)
        on_interface = isinstance(form, StandardForm) and form.on_interface
        result = Result(
            x=x,
            y=y,
            status=status,
            iterations=run.monitor.iterations,
            restarts=run.monitor.restarts,
            residual_norm=run.norm,
            residual_history=np.array(run.monitor.history),
            tolerance=run.tolerance,
            method=self._name,
            backend=backend.name,
            precision=backend.precision.name,
            interface=form.sizes if form and on_interface else None,
            basis_bytes=run.basis_bytes,
            timings=Timings(ready - started, time.perf_counter() - ready),
        )
        return result, complaint(result, run)
