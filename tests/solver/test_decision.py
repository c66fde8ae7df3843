"""Every branch of the driver's decisions, from tables."""

import math
from dataclasses import replace

import pytest

from gpmr_cy import Status
from gpmr_cy._solver import switching
from gpmr_cy._solver.cycle_end import prefers_earlier
from gpmr_cy._solver.decision import (
    Action,
    CycleReport,
    DirectReport,
    Ending,
    History,
    decide,
    is_precise_enough,
    judge,
    may_blame_plan,
    prefers_last_resort,
    suspects_null_vectors,
)
from gpmr_cy._solver.switching import Rate, Work
from gpmr_cy._solver.verification import Checked

MET, FLOOR, SINGULAR = {"met_target": True}, {"is_at_floor": True}, {"met_singularity": True}
CUT = {"was_cut_short": True}
DECISIONS = {
    "a restart that gains": ({"left": 0.999, **CUT}, {}, "GO_ON"),
    "one that gains nothing": ({"left": 1 - 1e-7, **CUT}, {}, "SAFER_FORM REWEIGH GIVE_UP"),
    "in a balanced norm": (CUT, {"norms": 1}, "SAFER_FORM REWEIGH DROP_WEIGHTS GIVE_UP"),
    "after the last norm": (CUT, {"norms": 5}, "SAFER_FORM GIVE_UP"),
    "before the last norm": (CUT, {"norms": 4}, "SAFER_FORM REWEIGH DROP_WEIGHTS GIVE_UP"),
    "a method that learns": ({"patience": 2}, {"idle_cycles": 1}, "WAIT"),
    "and has had its time": ({"patience": 2}, {"idle_cycles": 2}, "SAFER_FORM REWEIGH GIVE_UP"),
    "a shared search fails": ({"is_shared": True}, {}, "SAFER_FORM REWEIGH LEAVE_SEARCH"),
    "a target that was lax": ({"left": 0.89, **MET}, {}, "REWEIGH REFINE"),
    "and refined nothing": ({"left": 0.91, **MET}, {"margin": 2e-3}, "REWEIGH TIGHTEN"),
    "at the strictest margin": (MET, {"margin": 1e-3}, "REWEIGH SAFER_FORM GIVE_UP"),
    "at a target of eps": ({"can_aim_lower": False, **MET}, {}, "REWEIGH SAFER_FORM GIVE_UP"),
    "on a singular system": (MET, SINGULAR, "REWEIGH SAFER_FORM GIVE_UP"),
    "a plateau with little gain": ({"left": 0.95}, SINGULAR, "SAFER_FORM REWEIGH GIVE_UP"),
    "a plateau after much gain": ({"left": 0.5}, SINGULAR, "REFINE"),
    "a restart, though singular": ({"left": 0.95, **CUT}, SINGULAR, "GO_ON"),
    "inconsistent in two norms": (MET, {"norms": 1, **SINGULAR}, "SAFER_FORM GIVE_UP"),
    "singular, but gaining": ({"left": 0.5, **MET}, {"norms": 1, **SINGULAR}, "REWEIGH REFINE"),
    "an exhausted space": ({"left": 0.5, "is_exhausted": True}, {}, "REWEIGH GO_ON"),
    "a misleading norm": ({"left": 0.5, "is_misled": True}, {}, "REWEIGH GO_ON"),
    "weights that have done their part": (
        {"left": 0.5, "has_spent_weights": True, **MET},
        {"norms": 1},
        "DROP_WEIGHTS REWEIGH REFINE",
    ),
    "a gap to the recurrence": ({"left": 0.5, "has_gap": True}, {}, "SAFER_FORM GO_ON"),
    "a slow plan": ({"left": 0.5, "is_too_slow": True}, {}, "NEXT_PLAN GIVE_UP_FOR_MEMORY GO_ON"),
    "polishing that gains": ({"left": 0.5, **FLOOR}, {}, "REFINE"),
    "polishing that does not": ({"left": 0.51, **FLOOR}, {}, "GIVE_UP"),
    "a tolerance out of reach": ({"left": 0.1, "is_out_of_reach": True, **FLOOR}, {}, "GIVE_UP"),
    "unless cycles are short": (
        {"left": 0.1, "is_out_of_reach": True, "is_exhausted": True, **FLOOR},
        {},
        "REFINE",
    ),
}


