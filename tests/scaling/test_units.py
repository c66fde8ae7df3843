"""The answer does not depend on the units of fields or rows."""

import functools
import itertools

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu, spsolve
from sparse_matrices import diagonal
from systems import host, quietly, stacked
from two_fields import NAMES, Coupled, coupled

import gpmr_cy
from gpmr_cy import BlockOperator, GPMRSolver, gallery, gpmr, partition

RTOL = 1e-8
powers = st.integers(-14, 14).map(lambda power: 10.0**power)
FAR = [(1e-14, 1e9), (1e12, 1e14), (1e-7, 1e-13)]


def solved(system, method=GPMRSolver, op=None, **options):
    """The errors of the fields and the count, after checking the user's own rule."""
    result = method(op or system.operator, **{"rtol": RTOL} | options).solve(*system.halves)
    z = stacked(result)
    assert np.linalg.norm(system.d - system.K @ z) <= 1.001 * float(result.tolerance)
    return system.errors(z), result.iterations


def assert_as_good(outcome, balanced):
    assert (outcome[0] <= 100 * np.maximum(balanced[0], RTOL / 100)).all(), (outcome, balanced)
    assert outcome[1] <= 1.5 * balanced[1]


@functools.cache
def in_balanced_units(name):
    return solved(coupled(name), scale=False)


@pytest.mark.parametrize("name", NAMES)
@given(powers, powers, st.booleans())
def test_any_units_for_one_field(name, rows, unknowns, is_first):
    system, order = coupled(name), -1 if is_first else 1
    scales = (system.per_field(*(1.0, scale)[::order]) for scale in (rows, unknowns))
    assert_as_good(solved(system.scaled(*scales)), in_balanced_units(name))


def test_the_plain_norm_is_fooled_and_the_backward_error_shows_it():
    system = coupled("biot").in_units(1e-14, 1)
    result = GPMRSolver(system.operator, scale=False).solve(*system.halves)
    assert (result.converged, result.iterations) == (True, 1)
    assert result.strategy == "exact blocks (lu), plain norm"
    assert system.errors(stacked(result)).min() > 0.1
    assert result.backward_error > 0.01
    assert GPMRSolver(system.operator).solve(*system.halves).strategy.endswith("balanced norm")


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("rows, unknowns", FAR)
def test_fields_that_a_bisection_mixes(name, rows, unknowns):
    system = coupled(name).in_units(rows, unknowns)
    z, info = gpmr(system.K, system.d, rtol=1e-10)
    assert info == 0
    assert system.errors(z).max() < 1e-7


@pytest.mark.parametrize("name", NAMES)
def test_units_too_close_for_weights_are_made_up_for_in_the_same_cycle(name):
    def through_gpmr(system):
        split = partition(system.K)
        result = GPMRSolver(split.operator, rtol=RTOL).solve(*split.split(system.d))
        assert result.restarts == 0
        return system.errors(split.join(*result)), result.iterations, result.backward_error

    balanced = through_gpmr(coupled(name))
    for units in itertools.product([1e-3, 1e-2, 1e2, 1e3], [1e-3, 1e-14]):
        outcome = through_gpmr(coupled(name).in_units(*units))
        assert_as_good(outcome, balanced)
        assert outcome[2] < RTOL


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("share", [1, 0.03])
def test_single_rows_over_thirty_orders(name, share):
    base, rng = coupled(name), np.random.default_rng(1)
    exponents = rng.uniform(-15, 15, len(base.z)) * (rng.random(len(base.z)) < share)
    system = base.scaled(10**exponents)
    assert solved(system, rtol=1e-10)[0].max() < 1e-7
    z, info = gpmr(system.K, system.d, rtol=1e-10)
    assert info == 0
    assert system.errors(z).max() < 1e-7


def solve_with(block):
    if not block.nnz:
        return None
    sizes = abs(block) @ np.ones(block.shape[0])
    lu = splu(scipy.sparse.csc_matrix(diagonal(1 / sizes) @ block))
    return lambda v: lu.solve(v / sizes)


def given_as(kind, system):
    A, B, M, N = system.blocks
    solves = {"M_solve": solve_with(M), "N_solve": solve_with(N)}
    if kind == "operators":
        blocks = (aslinearoperator(X) if X.nnz else 0 for X in (A, B, M, N))
        return BlockOperator(*blocks, **solves)
    if kind == "solves alone":
        return BlockOperator(aslinearoperator(A), aslinearoperator(B), mu=int(N.nnz > 0), **solves)
    if kind == "left":
        return BlockOperator(A, B, M, N, M_solve=(solves["M_solve"], None))
    return BlockOperator(A, B, M, N, M_solve=solve_with(M + 0.1 * diagonal(M.diagonal())))


