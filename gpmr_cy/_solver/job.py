"""From the user's vectors to results: one backend and one system for all columns and shifts."""

import contextlib
import time
import traceback
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

from .. import _watch as watch
from .._backends import Backend
from .._data.precision import name_of
from .._operators.demand import on_backend, with_bits
from .._operators.regrouping import Plan
from .._operators.setup import Setup
from .._operators.system import System, Units
from .._shortage import explaining_shortage
from .._types import Pair
from .._watch import OutOfTimeError, Watch
from .._wording import settings
from . import direct
from .algorithms import Algorithm
from .best import BestIterate
from .columns import Column, checked_columns, joined_result
from .driver import Corrector, Run
from .field_errors import FieldErrors, Halves
from .last_resort import final_answer
from .mixed import Binder, LowerPrecision
from .monitor import Monitor
from .options import Options
from .plans import PlanSequence, PlanSource
from .recycling import Recycler, recycler_for
from .report import Outcome, outcome_of
from .result import Status, Timings
from .shared_search import WIDEST, groups, recycled_cycle, share_cycle
from .shifts import share_first_cycle
from .subnormals import magnified
from .verification import FullVerifier, Verifier
from .workspaces import Workspaces

_NONZERO_GUESS = "a nonzero initial guess"


class _Task(NamedTuple):
    bind: Binder
    column: Column
    plans: PlanSequence | Plan | None


