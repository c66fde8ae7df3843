"""What the driver does to carry out each decision, and when a solve itself fails."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from systems import dominant, random_system
from two_fields import coupled

from gpmr_cy import BlockOperator, Status, gallery
from gpmr_cy._backends import CpuBackend, NonFiniteError, Request
from gpmr_cy._data.precision import Precision
from gpmr_cy._factors import SingularBlockError
from gpmr_cy._methods import compiled_gpmr
from gpmr_cy._methods.gpmr import GPMRMethod
from gpmr_cy._operators.block_operator import setup_of
from gpmr_cy._operators.system import Iterate, System
from gpmr_cy._solver import algorithms, driver, last_resort
from gpmr_cy._solver.best import BestIterate
from gpmr_cy._solver.columns import Column
from gpmr_cy._solver.decision import Action, History
from gpmr_cy._solver.driver import Run
from gpmr_cy._solver.events import PrecisionChosen
from gpmr_cy._solver.monitor import Monitor
from gpmr_cy._solver.options import Options
from gpmr_cy._solver.plans import PlanSequence
from gpmr_cy._solver.verification import FullVerifier
from gpmr_cy._strategy.constraints import Constraints
from gpmr_cy._strategy.plan_cache import PlanCache


def new_run(op=None, adapts=True, parent=None, **options):
    """For the solution that is all ones. By default its first plan is exact blocks."""
    op = op or BlockOperator.from_matrix(gallery.convection_diffusion(12), 72)
    setup, options = setup_of(op), Options(**options)
    b, c = np.split(op @ np.ones(op.shape[0]), op.block_sizes[:1])
    system = System(setup, CpuBackend(Request(Precision(53))))
    best = BestIterate(FullVerifier(system, (b, c), Column.checked(setup.sizes, b, c), options))
    (monitor := Monitor(options, system.backend.team, len(b))).begin(best.checked.norm)
    plans = (
        PlanSequence(PlanCache(setup, Constraints(given=setup.specification))) if adapts else None
    )
    (run := Run(best, monitor, algorithms.GPMR, plans, parent=parent)).build_plan()
    return run


def story(run):
    return [event.reason.name for event in run.plans.left]


def assert_converges(run):
    assert run.finish() is Status.CONVERGED
    assert_allclose(np.concatenate(run.best.exported_copy()), 1, rtol=1e-4)


def failing(monkeypatch, method, errors):
    """GPMR raises `errors[k]` in its call number `k` of that method."""
    owner = compiled_gpmr.CompiledGPMR if method == "start" else GPMRMethod
    own, calls = getattr(owner, method), []

    def call(*arguments):
        calls.append(None)
        if error := errors.get(len(calls)):
            raise error
        return own(*arguments)

    monkeypatch.setattr(owner, method, call)
    monkeypatch.setattr(compiled_gpmr, "_WORK", 0)


def test_weights_are_dropped_only_if_there_are_any():
    run = new_run(coupled("control", 8).in_units(1e9, 1).operator, maxiter=2)
    assert not run.take(Action.DROP_WEIGHTS)
    run.choose_norm()
    run.finish()
    assert run.best.size != run.best.checked.norm
    assert run.take(Action.DROP_WEIGHTS)
    assert (run.best.size, run.history.norms) == (run.best.checked.norm, 2)


def test_reweighing_needs_a_hidden_error_and_has_a_limit():
    uneven = new_run(coupled("control", 8).in_units(1e12, 1).operator, rtol=1e-6)
    assert_converges(done := new_run())
    assert not done.take(Action.REWEIGH)
    uneven.offer(uneven.best.verifier.check(uneven.cycle(*uneven.start_method()).iterate()))
    history, uneven.history = uneven.history, replace(uneven.history, norms=5)
    assert not uneven.take(Action.REWEIGH)
    uneven.history = history
    assert uneven.take(Action.REWEIGH) and uneven.best.weights and uneven.history.norms == 1


def test_safer_forms_come_one_after_another():
    (A, B, _, _), M = random_system(0, 9, 7), dominant(0, 9)
    op = BlockOperator(A, B, M, M_solve=(np.linalg.inv(M), np.eye(9)))
    run, methods = new_run(op, adapts=False, restart=1), []
    for _ in range(3):
        run.krylov.form(run.target)
        has_changed = run.take(Action.SAFER_FORM)
        run.conclude(run.cycle(*run.start_method()))
        methods.append((has_changed, run.last_cycle.method))
    assert methods == [(True, "GPMR"), (True, "flexible GPMR"), (False, "flexible GPMR")]
    assert_converges(run)


def test_it_gives_up_for_memory_only_on_an_endless_plan():
    assert not new_run(adapts=False).take(Action.GIVE_UP_FOR_MEMORY)
    run = new_run()
    assert not run.take(Action.GIVE_UP_FOR_MEMORY) and run.verdict() is None
    run.plans.shortage = MemoryError()
    assert run.take(Action.GIVE_UP_FOR_MEMORY) and run.verdict() is Status.STAGNATED


def test_the_next_plan_takes_over_the_iterate():
    assert not new_run(adapts=False).take(Action.NEXT_PLAN)
    run = new_run(restart=3)
    run.conclude(run.cycle(*run.start_method()))
    before, solves = run.best.checked, run.krylov.preconditioner
    assert run.take(Action.NEXT_PLAN) and run.best.checked is before
    assert run.krylov.preconditioner is not solves and story(run) == ["TOO_SLOW"]
    assert_converges(run)


@pytest.mark.parametrize(
    ("op", "is_blamed"),
    [
        (None, False),
        (BlockOperator([[1], [0]], [[1, 0]], [[1, 1], [1, 1 + 1e-10]], [[1]]), True),
        (BlockOperator([[1], [0]], [[1, 0]], np.eye(2), 0), True),
        (BlockOperator([[1], [0]], [[1, 0]], [[2, 1], [1, 2]], [[3]], M_solve="amg"), True),
    ],
)
def test_a_null_vector_is_blamed_on_a_plan_unless_its_solves_are_sound(op, is_blamed):
    """The others have an ill-conditioned block, a bare zero one, and an inexact solve."""
    run = new_run(op)
    run.history = replace(run.history, met_singularity=True)
    assert run.take(Action.NEXT_PLAN) == is_blamed == run.history.was_singular


@pytest.mark.parametrize(
    ("method", "error", "reason"),
    [
        ("start", NonFiniteError, "OVERFLOWED"),
        ("step", NonFiniteError, "OVERFLOWED"),
        ("step", SingularBlockError, "SINGULAR"),
    ],
)
def test_a_plan_that_fails_in_a_solve_is_left(method, error, reason, monkeypatch):
    failing(monkeypatch, method, {1: error})
    assert_converges(run := new_run())
    assert story(run) == [reason]


def test_a_correction_leaves_its_failures_to_the_run_that_it_serves(monkeypatch):
    failing(monkeypatch, "step", {1: NonFiniteError, 2: SingularBlockError})
    outer = new_run()
    assert new_run(parent=outer).finish() is Status.NON_FINITE and outer.last_cycle
    with pytest.raises(SingularBlockError):
        new_run(parent=outer).finish()


def test_a_singular_block_is_an_error_only_if_it_is_the_users(monkeypatch):
    failing(monkeypatch, "step", dict.fromkeys(range(4, 99), SingularBlockError))
    run = new_run()
    assert run.finish() is Status.STAGNATED and run.seems_singular
    for run in (new_run(adapts=False), new_run()):  # the second has made no step at all
        with pytest.raises(SingularBlockError):
            run.finish()


def test_a_solve_at_the_level_of_rounding_keeps_its_plan():
    run = new_run(rtol=1e-30)
    assert run.finish() is Status.STAGNATED and story(run) == []


def test_cycles_stay_as_short_as_the_memory_allowed(monkeypatch):
    failing(monkeypatch, "step", {6: MemoryError})
    assert_converges(run := new_run(adapts=False))
    assert run.most_steps == 5 and run.monitor.restarts >= (run.monitor.iterations - 1) // 5 > 1


def test_an_iterate_that_is_not_finite_ends_the_plan(monkeypatch):
    monkeypatch.setattr(
        compiled_gpmr.CompiledGPMR, "solution", lambda *_: (np.full(72, np.inf), np.zeros(72))
    )
    run = new_run(adapts=False)
    assert run.finish() is Status.NON_FINITE and run.best.checked.iterate.is_zero


def test_a_guess_that_overflows_is_not_corrected():
    run, guess = new_run(adapts=False), (np.full(72, 1e308), np.full(72, -1e308))
    best = BestIterate(run.best.verifier, Iterate(guess, guess))
    assert Run(best, run.monitor, run.algorithm).finish() is Status.NON_FINITE
    assert run.monitor.iterations == 0


def test_a_corrector_takes_the_place_of_a_cycle_while_it_applies():
    def corrector(run):
        run.note(PrecisionChosen(24))
        return len(run.events) < 3

    (run := new_run()).finish(corrector)
    assert (len(run.events), run.monitor.restarts) == (4, 0)


def test_the_first_stop_stands():
    (run := new_run()).stop(Status.MAX_TIME)
    run.stop(Status.STAGNATED)
    assert run.verdict() is Status.MAX_TIME


@pytest.mark.parametrize("has_gap", [False, True])
def test_a_method_that_parted_from_the_true_residual_is_not_used_again(has_gap):
    run = new_run(adapts=False, restart=3)
    cycle = run.cycle(*run.start_method())
    cycle.method.residual_norm /= 1 + 9 * has_gap
    run.conclude(cycle)
    assert (run.start_method()[0] is cycle.method) != has_gap


def test_the_signs_of_a_singular_system():
    met, lost = new_run(), new_run(BlockOperator([[1]], [[1]], [[1]], [[1 + 2**-52]]))
    assert not (met.seems_singular or lost.seems_singular)
    met.history, null = (
        replace(met.history, met_singularity=True),
        (np.array([1e16]), np.array([-1e16])),
    )
    lost.best.accept(lost.best.verifier.check(Iterate(null, null)))
    pinned = new_run(BlockOperator([[1], [0]], [[1, 0]], np.diag([2, 0])))
    assert met.seems_singular and lost.seems_singular and pinned.seems_singular


@pytest.mark.parametrize(
    ("options", "is_kept"), [({}, True), ({"rtol": 1e-30}, True), ({"maxiter": 1}, False)]
)
def test_a_plan_is_remembered_if_no_other_would_do_better(options, is_kept):
    run = new_run(**options)
    run.close(run.finish())
    assert run.plans._source.is_settled == is_kept


@pytest.mark.parametrize(
    ("first", "later", "proofs", "obstacle", "expected"),
    [
        ("STAGNATED", "CONVERGED", [False], None, ("last", "CONVERGED", False)),
        ("STAGNATED", "CONVERGED", [True], None, ("first", "STAGNATED", True)),
        ("STAGNATED", "STAGNATED", [False, True], None, ("first", "STAGNATED", True)),
        ("STAGNATED", "closer", [False, True], None, ("last", "STAGNATED", True)),
        ("STAGNATED", "MAX_TIME", [False], None, ("first", "MAX_TIME", False)),
        ("CONVERGED", "STAGNATED", [], None, ("first", "CONVERGED", False)),
        ("STAGNATED", "CONVERGED", [None], "shortage", ("first", "STAGNATED", None)),
        ("STAGNATED", "CONVERGED", [False], "no resort", ("first", "STAGNATED", False)),
        ("STAGNATED", "CONVERGED", [False], "too large", ("first", "STAGNATED", False)),
    ],
)
def test_the_last_resort(first, later, proofs, obstacle, expected, monkeypatch):
    """`proofs` are the results of the searches for a proof of inconsistency."""

    def finish(last):
        if later == "closer":
            last.conclude(last.cycle(*last.start_method()))
        return Status.STAGNATED if later == "closer" else Status[later]

    def too_large():
        raise MemoryError

    run, proofs = new_run(), list(proofs)
    monkeypatch.setattr(last_resort, "suspects_null_vectors", lambda _: True)
    monkeypatch.setattr(last_resort, "is_inconsistent", lambda _: proofs.pop(0))
    run.plans.shortage = MemoryError() if obstacle == "shortage" else None
    if resort := {"no resort": lambda: None, "too large": too_large}.get(obstacle):
        run.plans.to_last_resort = resort
    answer = last_resort.final_answer(run, Status[first], finish)
    assert ("first" if answer.run is run else "last", answer.status.name, answer[2]) == expected
    assert not proofs


@pytest.mark.parametrize("options", [{}, {"maxiter": 2}])
def test_nothing_is_decided_after_success_or_a_limit(options, monkeypatch):
    monkeypatch.setattr(driver, "decide", lambda *_: pytest.fail("it decided"))
    assert new_run(**options).finish() is (Status.MAX_ITERATIONS if options else Status.CONVERGED)


@pytest.mark.parametrize(
    ("was_met", "flag", "is_singular", "changes"),
    [
        (False, "", None, {}),
        (True, "", None, {"met_singularity": True}),
        (False, "is_stuck", None, {"met_singularity": True}),
        (True, "is_stuck", False, {}),
        (False, "", True, {"met_singularity": True}),
        (False, "was_cut_short", None, {"cycle_length": 7}),
        (False, "ran_out_of_memory", None, {"most_steps": 7}),
    ],
)
def test_what_a_cycle_leaves_in_the_history(was_met, flag, is_singular, changes):
    flags = {name: name == flag for name in ("is_stuck", "was_cut_short", "ran_out_of_memory")}
    cycle, correction = SimpleNamespace(steps=7, **flags), SimpleNamespace(is_singular=is_singular)
    assert driver._after(History(met_singularity=was_met), cycle, correction) == History(**changes)


def test_a_residual_of_zero_that_proves_nothing_ends_the_solve():
    run = new_run()
    run.best.accept(replace(run.best.checked, norm=0, size=0, doubt=1))
    assert run.finish() is Status.STAGNATED and not story(run) and not run.events
