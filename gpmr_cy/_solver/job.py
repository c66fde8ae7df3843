"""From the user's vectors to results: one backend and one system for all columns and shifts."""

import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from typing import Any, NamedTuple

from .._backends import Backend
from .._data.precision import name_of
from .._operators.demand import on_backend
from .._operators.regrouping import Plan
from .._operators.setup import Setup
from .._operators.system import System, Units
from .._shortage import explaining_shortage
from .._types import Pair
from .._watch import OutOfTimeError, Watch
from .._wording import settings
from . import batch, direct
from .algorithms import Algorithm
from .best import BestIterate
from .columns import Column, checked_columns, joined_result
from .driver import Run
from .field_errors import FieldErrors, Halves
from .last_resort import final_answer
from .mixed import Binder
from .monitor import Monitor
from .options import Options
from .plans import PlanSequence, PlanSource
from .recycling import Recycler, recycler_for
from .report import Outcome, outcome_of
from .result import Status
from .routine import Routine, is_routine
from .shared_search import WIDEST
from .subnormals import magnified
from .verification import FullVerifier, Verifier
from .workspaces import Binding, Workspace, Workspaces

_NONZERO_GUESS = "a nonzero initial guess"
_LEFT = attrgetter("left")


class _Task(NamedTuple):
    bind: Binder
    column: Column
    plans: PlanSequence | Plan | None
    rhs: Pair
    guess: Pair | None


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
        if (team := self.setup.new_team()).is_alone:
            columns = checked_columns(self.setup.sizes, (b, c, x0, y0), self.options.threads)
        else:  # the cores are not yet shared out
            with team.together():
                columns = checked_columns(self.setup.sizes, (b, c, x0, y0), 1)
        inputs, idle = columns[0].inputs, self.workspaces.take()
        for column in columns[1:]:
            inputs += column.inputs
        task, known = (
            partial(self._solve_columns, columns, started, idle),
            idle.backend if idle else None,
        )
        return on_backend(self.setup, inputs, self.options.demand, task, known)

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

    def _solve_columns(
        self, columns: list[Column], started: float, idle: Workspace | None, backend: Backend
    ) -> Outcome:
        workspace = idle if idle and idle.backend is backend else Workspace(backend)
        is_one = len(columns) == 1 and not (columns[0].x0 or columns[0].y0)
        if is_one and (outcome := workspace.by_routine(columns[0], self.plans, started)):
            self.workspaces.put_back(workspace, self.setup)
            return outcome
        if self.options.recycle:
            with recycler_for(self.setup) as recycler:
                outcomes = self._in_batches(columns, started, workspace, recycler)
        else:
            outcomes = self._in_batches(columns, started, workspace, None)
            if not any(map(_LEFT, outcomes)):
                self.workspaces.put_back(workspace, self.setup)
        if len(outcomes) == 1:
            return outcomes[0]
        complaints = (f"Column {j}: {o.warning}" for j, o in enumerate(outcomes) if o.warning)
        result = joined_result([outcome.result for outcome in outcomes], backend)
        return outcomes[0]._replace(result=result, warning=next(complaints, None))

    def _in_batches(
        self, columns: list[Column], started: float, workspace: Workspace, recycler: Recycler | None
    ) -> list[Outcome]:
        outcomes: list[Outcome] = []
        while waiting := columns[len(outcomes) :]:
            # Pricing a plan can take an ordering.
            with self._watch_for(workspace.backend, started, len(waiting)).active() as terms:
                tasks = [self._task(workspace, len(waiting), waiting[0])]
                if len(waiting) > 1:
                    others = waiting[1 : self._batch_size(workspace.backend, tasks[0])]
                    tasks += (self._task(workspace, len(waiting), column) for column in others)
                    terms.deadline = self._watch_for(
                        workspace.backend, started, len(tasks)
                    ).deadline
                try:
                    outcomes += self._run_all(tasks, workspace, started, recycler)
                except MemoryError as error:
                    _raise_first_shortage(error, tasks)
                    raise
            started = time.perf_counter()
        return outcomes

    def _task(self, workspace: Workspace, waiting: int, column: Column) -> _Task:
        """For one of so many columns. Those that start with the same plan share its system."""
        source, backend, bindings = self.plans, workspace.backend, workspace.bindings
        column = magnified(column, self.setup, backend)
        if not isinstance(source, PlanSource):
            if None not in bindings:
                bindings[None] = self._binding(backend, self.setup)
            return _Task(bindings[None], column, source, *column.loaded(backend))
        first = (plans := PlanSequence(source, source.candidates(waiting))).candidate
        if (bind := bindings.get(first.specification)) is None:
            bind = bindings[first.specification] = self._binding(backend, *source.system_for(first))
        return _Task(bind, column, plans, *column.loaded(backend))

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
        first = self._binding(backend, setups[0])
        column = max((magnified(column, own, backend) for own in setups), key=lambda c: c.factor)
        vectors = column.loaded(backend)
        tasks = [_Task(partial(_shifted, first, own), column, None, *vectors) for own in setups]
        with self._watch_for(backend, started, 1).active():
            return self._run_all(tasks, Workspace(backend), started)

    def _binding(self, backend: Backend, setup: Setup, units: Units | None = None) -> Binding:
        return Binding(backend, self.algorithm, self.options.interface, setup, units)

    def _run_all(
        self,
        tasks: Sequence[_Task],
        workspace: Workspace,
        started: float,
        recycler: Recycler | None = None,
    ) -> list[Outcome]:
        """Columns of one system, or one column on systems that differ in their shifts."""
        runs, unfinished = self._begun(tasks, workspace.backend)
        columns = 1 if tasks[0].column is tasks[-1].column else len(tasks)
        try:
            for run in runs if self.options.progress or self.watch else ():
                _show(run, is_late=unfinished is None)
            # Columns that are solved together have equal shares of the time.
            setup = ((ready := time.perf_counter()) - started) / columns
            batch.choose_norms(unfinished or ())
            if len(runs) == 1:
                times, is_late = (setup, time.perf_counter() - ready), unfinished is None
                return [_outcome(runs[0], tasks[0], times, is_late, recycler, workspace)]
            task_of, outcomes = dict(zip(runs, tasks, strict=True)), {}
            for group in batch.in_groups(runs, unfinished or (), columns == 1, recycler):
                times = setup, (time.perf_counter() - ready) / len(group)
                own = recycler if len(group) == 1 else None
                for run in group:
                    outcomes[run] = _outcome(run, task_of[run], times, unfinished is None, own)
                ready = time.perf_counter()
            return [outcomes[run] for run in runs]
        finally:
            for run in runs:
                run.monitor.close()

    def _begun(
        self, tasks: Sequence[_Task], backend: Backend
    ) -> tuple[list[Run], list[Run] | None]:
        """A run for each task; and those that need a plan, which they have, or else None because
        the time has run out."""
        runs, unfinished = [], []
        try:
            for task in tasks:
                runs.append(run := self._new_run(task, backend))
                if run.verdict() is None:
                    unfinished.append(run)
            with backend.team.together():
                for run in unfinished:
                    run.build_plan()
        except OutOfTimeError:
            return [self._unverified(task, backend) for task in tasks], None
        return runs, unfinished

    def _watch_for(self, backend: Backend, started: float, columns: int) -> Watch:
        limit, progress = self.options.max_time, bool(self.options.progress)
        if self.watch:
            terms = self.watch.copy(backend.threads)
        else:
            deadline = None if limit is None else started + columns * limit
            terms = Watch(deadline, progress, backend.threads)
        terms.shows_progress &= backend.team.is_first
        return terms

    def _unverified(self, task: _Task, backend: Backend) -> Run:
        """A run that is left at its start. Without the factors, only the plain norm is known."""
        system, (_, column, _, rhs, guess) = task.bind(backend.precision.bits), task
        verifier = Verifier(system, rhs)
        verifier.tolerance = FullVerifier(system, rhs, column, self.options).tolerance
        verifier.factor = column.factor
        start = system.guess(*guess, _NONZERO_GUESS) if guess else None
        return self._run_from(BestIterate(verifier, start), None)

    def _new_run(self, task: _Task, backend: Backend) -> Run:
        options, bits, (bind, column, plans, rhs, guess) = (
            self.options,
            backend.precision.bits,
            task,
        )
        if (options.inner_bits or 0) > bits:
            raise ValueError(
                f"{settings('inner_precision', options.inner_precision)} is higher than the "
                f"precision of the solve, {name_of(bits, options.precision)!r}"
            )
        verifier, start = FullVerifier(system := bind(bits), rhs, column, options), None
        if guess and verifier.rhs_norm:
            start = verifier.cleared(system.guess(*guess, _NONZERO_GUESS))
        fields = FieldErrors(verifier, self.halves) if self.halves and options.scale else None
        return self._run_from(BestIterate(verifier, start, fields), plans)

    def _run_from(self, best: BestIterate, plans: PlanSequence | Plan | None) -> Run:
        monitor = Monitor(self.options, best.backend.team, sum(best.system.lengths))
        monitor.begin(best.shown(best.checked.norm))
        return Run(best, monitor, self.algorithm, plans)