@dataclass
class Job:
    """A set-up, an algorithm and options. It warns of nothing, but says what to warn of."""

    setup: Setup
    algorithm: Algorithm
    options: Options
    watch: Watch | None = None
    """That of a larger piece of work, whose time is already running."""
    plans: PlanSource | Plan | None = None
    """Those to choose from, or the only one. None is the solves of the set-up."""
    halves: Halves | None = None
    """Given these, it estimates the error of each field, and goes on while one is large."""
    workspaces: Workspaces = field(init=False, default_factory=Workspaces)

    @explaining_shortage("solving")
    def solve(self, b: Any, c: Any, x0: Any = None, y0: Any = None) -> Outcome:
        started = time.perf_counter()
        with (team := self.setup.new_team()).together():
            threads = self.options.threads if team.is_alone else 1  # cores are not yet shared out
            columns = checked_columns(self.setup.sizes, (b, c, x0, y0), threads)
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
        outcomes, (backend, binders) = list[Outcome](), self.workspaces.take(backend)
        with recycler_for(self.setup, self.options) as recycler:
            while waiting := columns[len(outcomes) :]:
                # Pricing a plan can take an ordering.
                with self._watch_for(backend, started, len(waiting)).active():
                    task = partial(self._task, backend, binders, len(waiting))
                    tasks = [task(waiting[0])]
                    if len(waiting) > 1:
                        tasks += map(task, waiting[1 : self._batch_size(backend, tasks[0])])
                with _first_shortage(tasks):
                    outcomes += self._run_all(tasks, backend, started, recycler)
                started = time.perf_counter()
        if not (self.options.recycle or any(outcome.left for outcome in outcomes)):
            self.workspaces.put_back(self.setup, backend, binders)
        if len(outcomes) == 1:
            return outcomes[0]
        complaints = (f"Column {j}: {o.warning}" for j, o in enumerate(outcomes) if o.warning)
        result = joined_result([outcome.result for outcome in outcomes], backend)
        return replace(outcomes[0], result=result, warning=next(complaints, None))

    def _task(
        self, backend: Backend, binders: dict[Hashable, Binder], waiting: int, column: Column
    ) -> _Task:
        """For one of so many columns. Those that start with the same plan share its system, which
        is kept in `binders`."""
        source, column = self.plans, magnified(column, self.setup, backend)
        if not isinstance(source, PlanSource):
            if None not in binders:
                binders[None] = self._binder(backend, self.setup)
            return _Task(binders[None], column, source)
        first = (plans := PlanSequence(source, source.candidates(waiting))).candidate
        if first.specification not in binders:
            binders[first.specification] = self._binder(backend, *source.system_for(first))
        return _Task(binders[first.specification], column, plans)

    def _batch_size(self, backend: Backend, first: _Task) -> int:
        """Hooks and progress bars follow one column at a time. So does the search for a plan,
        except on a cut or with whole factors, which nearly always serve."""
        options, plans = self.options, self.plans
        is_watched = options.callback or options.on_restart or options.progress
        is_searching = isinstance(plans, PlanSource) and not plans.is_settled
        is_direct = isinstance(first.plans, PlanSequence) and first.plans.candidate.is_direct
        if is_watched or (is_searching and not (is_direct or self.setup.couplings.is_thin)):
            return 1
        is_plain = options.inner_bits is None and backend.team.is_alone
        return WIDEST if self.algorithm.shares_columns and is_plain else 1

    def _solve_shifts(
        self, setups: list[Setup], column: Column, started: float, backend: Backend
    ) -> list[Outcome]:
        if not setups:
            return []
        first = self._binder(backend, setups[0])
        column = max((magnified(column, own, backend) for own in setups), key=lambda c: c.factor)
        tasks = [_Task(partial(_shifted, first, setup), column, None) for setup in setups]
        return self._run_all(tasks, backend, started)

    def _binder(self, backend: Backend, setup: Setup, units: Units | None = None) -> Binder:
        """Binds the set-up once for each precision that the call comes to use."""

        systems: dict[int, System] = {}
        algorithm, interface = self.algorithm, self.options.interface

        def bind(bits: int) -> System:
            if bits in systems:
                return systems[bits]
            own = backend if bits == backend.precision.bits else with_bits(backend, bits)
            with own.context():
                system = System(setup, own, algorithm.uses_interface and interface, units)
                if algorithm.check:
                    algorithm.check(system)
            return systems.setdefault(bits, system)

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
                        run.build_plan()
            except OutOfTimeError:
                runs = [self._unverified(task, backend, *loaded[id(task.column)]) for task in tasks]
                unfinished, is_late = [], True
            else:
                is_late = False
                for run in runs if terms.shows_progress else ():
                    verifier = run.best.verifier
                    goal = verifier.tolerance or backend.eps * verifier.rhs_norm
                    name = "the factors" if direct.is_due(run) else self.algorithm.name
                    run.monitor.show(name, run.best.shown(goal))
                    cleanup.callback(run.monitor.close)
            # Columns that are solved together have equal shares of the time.
            setup = ((ready := time.perf_counter()) - started) / len(vectors)
            task_of, outcomes = dict(zip(runs, tasks, strict=True)), {}
            for group in self._started(runs, unfinished, len(vectors) < len(tasks), recycler):
                shared = (time.perf_counter() - ready) / len(group)
                for run in group:
                    resumed, own = time.perf_counter(), recycler if len(group) == 1 else None
                    status = Status.MAX_TIME if is_late else _finished(run, task_of[run].bind, own)
                    answer = final_answer(run, status, _finished)
                    times = Timings(setup, shared + time.perf_counter() - resumed)
                    answer.run.close(answer.status)
                    outcomes[run] = outcome_of(answer, task_of[run].column, times)
                ready = time.perf_counter()
            return [outcomes[run] for run in runs]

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
            direct_runs = list(filter(direct.is_due, unfinished))
            unfinished = [run for run in unfinished if run not in direct_runs]
            for run in unfinished:
                run.choose_norm()
            if len(direct_runs) > 1:
                direct.refine(direct_runs)
                left = {run: None for run in left if run not in direct_runs}
                yield direct_runs
            if are_shifted and self.algorithm.shares_basis and self.options.inner_bits is None:
                share_first_cycle(unfinished)
                left = {}
                yield runs
            for group in () if are_shifted or len(unfinished) < 2 else groups(unfinished):
                share_cycle(group, recycler)
                left = {run: None for run in left if run not in group}
                yield group
        yield from ([run] for run in left)

    def _watch_for(self, backend: Backend, started: float, columns: int) -> Watch:
        limit, progress = self.options.max_time, bool(self.options.progress)
        own = self.watch or Watch(None if limit is None else started + columns * limit, progress)
        (terms := own.copy(backend.threads)).shows_progress &= backend.team.is_first
        return terms

    def _unverified(self, task: _Task, backend: Backend, rhs: Pair, guess: Pair | None) -> Run:
        """A run that is left at its start. Without the factors, only the plain norm is known."""
        system, column = task.bind(backend.precision.bits), task.column
        verifier = Verifier(system, rhs)
        verifier.tolerance = FullVerifier(system, rhs, column, self.options).tolerance
        verifier.factor = column.factor
        start = system.guess(*guess, _NONZERO_GUESS) if guess else None
        return self._run_from(BestIterate(verifier, start), None)

    def _new_run(self, task: _Task, backend: Backend, rhs: Pair, guess: Pair | None) -> Run:
        options, bits = self.options, backend.precision.bits
        if (options.inner_bits or 0) > bits:
            raise ValueError(
                f"{settings('inner_precision', options.inner_precision)} is higher than the "
                f"precision of the solve, {name_of(bits, options.precision)!r}"
            )
        verifier, start = FullVerifier(system := task.bind(bits), rhs, task.column, options), None
        if guess and verifier.rhs_norm:
            start = verifier.cleared(system.guess(*guess, _NONZERO_GUESS))
        fields = FieldErrors(verifier, self.halves) if self.halves and options.scale else None
        return self._run_from(BestIterate(verifier, start, fields), task.plans)

    def _run_from(self, best: BestIterate, plans: PlanSequence | Plan | None) -> Run:
        monitor = Monitor(self.options, best.backend.team, sum(best.system.sizes))
        monitor.begin(best.shown(best.checked.norm))
        return Run(best, monitor, self.algorithm, plans)