@pytest.mark.parametrize("case", DECISIONS)
def test_what_follows_a_cycle(case):
    cycle, history, expected = DECISIONS[case]
    actions = decide(CycleReport(**cycle), History(**history))
    assert " ".join(action.name for action in actions) == expected


@pytest.mark.parametrize(
    ("action", "changes"),
    [
        ("GO_ON", {"idle_cycles": 0}),
        ("REFINE", {"idle_cycles": 0, "margin": 0.5}),
        ("TIGHTEN", {"margin": 0.75 / 30}),
        ("WAIT", {"idle_cycles": 3}),
        ("LEAVE_SEARCH", {"idle_cycles": 0, "margin": 1, "has_left_search": True}),
        ("REWEIGH", {"idle_cycles": 0, "margin": 1, "norms": 4}),
        ("DROP_WEIGHTS", {"idle_cycles": 0, "margin": 1, "norms": 4}),
        ("SAFER_FORM", {}),
        (
            "NEXT_PLAN",
            {
                "idle_cycles": 0,
                "margin": 1,
                "norms": 1,
                "met_singularity": False,
                "was_singular": True,
            },
        ),
    ],
)
def test_what_an_action_leaves_in_the_history(action, changes):
    history = History(idle_cycles=2, margin=0.75, norms=3, met_singularity=True)
    assert history.after(Action[action]) == replace(history, **changes)


def test_the_history_forgets_neither_a_strict_margin_nor_a_singularity():
    assert History(margin=0.01).after(Action.REFINE).margin == 0.01
    assert History(was_singular=True).after(Action.NEXT_PLAN) == History(was_singular=True)
    assert History().after(Action.NEXT_PLAN) == History()


@pytest.mark.parametrize(
    ("history", "has_sound_solves", "expected"),
    [
        ({"was_singular": True}, True, True),
        (SINGULAR, False, True),
        (SINGULAR, True, False),
        ({"was_singular": True, **SINGULAR}, False, False),
    ],
)
def test_whose_fault_a_null_vector_is(history, has_sound_solves, expected):
    assert may_blame_plan(History(**history), has_sound_solves) is expected


@pytest.mark.parametrize(
    ("left", "needed", "eps", "expected"),
    [
        (0.009, 1e-9, 1e-7, True),
        (0.011, 1e-9, 1e-7, False),
        (0.14, 1e-9, 2**-7, True),
        (0.15, 1e-9, 2**-7, False),
        (0.39, 0.2, 1e-7, True),
        (0.41, 0.2, 1e-7, False),
    ],
)
def test_when_a_lower_precision_suffices(left, needed, eps, expected):
    assert is_precise_enough(left, needed, eps) is expected


def ending(status, flags=""):
    return Ending(status=Status[status], **dict.fromkeys(flags.split(), True))


@pytest.mark.parametrize(
    ("status", "flags", "expected"),
    [
        ("CONVERGED", "is_huge", False),
        ("CONVERGED", "seems_singular", False),
        ("CONVERGED", "is_huge seems_singular", True),
        ("CONVERGED", "is_huge met_singular_block", True),
        ("MAX_ITERATIONS", "is_huge seems_singular", False),
        ("STAGNATED", "", True),
        ("STAGNATED", "had_short_cycles", False),
        ("STAGNATED", "had_short_cycles met_singular_block", True),
        ("STAGNATED", "is_near_rounding is_huge", False),
        ("STAGNATED", "is_near_rounding met_singular_block", False),
        ("STAGNATED", "is_near_rounding met_singular_block is_huge", True),
        ("STAGNATED", "is_near_rounding seems_singular", True),
    ],
)
def test_when_null_vectors_are_suspected(status, flags, expected):
    assert suspects_null_vectors(ending(status, flags)) is expected


@pytest.mark.parametrize(
    ("first", "last", "is_smaller", "expected"),
    [
        ("CONVERGED", ending("CONVERGED"), False, True),
        ("CONVERGED", ending("CONVERGED", "is_huge"), True, False),
        ("CONVERGED", ending("STAGNATED"), True, False),
        ("STAGNATED", ending("CONVERGED", "is_huge"), False, True),
        ("STAGNATED", ending("STAGNATED"), True, True),
        ("STAGNATED", ending("STAGNATED"), False, False),
    ],
)
def test_whose_answer_stands(first, last, is_smaller, expected):
    assert prefers_last_resort(ending(first), last, is_smaller) is expected