@pytest.mark.parametrize("name", ["biot", "stokes"])
@pytest.mark.parametrize("kind", ["operators", "solves alone", "inexact", "left"])
def test_operators_and_own_solves(name, kind):
    base = coupled(name)
    balanced = solved(base, op=given_as(kind, base), scale=False)
    for units in FAR:
        system = base.in_units(*units)
        assert_as_good(solved(system, op=given_as(kind, system)), balanced)


@pytest.mark.parametrize("name", ["biot", "stokes"])
@pytest.mark.parametrize(
    "method, options",
    [
        ("GMRES", {}),
        ("BlockGMRES", {}),
        ("GPCG", {}),
        ("DQGPMR", {"window": 100}),
        ("GPMR", {"restart": 12}),
        ("GPMR", {"restart": 12, "keep": 4}),
        ("GPMR", {"interface": True}),
        ("GPMR", {"inner_precision": "single"}),
    ],
)
def test_every_method_and_option(name, method, options):
    method, base = getattr(gpmr_cy, f"{method}Solver"), coupled(name)
    balanced = solved(base, method, scale=False, **options)
    for units in FAR:
        assert_as_good(solved(base.in_units(*units), method, **options), balanced)


@pytest.mark.parametrize("name", ["biot", "stokes"])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_trimr(name, unit):
    balanced = solved(coupled(name), gpmr_cy.TriMRSolver, scale=False)
    assert_as_good(solved(coupled(name).in_units(unit, 1 / unit), gpmr_cy.TriMRSolver), balanced)


@pytest.mark.parametrize("name", ["biot", "stokes"])
@pytest.mark.parametrize("precision, field", [("single", 1), ("double", 1 + 2j)])
def test_every_backend(target, name, precision, field):
    base = coupled(name, 4)
    system = Coupled(base.K, base.m, base.z * field).in_units(1e-12, 1e6)
    solver = target.solver(target.operator(*system.blocks), precision=precision, rtol=1e-5)
    result = solver.solve(*system.halves)
    assert system.errors(stacked(result)).max() < 3e-3


def test_the_ends_of_the_range_of_doubles():
    x, y = GPMRSolver(BlockOperator([[0.5]], [[0.25]])).solve([1.5e-310], [1.25e-310])
    assert_allclose([x[0], y[0]], 1e-310)
    for power in (120, 200):
        rows = 10.0 ** (power * np.arange(-1, 2))
        op = BlockOperator.from_matrix(np.r_[rows, 1][:, None] * (2 * np.eye(4) + 1), 3)
        result = quietly(GPMRSolver(op), 6 * rows, [6])
        assert result.converged or power == 200
        assert not result.converged or np.allclose(stacked(result), 1)


def test_units_beyond_doubles(gmpy2):
    blocks = (X.toarray().astype(object) for X in coupled("biot", 3).blocks)
    with gmpy2.context(precision=113):
        powers = (-2000, -2500, -2000, -2500)
        op = BlockOperator(*(X * gmpy2.exp2(p) for X, p in zip(blocks, powers, strict=True)))
    x, y = GPMRSolver(op).solve(*np.split(op @ np.ones(op.shape[0]), op.block_sizes[:1]))
    assert_allclose(host(np.r_[x, y]), 1, rtol=1e-12)


def test_a_guess_that_meets_only_the_plain_rule_is_improved():
    system = coupled("biot").in_units(1e-14, 1)
    wrong = GPMRSolver(system.operator, scale=False).solve(*system.halves)
    solver = GPMRSolver(system.operator)
    result = solver.solve(*system.halves, x0=wrong.x, y0=wrong.y)
    assert system.errors(stacked(result)).max() < 1e-6
    assert solver.solve(*system.halves, x0=result.x, y0=result.y).iterations == 0


def test_shifts_still_share_one_basis():
    system, products = coupled("biot").in_units(1e-13, 1e5), []
    A, B, M, N = system.blocks
    counted = LinearOperator(A.shape, lambda v: products.append(0) or A @ v, dtype=float)
    pairs = [(1, mu) for mu in np.linspace(1, 4, 8)]
    results = GPMRSolver(BlockOperator(counted, B, M, N)).solve_shifts(*system.halves, pairs)
    assert len(products) < 2 * results[0].iterations
    base = coupled("biot")
    for result, (_, mu) in zip(results, pairs, strict=True):
        z = spsolve(scipy.sparse.csc_matrix(base.operator.replace(mu=mu).assemble()), base.d)
        assert Coupled(base.K, base.m, z).in_units(1, 1e5).errors(stacked(result)).max() < 1e-6


