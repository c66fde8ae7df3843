"""From the user's vectors to results: one backend and one system for all columns and shifts."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from .. import _watch as watch
from .._backends import Backend
from .._data.precision import name_of
from .._factors import SingularBlockError
from .._operators.demand import on_backend, with_bits
from .._operators.forms import SplitForm, StandardForm
from .._operators.regrouping import Plan
from .._operators.setup import Setup
from .._operators.system import System
from .._shortage import explaining_shortage
from .._types import Pair
from .._warnings import warn_caller
from .._watch import OutOfTimeError, Watch
from .advice import complaint
from .algorithms import Algorithm
from .columns import Column, checked_columns, joined_result
from .field_errors import FieldErrors, Halves
from .last_resort import Ending, is_huge, looked_into
from .mixed import Binder, MixedRun
from .monitor import Monitor
from .options import Options
from .plans import PlanSequence, PlanSource
from .recycling import Recycler, recycler_for
from .result import ConvergenceWarning, Result, Status, Timings
from .run import Run
from .shifts import share_first_cycle
from .subnormals import magnified
from .together import WIDEST, groups, share_cycle
from .verification import FullVerifier, Verifier

_NONZERO_GUESS = "a nonzero initial guess"


class Outcome(NamedTuple):
    result: Result
    warning: str | None
    is_at_floor: bool = False
    """It fell short only because the precision allows no more."""
    may_be_solvable: bool = False
    """It stagnated on a matrix that seems to be singular, though a solution may exist."""
    is_huge: bool = False
    """Whether the solution is so large that its rounding errors exceed the tolerance."""

    def reported(self) -> Result:
        """Issue the warning, if there is one."""
        if self.warning:
            warn_caller(self.warning, ConvergenceWarning)
        return self.result


class _Task(NamedTuple):
    bind: Binder
    column: Column
    course: PlanSequence | None


@dataclass(frozen=True)
class Job:
    """A set-up, an algorithm and options. It warns of nothing, but says what to warn of."""

    setup: Setup
    algorithm: Algorithm
    options: Options
    watch: Watch | None = None
    """That of a larger piece of work, whose time is already running."""
    plans: PlanSource | None = None
    """It offers other block solves than those of the set-up."""
    plan: Plan | None = None
    halves: Halves | None = None
    """Given these, it estimates the error of each field, and goes on while one is large."""

    @explaining_shortage("solving")
    def solve(self, b: Any, c: Any, x0: Any = None, y0: Any = None) -> Outcome:
        started = time.perf_counter()
        with self.setup.new_team().together():
            columns = checked_columns(self.setup.sizes, (b, c, x0, y0), self._copying_threads)
        inputs = [vector for column in columns for vector in column.inputs]
        task = partial(self._solve_columns, columns, started)
        return on_backend(self.setup, inputs, self.options.demand, task)

    @explaining_shortage("solving")
    def solve_shifts(self, b: Any, c: Any, pairs: Sequence[tuple[Any, Any]]) -> list[Outcome]:
        started = time.perf_counter()
        with self.setup.new_team().together():
            setups = [self.setup.with_shifts(lam, mu) for lam, mu in pairs]
            column = Column.checked(self.setup.sizes, b, c)
        is_complex = any(setup.precision.is_complex for setup in setups)
        demand = replace(self.options.demand, is_complex=is_complex)
        task = partial(self._solve_shifts, setups, column, started)
        return on_backend(self.setup, column.inputs, demand, task)

    def _solve_columns(self, columns: list[Column], started: float, backend: Backend) -> Outcome:
        binders, outcomes = dict[Any, Binder](), list[Outcome]()
        with recycler_for(self.setup, self.options) as recycler:
            while batch := columns[len(outcomes) :][: self._batch_size()]:
                courses = [PlanSequence(self.plans) if self.plans else None for _ in batch]
                first = courses[0] and courses[0].candidate
                if (key := first and first.specification) not in binders:
                    own = (
                        self.plans.system_for(first) if self.plans and first else (self.setup, None)
                    )
                    binders[key] = self._binder(own[0], backend, own[1])
                bind = binders[key]
                batch = [magnified(column, self.setup, backend) for column in batch]
                tasks = [_Task(bind, *pair) for pair in zip(batch, courses, strict=True)]
                outcomes += self._run_all(tasks, backend, started, recycler)
                started = time.perf_counter()
        if len(outcomes) == 1:
            return outcomes[0]
        complaints = (f"Column {j}: {o.warning}" for j, o in enumerate(outcomes) if o.warning)
        return Outcome(joined_result([o.result for o in outcomes], backend), next(complaints, None))

    @property
    def _copying_threads(self) -> int | None:
        return self.options.threads if self.setup.comm is None else 1

    def _batch_size(self) -> int:
        """Hooks and progress bars follow one column at a time. So does the search for a plan,
        except on a cut, whose own blocks nearly always serve."""
        options, setup = self.options, self.setup
        is_watched = options.callback or options.on_restart or options.progress
        is_settled = not self.plans or self.plans.is_settled or setup.couplings.is_thin
        is_plain = options.inner_bits is None and setup.comm is None
        return (
            WIDEST
            if self.algorithm.shares_columns and is_settled and is_plain and not is_watched
            else 1
        )

    def _solve_shifts(
        self, setups: list[Setup], column: Column, started: float, backend: Backend
    ) -> list[Outcome]:
        if not setups:
            return []
        first = self._binder(setups[0], backend)
        column = max((magnified(column, own, backend) for own in setups), key=lambda c: c.factor)
        tasks = [_Task(partial(_shifted, first, setup), column, None) for setup in setups]
        return self._run_all(tasks, backend, started)

    def _binder(self, setup: Setup, backend: Backend, units: Any = None) -> Binder:
        """Binds the set-up once for each precision that the call comes to use."""

        @cache
        def bind(bits: int) -> System:
            own = backend if bits == backend.precision.bits else with_bits(backend, bits)
            with own.context():
                system = System(
                    setup, own, self.algorithm.uses_interface and self.options.interface, units
                )
                if self.algorithm.check:
                    self.algorithm.check(system)
            return system

        return bind

    def _run_all(
        self,
        tasks: Sequence[_Task],
        backend: Backend,
        started: float,
        recycler: Recycler | None = None,
    ) -> list[Outcome]:
        """Columns of one system, or one column on systems that differ in their shifts."""
        vectors = {id(task.column): task.column for task in tasks}
        loaded = {key: column.loaded(backend) for key, column in vectors.items()}
        terms = self._watch_for(backend, started, len(vectors))
        with terms.active(), contextlib.ExitStack() as cleanup:
            try:
                runs = [self._new_run(task, backend, *loaded[id(task.column)]) for task in tasks]
                unfinished = [run for run in runs if run.verdict() is None]
                with backend.team.together():
                    for run in unfinished:
                        self._begin(run)
            except OutOfTimeError:
                runs = [self._unverified(task, backend, *loaded[id(task.column)]) for task in tasks]
                unfinished, is_late = [], True
            else:
                is_late = False
                for run in runs:
                    goal = run.verifier.tolerance or backend.eps * run.verifier.rhs_norm
                    run.monitor.show(self.algorithm.name, goal * run.scale)
                    cleanup.callback(run.monitor.close)
            # Columns that are solved together have equal shares of the time.
            setup = ((ready := time.perf_counter()) - started) / len(vectors)
            columns = {run: task.column for run, task in zip(runs, tasks, strict=True)}
            outcomes = {}
            for group in self._started(runs, unfinished, len(vectors) < len(tasks), recycler):
                shared = (time.perf_counter() - ready) / len(group)
                for run in group:
                    resumed, own = time.perf_counter(), recycler if len(group) == 1 else None
                    status = Status.MAX_TIME if is_late else _finished(run, own)
                    ending = looked_into(run, status, _finished)
                    times = Timings(setup, shared + time.perf_counter() - resumed)
                    outcomes[run] = self._outcome(columns[run], ending, times)
                    run.close()
                ready = time.perf_counter()
            return [outcomes[run] for run in runs]

    def _begin(self, run: Run) -> None:
        run.system.setup.measure_rows()
        try:
            (run.course.begin if run.course else self.setup.prepare)()
        except SingularBlockError:
            if not (course := run.course and run.course.to_last_resort()):
                raise
            run.course, run.was_singular = course, True

    def _started(
        self,
        runs: Sequence[Run],
        unfinished: Sequence[Run],
        are_shifted: bool,
        recycler: Recycler | None,
    ) -> Iterator[Sequence[Run]]:
        """All the runs, in groups that have had their first cycle together, or else one by one."""
        left = dict.fromkeys(runs)
        with _until_overdue():
            for run in unfinished:
                run.choose_norm()
            if are_shifted and self.algorithm.shares_basis and self.options.inner_bits is None:
                share_first_cycle(unfinished)
                left = {}
                yield runs
            for group in () if are_shifted else groups(unfinished):
                share_cycle(group, recycler)
                left = {run: None for run in left if run not in group}
                yield group
        yield from ([run] for run in left)

    def _watch_for(self, backend: Backend, started: float, columns: int) -> Watch:
        limit, progress = self.options.max_time, self.options.progress
        own = self.watch or Watch(None if limit is None else started + columns * limit, progress)
        is_shown = own.shows_progress and backend.team.is_first
        return replace(own, shows_progress=is_shown, threads=backend.threads)

    def _unverified(self, task: _Task, backend: Backend, rhs: Pair, guess: Pair | None) -> Run:
        """A run that is left at its start. Without the factors, only the plain norm is known."""
        system, column = task.bind(backend.precision.bits), task.column
        verifier = Verifier(system, rhs)
        verifier.tolerance = FullVerifier(system, rhs, column, self.options).tolerance
        verifier.factor = column.factor
        start = system.guess(*guess, _NONZERO_GUESS) if guess else None
        run = Run(verifier, Monitor(self.options, backend.team, 0), self.algorithm, start)
        run.monitor.begin(run.best.norm * run.scale)
        return run

    def _new_run(self, task: _Task, backend: Backend, rhs: Pair, guess: Pair | None) -> Run:
        (bind, column, course), options = task, self.options
        system = bind(backend.precision.bits)
        verifier = FullVerifier(system, rhs, column, options)
        monitor, start = Monitor(options, backend.team, sum(system.sizes)), None
        if guess and verifier.rhs_norm:
            start = verifier.cleared(system.guess(*guess, _NONZERO_GUESS))
        if options.inner_bits is None:
            run = Run(verifier, monitor, self.algorithm, start, course, self.plan)
        elif options.inner_bits > backend.precision.bits:
            raise ValueError(
                f"inner_precision={options.inner_precision!r} is higher than the precision "
                f"of the solve, {name_of(backend.precision.bits, options.precision)!r}"
            )
        else:
            run = MixedRun(verifier, monitor, self.algorithm, start, course)
            run.use(options.inner_bits, bind)
        if self.halves and options.scale:
            run.field_errors = FieldErrors(verifier, self.halves)
        monitor.begin(run.best.norm * run.scale)
        return run

    def _outcome(self, column: Column, ending: Ending, times: Timings) -> Outcome:
        run, status, inconsistent = ending
        backend, form, course = run.backend, run.form, run.course
        plan = run.plan or Plan.as_given(run.system.setup)
        later_setup = course.seconds if course else 0
        if course and (status is Status.CONVERGED or run.is_near_rounding):
            course.succeed()
        run.monitor.close(norm := run.best.norm * run.scale)
        (x, y), errors = run.export(run.best.iterate), run.best.field_errors
        result = Result(
            x=column.b.like(x),
            y=column.c.like(y),
            status=status,
            iterations=run.monitor.iterations,
            restarts=run.monitor.restarts,
            residual_norm=norm,
            residual_history=np.array(run.monitor.history),
            tolerance=run.verifier.tolerance * run.scale,
            residual_norms=(run.best.norms[0] * run.scale, run.best.norms[1] * run.scale),
            backward_error=run.best.backward_error,
            error_estimates=errors and (float(errors[0]), float(errors[1])),
            inconsistent=bool(inconsistent),
            strategy=_strategy(run, plan),
            method=run.searched.method
            if run.searched and run.searched.is_last
            else self.algorithm.name_on(form),
            backend=backend.name,
            precision=name_of(backend.precision.bits, self.options.precision),
            inner_precision=name_of(run.inner_bits, self.options.inner_precision)
            if isinstance(run, MixedRun)
            else None,
            interface=form.sizes if isinstance(form, StandardForm) and form.borders else None,
            direct=plan.setup.is_direct,
            basis_bytes=run.basis_bytes,
            timings=Timings(times.setup + later_setup, max(times.solve - later_setup, 0)),
        )
        may_be_solvable = status is Status.STAGNATED and run.seems_singular and not inconsistent
        warning = complaint(result, run, inconsistent)
        return Outcome(result, warning, run.is_near_rounding, may_be_solvable, is_huge(run))


def _strategy(run: Run, plan: Plan) -> str:
    in_turn = isinstance(run.form, SplitForm) and run.algorithm.on_built_in_solves
    order = (
        "in turn" if in_turn and 0 not in plan.setup.sizes else run.was_one_sided and "one-sided"
    )
    tried = (
        run.course and run.course.left and f"after trying [{'; '.join(map(str, run.course.left))}]"
    )
    norm, searched = f"{'balanced' if run.norms_tried else 'plain'} norm", run.searched
    shared = searched and searched.columns > 1 and f"{searched.columns} columns together"
    recycled = searched and searched.recycled and f"recycling a space of {searched.recycled}"
    words = plan.description, run.backend.words, order, norm, shared, recycled, tried
    return ", ".join(word for word in words if isinstance(word, str))


@contextlib.contextmanager
def _until_overdue() -> Iterator[None]:
    """The monitors keep the time of the iterations, but a solve with a block can turn out to need
    factors in more digits."""
    try:
        yield
    except OutOfTimeError:
        if not watch.current().is_overdue:  # it came from a function of the user's
            raise


def _finished(run: Run, recycler: Recycler | None = None) -> Status:
    status = Status.MAX_TIME
    with _until_overdue():
        if recycler:
            run.shortcut = lambda own: share_cycle([own], recycler)
            recycler.guesses.improve(run)
        status = run.finish()
        if recycler:
            recycler.longest = max(recycler.longest, run.monitor.iterations)
        if recycler and status is Status.CONVERGED and not run.searched:
            recycler.guesses.learn_from(run)
    return status


def _shifted(bind: Binder, setup: Setup, bits: int) -> System:
    system = bind(bits)
    with system.backend.context():
        return system.shifted(setup)
