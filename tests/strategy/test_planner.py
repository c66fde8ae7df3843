"""The planner on plain numbers, with no matrix behind them."""

import json
from types import SimpleNamespace

import pytest

from gpmr_cy import AMG, LU, Schur, gallery
from gpmr_cy._blocks import FieldSplit, Identity, WholeFactors
from gpmr_cy._operators.block_operator import setup_of
from gpmr_cy._partition.splits import Bisection, ConstraintSplit
from gpmr_cy._strategy.constraints import Constraints
from gpmr_cy._strategy.estimates import work_of
from gpmr_cy._strategy.features import Features
from gpmr_cy._strategy.kinds import gains_from_fields, is_cut, may_gain_from_fields
from gpmr_cy._strategy.planner import plans, up_to_first

EXACT, BARE = FieldSplit(LU(), LU()), FieldSplit(LU(), Identity())
STOKES = FieldSplit(AMG(), Schur("diagonal"))
WHOLE, FREE = WholeFactors(), {"keeps_blocks": False}
SPLITS = [Bisection(0), Bisection(1), Bisection(2), LU()]


def mesh(side, dim=3, **changes):
    size = side**dim
    numbers = {
        "size": size,
        "entries": (2 * dim + 1) * size,
        "is_zero": False,
        "halves": (),
        "has_definite_diagonal": True,
        "is_mass_like": False,
        "is_like_diffusion": True,
        "is_plain_diffusion": True,
        "is_sure_of_multigrid": True,
        "is_convective": False,
        "is_like_curl": False,
        "is_symmetric": True,
        "positive_share": 0,
        "depth": side,
        "is_mesh": True,
        "width": size / side,
        "pieces": 1,
    }
    return SimpleNamespace(**numbers | changes)


def forecast(width):
    return SimpleNamespace(steps=1.4 * width**3, entries=5 * width**2)


def system(block, strength=None, **changes):
    """Two fields on one mesh. Without a strength, the second block is zero."""
    size, is_zero = block.size, strength is None
    complement = SimpleNamespace(
        strength=float("inf") if is_zero else strength,
        is_zero=is_zero,
        is_sparse=True,
        products=20 * size,
        likeliest="diagonal",
        has_floating_part=False,
    )
    numbers = {
        "sizes": (size, size),
        "size": 2 * size,
        "blocks": (block, block),
        "leading": 0,
        "entries": (3 * size, 3 * size, block.entries, 0 if is_zero else block.entries),
        "is_zero": (False, is_zero),
        "is_solved": (True, not is_zero),
        "has_blocks": True,
        "has_thin_couplings": False,
        "has_pins": False,
        "is_direct": False,
        "is_factorised": (False, is_zero),
        "complement": complement,
        "whole": block,
        "unconstrained": None,
        "left_in_block": lambda side, part, enough: 0.01,
        "left_in_complement": lambda first, schur, enough: 0.01,
        "forecast": forecast(size / block.depth),
    }
    return SimpleNamespace(**numbers | changes)


def cut(block, **changes):
    entries = 100, 100, block.entries, block.entries
    return system(block, 1, has_thin_couplings=True, entries=entries, **changes)


def whole(block, **changes):
    own = {"sizes": (block.size, 0), "size": block.size, "entries": (0, 0, block.entries, 0)}
    own |= {"is_direct": True, "complement": None, "is_zero": (False, False), "unconstrained": None}
    return system(block, **own | changes)


def listed(features, **constraints):
    given = EXACT if features.is_solved[1] else BARE
    return in_order(features, Constraints(**{"given": given, **constraints}))


def in_order(features, constraints):
    *refuted, first = up_to_first(features, constraints)
    return list(plans(features, constraints, [first], refuted))