@pytest.mark.parametrize("values", [0, 1])
@pytest.mark.parametrize("kind", ["matrices", "operators", "solves alone", "gpmr"])
def test_penalty_rows(kind, values):
    K, rng = gallery.convection_diffusion(20), np.random.default_rng(0)
    is_fixed = np.arange(400) % 20 == 0
    z = np.where(is_fixed, values, 1) * rng.uniform(1, 2, 400)
    system = Coupled(scipy.sparse.csr_array(K + diagonal(1e30 * is_fixed)), 200, z)
    if kind == "gpmr":
        errors = system.errors(gpmr(system.K, system.d, rtol=1e-10)[0])
    else:
        errors, _ = solved(
            system, op=None if kind == "matrices" else given_as(kind, system), rtol=1e-10
        )
    assert errors.max() < 1e-7


def test_scaled_columns_are_not_singular():
    base = Coupled(gallery.convection_diffusion(20), 200, np.ones(400))
    unknowns = 10 ** np.random.default_rng(0).uniform(-15, 15, 400)
    for rows in (1.0, 1 / unknowns, unknowns):
        system = base.scaled(rows, unknowns)
        z, info = gpmr(system.K, system.d, rtol=1e-10)
        assert info == 0
        assert_allclose(z, system.z, rtol=1e-6)
        assert "pinned" not in partition(system.K).strategy


@pytest.mark.parametrize("make", [gallery.red_black, gallery.partitioned, gallery.helmholtz])
@pytest.mark.parametrize("source", ["everywhere", "a point"])
def test_good_units_get_the_papers_iterates(make, source):
    problem = make(40)
    b, c = (problem.b, problem.c) if source == "everywhere" else (np.eye(800)[3], np.zeros(800))
    b, c = (np.resize(v, n) for v, n in zip((b, c), problem.operator.block_sizes, strict=True))
    default, plain = (GPMRSolver(problem.operator, scale=s).solve(b, c) for s in ("auto", False))
    assert default.strategy.endswith("plain norm")
    assert_array_equal(default.residual_history, plain.residual_history)


def test_a_fluid_at_rest():
    """Its velocity is zero, and so has no relative error to speak of."""
    system = coupled("stokes")
    A, pressure = system.blocks[0], system.z[system.m :]
    x, y = GPMRSolver(system.operator).solve(A @ pressure, 0 * pressure)
    assert abs(x).max() < 1e-6
    assert_allclose(y, pressure, atol=1e-5)


def test_the_backward_error_is_as_documented_in_any_units():
    base, rng = coupled("biot"), np.random.default_rng(2)
    error, m = 1e-5 * rng.standard_normal(len(base.z)), base.m
    z = base.z + error
    sizes = abs(base.K) @ base.per_field(abs(z[:m]).max(), abs(z[m:]).max()) + abs(base.d)
    ratios = np.split(base.K @ error / sizes, [m])
    expected = max(np.sqrt(np.mean(half**2)) for half in ratios)
    found = []
    for rows, unknowns in [(1, 1), (1e-9, 1e13), (10 ** rng.uniform(-15, 15, len(z)), 1e-4)]:
        system = base.scaled(rows, base.per_field(1.0, unknowns))
        solver = GPMRSolver(system.operator, maxiter=0)
        result = quietly(solver, *system.halves, x0=z[:m], y0=z[m:] * unknowns)
        found.append(result.backward_error)
        halves = np.split(system.d - system.K @ stacked(result), [m])
        assert_allclose(result.residual_norms, list(map(np.linalg.norm, halves)), rtol=1e-6)
    assert_allclose(found, found[0], rtol=1e-6)
    assert expected / 2 <= found[0] <= expected * 1.001  # the smaller field may have been raised


def test_a_hidden_error_is_named_when_the_solve_is_cut_short():
    system = coupled("biot").in_units(1e-14, 1)
    wrong = GPMRSolver(system.operator, scale=False).solve(*system.halves)
    with pytest.warns(gpmr_cy.ConvergenceWarning, match="hides the rows.*backward error"):
        GPMRSolver(system.operator, maxiter=0).solve(*system.halves, x0=wrong.x, y0=wrong.y)
