"""The way through a list of plans, of which some cannot be built."""

from types import SimpleNamespace

import pytest

from gpmr_cy._data.arrays import OutOfRangeError
from gpmr_cy._factors import SingularBlockError
from gpmr_cy._solver.events import Reason
from gpmr_cy._solver.plans import Candidate, PlanSequence, PlanSource, UnavailableError
from gpmr_cy._solver.switching import Work

ERRORS = {
    "singular": SingularBlockError,
    "large": MemoryError,
    "wide": OutOfRangeError,
    "absent": UnavailableError,
    "unsplit": lambda _: UnavailableError(Reason.NO_SPLIT),
}
FLAGS = {"variant": "is_variant", "final": "is_final", "lean": "needs_shortage"}


def candidate(name):
    """The words of its name say what it is like."""
    words = name.split()
    work = Work(1e12 if "costly" in words else 100, 1 if "light" in words else 10, 0, 0)
    flags = {flag: word in words for word, flag in FLAGS.items()}
    return Candidate(name, lambda: name, lambda: work, **flags)


class Source(PlanSource):
    last_resort = is_settled = always_starts_with = system_for = None

    def __init__(self, names):
        self.names, self.remembered = names.split(", "), []

    def candidates(self):
        return map(candidate, self.names)

    def build(self, candidate):
        name = candidate.specification
        for word in ERRORS.keys() & name.split():
            raise ERRORS[word](*[name] * (word != "absent"))
        return SimpleNamespace(
            description=name.removesuffix(" unbuilt"),
            is_singular="pins" in name,
            has_stand_ins="stand-in" in name,
        )

    def remember(self, candidate, iterations, failed):
        self.remembered.append(candidate.specification)


def begun(names):
    (plans := PlanSequence(Source(names))).begin()
    return plans


def story(plans):
    return "; ".join([*map(str, plans.left), plans.description])


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("a unbuilt, b", "a"),
        ("singular, large, b", "singular: singular; large: too large for the memory; b"),
        ("wide, absent, b", "wide: beyond the range of doubles; b"),
        ("unsplit, lean, b", "unsplit: none has regular blocks; b"),
        ("pins", "pins"),
        ("stand-in", "stand-in"),
        ("large, lean, b", "large: too large for the memory; lean"),
    ],
)
def test_the_first_that_can_be_built_begins(names, expected):
    assert story(plans := begun(names)) == expected
    assert plans.met_singular_block == names.startswith(("singular", "pins", "stand-in"))


@pytest.mark.parametrize(
    ("names", "error", "message"),
    [
        ("singular a", SingularBlockError, "^singular a$"),
        ("singular a, absent", SingularBlockError, "^singular a$"),
        ("singular a, singular b", SingularBlockError, "no plan copes"),
        ("singular, large a, large b", MemoryError, "large a"),
    ],
)
def test_if_none_can_be_built(names, error, message):
    with pytest.raises(error, match=message):
        begun(names)


@pytest.mark.parametrize(
    ("names", "reason", "seems_singular", "expected"),
    [
        ("a, variant, b", "TOO_SLOW", False, "a: too slow; variant"),
        ("a, variant 1, variant 2, b", "STAGNATED", False, "a: stagnated; b"),
        ("a, variant", "STAGNATED", False, "a"),
        ("a, singular, b", "OVERFLOWED", False, "a: overflowed; singular: singular; b"),
        ("final, b", "STAGNATED", False, "final"),
        ("a, costly", "STAGNATED", False, "a: stagnated; costly"),
        ("a, costly", "STAGNATED", True, "a"),
        ("a, b", "STAGNATED", True, "a: stagnated; b"),
        ("a", "STAGNATED", True, "a"),
    ],
)
def test_moving_on(names, reason, seems_singular, expected):
    has_moved = (plans := begun(names)).move_on(Reason[reason], seems_singular)
    assert (story(plans), has_moved) == (expected, ";" in expected)


@pytest.mark.parametrize(
    ("names", "steps_left", "reason", "expected"),
    [
        ("light, b, large", 100, "TOO_SLOW", "light"),
        ("a, light, large", 100, "TOO_SLOW", "light"),
        ("a, b, large", 100, "STAGNATED", "a"),
        ("light, b, singular", 100, "TOO_SLOW", "b"),
        ("light, b, large", 1500, "TOO_SLOW", "b"),
        ("a, light, large", 100, "STAGNATED", "a"),
    ],
)
def test_the_least_slow_plan_is_taken_up_again_if_no_other_fits(
    names, steps_left, reason, expected
):
    plans, second = begun(names), names.split(", ")[1]
    plans.rate.steps_left = steps_left
    plans.move_on(Reason.TOO_SLOW)
    plans.rate.steps_left = 100
    assert (plans.move_on(Reason[reason]), plans.description) == (expected != second, expected)
    assert not plans.move_on(Reason.STAGNATED)


def test_an_endless_plan_is_not_taken_up_again_and_a_fresh_one_goes_first():
    plans = begun("a, b, large")
    plans.move_on(Reason.TOO_SLOW)
    assert not plans.move_on(Reason.STAGNATED)
    plans = begun("light, b, large, c")
    for _ in range(2):
        plans.rate.steps_left = 100
        plans.move_on(Reason.TOO_SLOW)
    assert plans.description == "c"


def slow_steps(plans, factor, count):
    return [k for k in range(1, count + 1) if plans.is_too_slow(factor**k, 1e-20)]


@pytest.mark.parametrize(
    ("names", "factor", "expected", "is_hopeless"),
    [
        ("a, b", 0.9, [10, 20, 40, 80, 160, 320], False),
        ("a, costly", 0.9, [], False),
        ("a", 0.9999, [], False),
        ("large, a", 0.9999, [300], True),
        ("large, a", 0.9, [], False),
    ],
)
def test_when_a_plan_is_too_slow(names, factor, expected, is_hopeless):
    assert slow_steps(plans := begun(names), factor, 350) == expected
    assert plans.is_hopeless == is_hopeless


def test_a_final_plan_is_watched_only_after_a_shortage():
    assert [begun(names).may_be_left for names in ("a", "final", "large, final")] == [1, 0, 1]


def test_the_last_resort_is_tried_once_and_inherits_the_story():
    source = Source("singular, a")
    assert PlanSequence(source).to_last_resort() is None
    source.last_resort = candidate("resort")
    (plans := PlanSequence(source)).succeed(1)
    assert plans.description == "singular" and not plans.met_singular_block
    assert story(plans.to_last_resort()) == "resort" and not source.remembered
    plans.begin()
    last = plans.to_last_resort()
    assert story(last) == "singular: singular; a: stagnated; resort"
    last.succeed(1)
    assert last.to_last_resort() is None and source.remembered == ["resort"]