NAMED = {"given": FieldSplit(AMG(), Identity()), "is_requested": (True, False)}
WAVES, ONE = {"is_like_diffusion": False}, {"has_fields": False}
FIRST = {
    "a small system": (system(mesh(7)), {}, BARE),
    "one that is singular by its pattern": (system(mesh(60), has_pins=True), {}, BARE),
    "a large saddle point": (system(mesh(60)), {}, STOKES),
    "in more digits": (system(mesh(60)), {"prefers_exact": True}, BARE),
    "with a solve for one field": (system(mesh(60)), NAMED, STOKES),
    "and a block for the other": (
        system(mesh(60), 1),
        {"given": FieldSplit(AMG(), LU()), "is_requested": (True, False)},
        STOKES,
    ),
    "or one with cheap factors": (
        system(mesh(60, 2), 1),
        {"given": FieldSplit(AMG(), LU()), "is_requested": (True, False)},
        FieldSplit(AMG(), LU()),
    ),
    "weakly coupled solids": (system(mesh(60), 0.01), {}, FieldSplit(AMG(), AMG())),
    "whose factors exist": (system(mesh(24), 0.01, is_factorised=(True, True)), {}, EXACT),
    "weakly coupled waves": (system(mesh(100, 2, **WAVES), 0.01), {}, EXACT),
    "strong convection": (system(mesh(100, 2, has_definite_diagonal=False)), {}, WHOLE),
    "a small system in one matrix": (system(mesh(7)), FREE, WHOLE),
    "a plane cut in one matrix": (cut(mesh(500, 2)), FREE, WHOLE),
    "a singular pattern in one matrix": (system(mesh(7), has_pins=True), FREE, BARE),
    "a small saddle point": (system(mesh(25, 2)), {}, WHOLE),
    "whose analysis shows much fill": (
        system(mesh(25, 2), forecast=forecast(1e4)),
        {},
        FieldSplit(LU(), Schur("diagonal")),
    ),
    "a cut through a plane": (cut(mesh(500, 2)), {}, EXACT),
    "a small cut through a solid": (cut(mesh(27, width=1e4)), {}, EXACT),
    "a large one": (cut(mesh(80)), {}, AMG()),
    "that is factorised": (cut(mesh(80), is_factorised=(True, True)), {}, EXACT),
    "no blocks": (system(mesh(60), has_blocks=False), {}, BARE),
    "one plane matrix": (whole(mesh(300, 2)), ONE, WHOLE),
    "that fills in after all": (whole(mesh(300, 2), forecast=forecast(1e4)), ONE, Bisection()),
    "a shallow graph with little fill": (
        whole(mesh(300, 2, width=3e4, is_mesh=False, **WAVES)),
        ONE,
        WHOLE,
    ),
    "a small one without adapting": (
        whole(mesh(30, 2)),
        {"allows_inexact": False, **ONE},
        Bisection(),
    ),
    "a small solid one": (whole(mesh(24, width=1e4)), ONE, Bisection()),
    "a large solid one": (whole(mesh(60)), ONE, FieldSplit(AMG(), Identity())),
    "of waves": (whole(mesh(60, **WAVES)), ONE, Bisection()),
    "without adapting": (whole(mesh(60)), {"allows_inexact": False, **ONE}, Bisection()),
    "in quad": (whole(mesh(60)), {"prefers_exact": True, **ONE}, Bisection()),
    "of one unknown": (whole(mesh(1)), ONE, WHOLE),
    "no block that takes part": (system(mesh(60), is_zero=(True, True)), {}, BARE),
    "a zero matrix": (whole(mesh(5), is_solved=(False, False)), ONE, BARE),
    "one matrix with a solve": (whole(mesh(300, 2)), NAMED | ONE, NAMED["given"]),
    "one factorised block": (whole(mesh(60), is_factorised=(True, True)), {}, BARE),
}


@pytest.mark.parametrize("case", FIRST)
def test_the_first_plan(case):
    features, constraints, expected = FIRST[case]
    found = listed(features, **constraints)
    assert found[0] == expected and len(set(found)) == len(found)


@pytest.mark.usefixtures("without_whole_factors")
def test_a_later_plan_goes_before_the_bisections_only_if_it_is_three_times_cheaper():
    places = set()
    for side in range(12, 60, 2):
        _, *later = listed(features := system(mesh(side)))
        if Bisection() in later:
            place, bar = later.index(Bisection()), work_of(Bisection(), features, BARE).total
            assert later[place : place + 4] == SPLITS
            for number, plan in enumerate(later):
                gain = bar / work_of(plan, features, BARE).total
                assert plan in SPLITS or (number < place) == (gain >= 3)
                places.add((number < place, 1 < gain < 3, 3 < gain < 4))
    assert places >= {(False, True, False), (True, False, True)}


def test_named_solves_keep_the_fields_and_leave_only_what_is_open():
    features = system(mesh(60))
    assert {plan.first for plan in listed(features, **NAMED)} == {AMG()}
    both = {"is_requested": (True, True)}
    assert listed(features, given=STOKES, **both) == [STOKES]
    approximations = listed(features, given=FieldSplit(AMG(), Schur()), **both)
    assert [plan.second.approximation for plan in approximations] == [
        "auto",
        "sparse",
        "commutator",
    ]
    features.complement.is_sparse = False
    assert len(listed(features, given=FieldSplit(AMG(), Schur()), **both)) == 1