@contextlib.contextmanager
def _first_shortage(tasks: Sequence[_Task]) -> Iterator[None]:
    """If the way round a plan that did not fit runs out of memory too, raise the first error."""
    try:
        yield
    except MemoryError as error:
        traceback.clear_frames(error.__traceback__)  # they hold the failed work's storage
        sequences = (task.plans for task in tasks if isinstance(task.plans, PlanSequence))
        if shortage := next((plans.shortage for plans in sequences if plans.shortage), None):
            raise shortage from None
        raise


@contextlib.contextmanager
def _until_overdue() -> Iterator[None]:
    """The monitors keep the time of the iterations, but a solve with a block can turn out to need
    factors in more digits."""
    try:
        yield
    except OutOfTimeError:
        if not watch.current().is_overdue:  # it came from a function of the user's
            raise


def _finished(run: Run, bind: Binder | None = None, recycler: Recycler | None = None) -> Status:
    """Without `bind`, all its cycles are in its own precision."""
    status, inner_bits = Status.MAX_TIME, run.monitor.options.inner_bits
    recycler = None if direct.is_due(run) else recycler
    corrector: Corrector = partial(_shortcut, recycler)
    if bind and inner_bits:
        corrector = LowerPrecision(run, inner_bits, bind, corrector)
    with _until_overdue():
        if recycler:
            recycler.guesses.improve(run)
        status = run.finish(corrector)
        if recycler:
            recycler.longest = max(recycler.longest, run.monitor.iterations)
        if recycler and status is Status.CONVERGED and not run.has_searched:
            recycler.guesses.learn_from(run)
    return status


def _shortcut(recycler: Recycler | None, run: Run) -> bool:
    return direct.by_factors(run) or bool(recycler and recycled_cycle(recycler, run))


def _shifted(bind: Binder, setup: Setup, bits: int) -> System:
    system = bind(bits)
    with system.backend.context():
        return system.shifted(setup)