@pytest.mark.parametrize(
    ("last", "earlier", "earlier_passes", "expected"),
    [
        ((0.5, 0), (1, 0), False, False),
        ((0.5, 0), (1, 0), True, True),
        ((0.995, 0), (1, 0), False, True),
        ((math.nan, 0), (1, 0), False, True),
        ((0.5, 2), (1, 0.1), False, True),
        ((0.5, 1.05), (1, 0.1), False, False),
        ((0.5, 4), (1, 0.5), False, False),
    ],
)
def test_which_iterate_of_a_cycle_is_kept(last, earlier, earlier_passes, expected):
    """Each is a residual norm, and the rounding errors in it."""
    last, earlier = (Checked(None, None, (r, 0), r, r, noise=noise) for r, noise in (last, earlier))
    assert prefers_earlier(last, earlier, earlier_passes) is expected


@pytest.mark.parametrize(
    ("steps", "steps_left", "following", "expected"),
    [
        (19, 1000, 100, False),  # it has not had a fair trial
        (21, 151, 100, True),
        (21, 149, 100, False),  # the gain is not clear
        (99, 60, 100, False),
        (101, 51, 100, True),  # it has cost more than the next would
        (101, 49, 100, False),
        (300, 1500, 1e9, True),  # anything is better than an endless wait
        (299, 1500, 1e9, False),
        (300, 1499, 1e9, False),
    ],
)
def test_when_a_plan_is_outdone(steps, steps_left, following, expected):
    current, following = Work(1e6, 1, 0, 5), Work(following / 2, following / 20, 0, 10)
    assert switching.is_outdone(current, following, steps, steps_left) is expected


@pytest.mark.parametrize(
    ("setup", "following", "expected"),
    [(0, 2.9e9, True), (0, 3.1e9, False), (1e9, 1.09e10, True), (1e9, 1.11e10, False)],
)
def test_what_a_singular_system_may_spend_on_another_plan(setup, following, expected):
    works = Work(setup, 1e6, 0, 0), Work(following, 0, 0, 0)
    assert switching.is_worth_trying_if_singular(*works, 99) is expected


def test_the_work_grows_with_the_basis():
    assert Work(100, 10, 1, 5).total == 100 + 5 * 10 + 5**2


def questioned(rate, factors, target=1e-30):
    """The steps after which the plan is in question, in one cycle."""
    residual, steps = 1, []
    rate.begin_cycle()
    for factor in factors:
        residual *= factor
        if rate.is_in_question(residual, target):
            steps.append(rate.steps)
    return steps


def test_the_rate_is_that_of_the_later_half_of_the_steps():
    rate = Rate(10)
    assert questioned(rate, [1e-3] * 5 + [0.5] * 5) == [10]
    assert rate.steps_left == pytest.approx(math.log2(1e15) - 5)
    rate.postpone()
    assert questioned(rate, [0.5] * 11) == [20, 21]
    assert rate.steps_left == pytest.approx(math.log2(1e30) - 11)


def test_a_plan_that_is_nearly_done_is_not_questioned():
    assert questioned(Rate(10), [0.1] * 12, target=10**-35.5) == [10]
    rate = Rate(1)
    assert (
        questioned(rate, [0, math.inf]) == questioned(rate, [0.5], target=0) == []
        and rate.steps == 0
    )
    assert questioned(rate, [1]) == [1] and rate.steps_left == 1e6


@pytest.mark.parametrize(
    ("step", "is_singular", "expected"),
    [
        ({"is_enough": True, "left": 2, "error_left": 2}, False, "KEEP"),
        ({"is_enough": True}, True, "KEEP"),
        ({"is_enough": True, "is_huge": True}, False, "KEEP"),
        ({"is_enough": True, "is_huge": True}, True, "DISCARD"),
        ({"left": 0.5, "error_left": 1}, False, "KEEP"),
        ({"left": 9, "error_left": 0.5}, False, "KEEP"),
        ({"left": 0.6, "error_left": 0.6}, False, "KEEP_AND_LEAVE"),
        ({"left": float("inf")}, False, "DISCARD"),
        ({"left": float("nan")}, False, "DISCARD"),
    ],
)
def test_a_step_with_whole_factors(step, is_singular, expected):
    assert judge(DirectReport(**step), is_singular).name == expected