def _show(run: Run, is_late: bool) -> None:
    if run.monitor.shows_progress and not is_late:
        verifier = run.best.verifier
        goal = verifier.tolerance or verifier.backend.eps * verifier.rhs_norm
        name = "the factors" if direct.is_due(run) else run.algorithm.name
        run.monitor.show(name, run.best.shown(goal))


def _outcome(
    run: Run,
    task: _Task,
    times: tuple[float, float],
    is_late: bool,
    recycler: Recycler | None,
    workspace: Workspace | None = None,
) -> Outcome:
    """Finish the run, which has taken these times so far for its set-up and its cycles. It borrows
    what the workspace has to spare, and leaves its own there."""
    resumed = time.perf_counter()
    if workspace:
        run.spare, workspace.spare, workspace.routine = workspace.spare, None, None
    status = Status.MAX_TIME if is_late else batch.finished(run, task.bind, recycler)
    answer = final_answer(run, status, batch.finished)
    solve = times[1] + time.perf_counter() - resumed
    if workspace and answer.status is Status.CONVERGED:
        workspace.spare = answer.run.leftovers(workspace.most_bytes)
    answer.run.close(answer.status)
    outcome = outcome_of(answer, task.column, times[0], solve)
    if workspace and is_routine(answer.run, outcome):
        workspace.routine = Routine(answer.run, outcome)
    return outcome


def _raise_first_shortage(error: MemoryError, tasks: Sequence[_Task]) -> None:
    """If it was the way round a plan that did not fit that has run out of memory."""
    traceback.clear_frames(error.__traceback__)  # they hold the failed work's storage
    sequences = (task.plans for task in tasks if isinstance(task.plans, PlanSequence))
    if shortage := next((plans.shortage for plans in sequences if plans.shortage), None):
        raise shortage from None


def _shifted(bind: Binder, setup: Setup, bits: int) -> System:
    system = bind(bits)
    with system.backend.context():
        return system.shifted(setup)
