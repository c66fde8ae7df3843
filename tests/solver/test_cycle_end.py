"""When a cycle is prolonged, and which of its iterates is taken, on scripted residuals."""

from types import SimpleNamespace

import pytest

from gpmr_cy._solver.cycle_end import verified
from gpmr_cy._solver.verification import Checked

TARGET = 1e-6


def iterate(size, facts="", hidden=0, noise=0):
    checked = Checked(None, None, (size, 0), size, size, noise=noise)
    checked.facts, checked.hidden = facts.split(), hidden
    return checked


def scripted(
    iterates, recurrence=TARGET, weighting=None, has_pins=False, can_retreat=True, can_go_on=True
):
    """A cycle that starts from a residual of one, and leads to these iterates in turn."""
    verifier = SimpleNamespace(
        check=lambda own, *_: own,
        passes=lambda own: "passes" in own.facts or "enough" in own.facts,
        is_enough=lambda own: "enough" in own.facts,
        is_at_floor=lambda own: "floor" in own.facts,
        hidden_error=lambda own: own.hidden,
        reduction=lambda own: 0.2,
        weighting=weighting,
        system=SimpleNamespace(setup=SimpleNamespace(has_pins=has_pins)),
    )
    log = []
    method = SimpleNamespace(residual_norm=recurrence, is_singular=lambda: False)
    method.retreat = lambda seen: log.append(f"retreat {seen:g}") or can_retreat

    def run(target):
        log.append(f"run {target:g}")
        method.residual_norm = target

    best = SimpleNamespace(size=1, verifier=verifier, backend=SimpleNamespace(eps=1e-16))
    own = {"method": method, "best": best, "can_go_on": can_go_on, "run": run}
    return SimpleNamespace(iterate=iter(iterates).__next__, **own), log


DONE, SAFE = iterate(1e-7, "enough"), iterate(0.5)
CASES = {
    "enough": ([iterate(1e-6, "enough")], {"weighting": True}, [], 0),
    "a slightly hidden error": ([iterate(1e-6, hidden=999), DONE], {}, ["run 1e-07"], 1),
    "a badly hidden one": ([iterate(1e-6, hidden=1001)], {}, [], 0),
    "short in the plain norm": ([iterate(1e-6), DONE], {"weighting": True}, ["run 1e-07"], 1),
    "uneven rows": ([iterate(1e-6, "passes"), DONE], {}, ["run 1e-07"], 1),
    "short in the norm in use": ([iterate(1.5e-6)], {}, [], 0),
    "down to rounding": ([iterate(1e-6, "floor")], {"weighting": True}, [], 0),
    "a residual of zero": ([iterate(0)], {"weighting": True}, [], 0),
    "a full basis": ([iterate(1e-6, "passes")], {"can_go_on": False}, [], 0),
    "a target not met": ([iterate(0.1, hidden=9)], {"recurrence": 0.1}, [], 0),
    "a recurrence at eps": ([iterate(1e-16, hidden=9)], {"recurrence": 1e-16}, [], 0),
    "a gap": ([iterate(0.9, hidden=9), SAFE], {}, ["retreat 0"], 1),
    "with nothing safer": ([iterate(0.9)], {"can_retreat": False}, ["retreat 0"], 0),
    "that does no harm": ([iterate(0.9, "passes")], {}, [], 0),
    "that is noise": ([iterate(0.9, noise=1), SAFE], {}, ["retreat 0.9"], 1),
    "at the floor": ([iterate(0.1, "floor", noise=0.2), SAFE], {}, ["retreat 0"], 0),
    "a residual that grew": ([iterate(1.5), SAFE], {"recurrence": 1}, ["retreat 0"], 1),
}


@pytest.mark.parametrize("case", CASES)
def test_how_a_cycle_ends(case):
    iterates, settings, expected, taken = CASES[case]
    cycle, log = scripted(iterates, **settings)
    correction = verified(cycle, TARGET, None, None)
    assert log == expected and correction.found is iterates[taken]
    assert correction.is_singular is (False if "retreat" in "".join(log) else None)


def test_a_gap_with_pinned_factors_shows_a_singular_system():
    cycle, _ = scripted([iterate(0.9), SAFE], has_pins=True)
    assert verified(cycle, TARGET, None, None).is_singular


GOOD, BETTER = iterate(1e-6, "enough"), iterate(1e-8, "enough")
WITH_FIELDS = {
    "accurate fields": ([GOOD], False, "can_go_on", "estimate", 0),
    "one in doubt": ([GOOD, BETTER], True, "can_go_on", "estimate, run 1e-08, estimate", 1),
    "more steps that fail": ([GOOD, iterate(1e-8)], True, "can_go_on", "estimate, run 1e-08", 0),
    "or gain nothing": (
        [GOOD, iterate(2e-6, "enough")],
        True,
        "can_go_on",
        "estimate, run 1e-08",
        0,
    ),
    "in doubt at a limit": ([GOOD], True, "", "estimate", 0),
    "with a full basis": ([GOOD], True, "is_full", "estimate, pursue", 0),
    "under a slow plan": ([GOOD], True, "is_too_slow", "estimate, pursue", 0),
    "short, with a full basis": ([iterate(1e-6)], True, "is_full", "estimate", 0),
    "short otherwise": ([iterate(1e-6)], True, "", "", 0),
    "a gap": ([iterate(1e-3, "enough")], True, "is_full", "", 0),
}


@pytest.mark.parametrize("case", WITH_FIELDS)
def test_the_error_of_a_field_prolongs_a_cycle(case):
    iterates, is_in_doubt, state, expected, taken = WITH_FIELDS[case]
    cycle, log = scripted(iterates)
    vars(cycle).update({name: name == state for name in ("can_go_on", "is_full", "is_too_slow")})
    cycle.monitor, cycle.method.error = SimpleNamespace(iterations=9), lambda _: None
    fields = SimpleNamespace(
        estimate=lambda *_: log.append("estimate"),
        new_aim=lambda _: is_in_doubt and SimpleNamespace(reduction=0.01, goal=1e-8),
        pursue=lambda *_: log.append("pursue"),
    )
    assert verified(cycle, TARGET, fields, None).found is iterates[taken]
    assert ", ".join(log) == expected