def test_a_zero_block_is_never_left_bare_beside_multigrid():
    assert FieldSplit(AMG(), Identity()) not in listed(system(mesh(60)))
    assert not any(
        isinstance(getattr(p, "second", 0), Schur) for p in listed(system(mesh(60), 0.04))
    )


def test_the_fields_may_have_each_others_roles():
    own = {"leading": 1, "is_zero": (True, False), "is_solved": (False, True)}
    features, given = system(mesh(60), **own), FieldSplit(Identity(), LU())
    assert listed(features, given=given)[0] == FieldSplit(Schur("diagonal"), AMG())


def test_factors_win_a_close_call():
    verdicts = set()
    for side in range(100, 500, 10):
        features = system(mesh(side, 2), 1e-4)
        totals = [
            work_of(plan, features, EXACT).total for plan in (FieldSplit(AMG(), AMG()), EXACT)
        ]
        verdicts.add(
            (totals[0] < totals[1], totals[0] < 0.7 * totals[1], listed(features)[0] == EXACT)
        )
    assert (True, False, True) in verdicts and (True, True, True) not in verdicts


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, False),
        ({"has_thin_couplings": True}, True),
        ({"entries": (100, 100, 7000, 7000)}, True),
        ({"entries": (1000, 1000, 7000, 7000)}, False),  # an entry a row, as of two fields
        ({"entries": (100, 100, 7000, 7000), "sizes": (1400, 600)}, False),
        ({"has_thin_couplings": True, "is_solved": (True, False)}, False),
    ],
)
def test_what_counts_as_a_cut(changes, expected):
    assert is_cut(system(mesh(10), 1, **changes)) == expected


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        (mesh(9, width=1e4), False),
        (mesh(12), False),
        (mesh(22), True),
        (mesh(200, 2), False),
        (mesh(100, 2), False),
        (mesh(1500, 2), True),
    ],
)
def test_where_constraints_are_sought(matrix, expected):
    assert may_gain_from_fields(matrix) == expected


@pytest.mark.parametrize(
    ("side", "first", "expected"),
    [
        (22, {}, True),
        (22, WAVES, False),
        (22, {"entries": 22**3}, False),
        (22, {"positive_share": 0.6}, False),
        (40, {"positive_share": 0.6}, True),
    ],
)
def test_which_first_fields_are_worth_it(side, first, expected):
    assert gains_from_fields(mesh(side), mesh(side, **first)) == expected


def test_one_matrix_ends_with_what_needs_no_factors():
    plane = mesh(300, 2)
    assert listed(whole(plane), **ONE) == [WHOLE, *SPLITS, AMG()]
    assert listed(whole(plane), allows_inexact=False, **ONE) == SPLITS
    assert listed(whole(mesh(300, 2, has_definite_diagonal=False)), **ONE) == [WHOLE, *SPLITS]
    assert listed(whole(mesh(60, **WAVES)), **ONE)[:3] == [Bisection(), WHOLE, Bisection(1)]
    last = listed(whole(plane, unconstrained=plane), **ONE)[-1]
    assert last == ConstraintSplit(FieldSplit(AMG(), Schur()))


def test_the_runner_up_follows_whole_factors():
    assert listed(system(mesh(25, 2)))[:3] == [
        WHOLE,
        FieldSplit(LU(), Schur("diagonal")),
        Bisection(),
    ]


def test_a_graph_is_not_analysed_where_its_ordering_would_cost_more_than_multigrid():
    features = whole(mesh(60, is_mesh=False))
    del features.forecast
    assert listed(features, **ONE)[0] == FieldSplit(AMG(), Identity())


def test_plans_that_have_failed_come_after_all_others():
    features, terms = system(mesh(25, 2)), Constraints(given=BARE)
    _, second, *others = in_order(features, terms)
    assert list(plans(features, terms, [WHOLE], {second})) == [WHOLE, *others, second]


def as_numbers(measured):
    """Every public attribute, through JSON."""
    names = [name for name in dir(measured) if not name.startswith("_")]
    values = {name: getattr(measured, name) for name in names}
    own = {name: value for name, value in values.items() if not callable(value)}
    return json.loads(json.dumps(own, default=as_numbers))


@pytest.mark.parametrize(
    "make",
    [lambda: gallery.stokes(12, 3), lambda: gallery.biot(30), lambda: gallery.partitioned(40)],
)
def test_it_needs_nothing_but_numbers(make):
    setup = setup_of(make().operator)
    text = json.dumps(as_numbers(features := Features(setup)))
    numbers = json.loads(text, object_hook=lambda own: SimpleNamespace(**own))
    constraints = Constraints(given=setup.specification)
    assert in_order(numbers, constraints) == in_order(features, constraints)
