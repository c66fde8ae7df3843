"""The front for a whole matrix: its own ordering, any number of fields, and its errors."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator, eigs, splu, spsolve
from sparse_matrices import canonical, diagonal, identity, laplacian
from systems import dominant, host, normal, quietly
from two_fields import enclosed_flow

from gpmr_cy import (
    AMG,
    BlockOperator,
    ConvergenceWarning,
    DirectSolveWarning,
    GPMRSolver,
    MatrixSolver,
    Schur,
    Status,
    gallery,
)
from gpmr_cy._factors import multifrontal
from gpmr_cy._partition import candidates

MESH = canonical(gallery.convection_diffusion(14))
D = np.sin(np.arange(196))


def heated_flow(N, dim=2):
    """Blocks for a velocity, a temperature that lifts it and is carried by it, and a pressure."""
    op = gallery.stokes(N, dim).operator
    lift = abs(op.A) / abs(op.A).max() * op.M.diagonal().mean() / N**2
    heat = laplacian(N, dim) * op.M.diagonal().mean()
    leak = -1e-3 * diagonal((op.B @ diagonal(1 / op.M.diagonal()) @ op.A).diagonal())
    return [[op.M, lift, op.A], [-0.5 * lift.T, heat, None], [op.B, None, leak]]


def shuffled(rows, seed=0):
    """The matrix with its unknowns in a random order, and the field of each."""
    sizes = [next(block for block in row if block is not None).shape[0] for row in rows]
    zero = [[sp.csr_array((m, n)) for n in sizes] for m in sizes]
    full = [
        [Z if X is None else X for X, Z in zip(*pair, strict=True)]
        for pair in zip(rows, zero, strict=True)
    ]
    K = sp.csr_array(sp.vstack([sp.hstack(row) for row in full]))
    order = np.random.default_rng(seed).permutation(K.shape[0])
    return canonical(K[order][:, order]), np.repeat(np.arange(len(sizes)), sizes)[order]


def assert_solves(solver, K, labels, tolerance=1e-6):
    """Each field by itself, for a smooth load."""
    exact = spsolve(K.tocsc(), d := np.ones(K.shape[0]))
    result = solver.solve(d)
    for own in (labels == label for label in np.unique(labels)):
        assert abs(host(result.z) - exact)[own].max() < tolerance * abs(exact[own]).max()
    return result


@pytest.fixture
def factorisations(monkeypatch):
    sizes, factorize = [], multifrontal.factorize
    monkeypatch.setattr(
        multifrontal, "factorize", lambda b, *a: sizes.append(b.size) or factorize(b, *a)
    )
    return sizes


@pytest.mark.parametrize("dtype", [float, complex])
@given(st.integers(0, 2**16), st.integers(1, 24), st.integers(1, 5))
def test_any_labels_give_the_solution_in_the_users_order(dtype, seed, size, count):
    rng = np.random.default_rng(seed)
    K, d = dominant(seed, size, dtype)[rng.permutation(size)], normal(rng, (size, 2), dtype)
    solver = MatrixSolver(K, 3 + rng.integers(count, size=size), rtol=1e-12)
    assert_allclose(solver @ d, np.linalg.solve(K, d), atol=1e-9)
    assert_allclose(solver.T @ d[:, 0], np.linalg.solve(K.T, d[:, 0]), atol=1e-9)
    assert_allclose(solver.H.solve(d).columns[1].z, np.linalg.solve(K.conj().T, d[:, 1]), atol=1e-9)


def test_scipy_finds_the_eigenvectors_of_the_matrix_itself():
    inverse = MatrixSolver(MESH, rtol=1e-13).as_linear_operator()
    values, vectors = eigs(MESH, 3, sigma=0, OPinv=inverse, v0=D)
    assert_allclose(MESH @ vectors, vectors * values, atol=1e-9)
    assert_allclose(MESH.T @ inverse.rmatvec(D), D, atol=1e-10)


@pytest.mark.parametrize(
    "make", [lambda: gallery.stokes(14, 3), lambda: gallery.oseen(32), lambda: gallery.darcy(40)]
)
def test_two_fields_get_the_plan_of_the_block_solver(make):
    problem = make()
    K, d = problem.operator.assemble(), np.r_[problem.b, problem.c]
    ours = MatrixSolver(K, problem.operator.block_sizes).solve(d)
    theirs = GPMRSolver(problem.operator).solve(problem.b, problem.c)
    assert (ours.strategy, ours.iterations) == (theirs.strategy, theirs.iterations)
    assert_allclose(ours.x, theirs.x, atol=1e-9)
    assert_array_equal(theirs.z, np.r_[theirs.x, theirs.y])


def test_constraints_are_found_in_a_solid_mesh_and_not_sought_in_a_plane_one():
    solid, plane = (gallery.stokes(*mesh).operator.assemble() for mesh in ((14, 3), (60, 2)))
    assert "found from the diagonal" in (solver := MatrixSolver(solid)).explain()
    assert "diagonal schur" in solver.solve(solid @ np.sin(np.arange(solid.shape[0]))).strategy
    assert "1. lu for the whole matrix" in MatrixSolver(plane).explain()
    assert "1. graph bisection" in MatrixSolver(solid, adapt=False).explain()


@pytest.mark.parametrize(
    ("solves", "words"),
    [
        (
            ["amg", "lu", "schur"],
            "[multigrid (amg) for field 0, lu for field 1], diagonal schur for field 2 by lu",
        ),
        (
            [None, AMG(sweeps=2), Schur("sparse", solve="amg")],
            "sparse schur for field 2 by multigrid",
        ),
        ({0: "amg"}, "[multigrid (amg) for field 0, lu for field 1]"),
    ],
)
def test_a_nested_plan_with_its_transpose_and_new_values(solves, words, factorisations):
    K, labels = shuffled(heated_flow(20))
    solver = MatrixSolver(K, labels, solves=solves, rtol=1e-10)
    assert words in assert_solves(solver, K, labels).strategy
    factorisations.clear()
    assert words in assert_solves(solver.T, K.T, labels).strategy
    assert not [size for size in factorisations if size >= 400]
    other = canonical(K + 0.1 * diagonal(K.diagonal() * (labels == 1)))
    assert words in assert_solves(solver.replace(other), other, labels).strategy
    assert_solves(solver.replace(other).H, other.T, labels)
    assert_solves(pickle.loads(pickle.dumps(solver)), K, labels)


def test_the_planner_nests_where_factors_are_expensive(factorisations):
    solver = MatrixSolver.from_blocks(rows := heated_flow(22, 3), rtol=1e-9)
    K, labels = shuffled(rows)
    z = np.cos(np.arange(K.shape[0]) / 999)
    result = MatrixSolver(K, labels, rtol=1e-9).solve(K @ z)
    assert result.strategy.startswith("[multigrid (amg) for field 0, ")
    assert "after trying" not in result.strategy and max(factorisations, default=0) <= 22**3
    assert result.strategy.split(", in turn")[0].replace(" by lu", "")[:30] in solver.explain()
    errors = [abs(result.z - z)[labels == field].max() for field in range(3)]
    assert max(errors) < 1e-5
    assert all(
        1 / 30 < guess / error < 30
        for guess, error in zip(result.error_estimates, errors, strict=True)
    )


@pytest.mark.parametrize("order", [(2, 0, 1), (0, 2, 1), (1, 2, 0)])
def test_the_constraint_may_be_any_of_the_fields(order):
    rows = heated_flow(20)
    K, labels = shuffled([[rows[i][j] for j in order] for i in order])
    solves = [["amg", "amg", "schur"][i] for i in order]
    result = assert_solves(MatrixSolver(K, labels, solves=solves, rtol=1e-10), K, labels)
    assert f"schur for field {order.index(2)}" in result.strategy


@pytest.mark.parametrize(
    ("count", "solves", "words"),
    [
        (100, {99: "schur"}, "lu for field 0 to field 98, diagonal schur for field 99"),
        (40, ["amg"] * 40, "multigrid (amg) for field 38], multigrid (amg) for field 39"),
    ],
)
def test_many_fields(count, solves, words):
    K, labels = canonical(gallery.convection_diffusion(40)), np.arange(1600) * count // 1600
    solver = MatrixSolver(K, labels, solves=solves, rtol=1e-10)
    assert words in solver.explain()
    assert len(assert_solves(solver, K, labels).error_estimates) == count


def test_each_unknown_may_be_a_field():
    assert_solves(MatrixSolver(MESH, np.arange(196), rtol=1e-11), MESH, np.arange(196))


def test_a_fourth_field_is_nested_behind_a_constraint():
    (M, lift, A), (carry, heat, _), (B, _, _) = heated_flow(4)
    rows = [[M, A, lift, None], [B, None, None, None], [carry, None, heat, heat / 9]]
    rows.append([None, None, heat / 9, heat])
    solver = MatrixSolver.from_blocks(rows, solves=[None, "schur", None, None])
    assert "[[lu for field 0, diagonal schur for field 1], lu for field 2]" in solver.explain()


def test_estimates_come_in_the_order_of_the_labels():
    """The constraint has the first label, and is taken after a field that can be solved with."""
    K, labels = shuffled(heated_flow(20))
    d, solves = np.ones(K.shape[0]), ["amg", "amg", "schur"]
    first = MatrixSolver(K, (labels + 1) % 3, solves=solves[2:] + solves[:2]).solve(d)
    same = MatrixSolver(K, np.array([0, 2, 1])[labels], solves=["amg", "schur", "amg"]).solve(d)
    assert first.error_estimates == tuple(np.array(same.error_estimates)[[1, 0, 2]])


@pytest.mark.parametrize("units", [(1e9, 1, 1e-6), (1e-7, 1e8, 1)])
@pytest.mark.parametrize("solves", [None, ["amg", "amg", "schur"]])
def test_no_field_is_lost_in_its_units(units, solves):
    K, labels = shuffled(heated_flow(20))
    rows, columns = np.array(units)[labels], np.array(units[::-1])[labels]
    exact = spsolve(K.tocsc(), d := np.ones(K.shape[0]))
    z = MatrixSolver(diagonal(rows) @ K @ diagonal(columns), labels, solves=solves) @ (rows * d)
    for own in (labels == field for field in range(3)):
        assert abs(z * columns - exact)[own].max() < 1e-4 * abs(exact[own]).max()


def test_a_nested_plan_on_every_backend(target):
    if target.comm is None:
        K, labels = shuffled(heated_flow(4))
        own = np.linalg.inv(K[labels == 1][:, labels == 1].toarray())
        solves = ["lu", own, "schur"]
        solver = MatrixSolver(K, labels, solves=solves, backend=target.backend, rtol=1e-11)
        assert "own solve for field 1" in assert_solves(solver, K, labels).strategy
        assert_allclose(K.T @ host(solver.T @ (d := 1j * np.ones(len(labels)))), d, atol=1e-7)


def test_arrays_on_a_device_stay_there(cupy):
    labels = np.arange(196) % 3
    z = MatrixSolver(MESH, labels, rtol=1e-11).solve(cupy.asarray(D)).z
    assert_allclose(MESH @ z.get(), D, atol=1e-9)


@pytest.mark.parametrize("fields", [None, [100, 96], np.arange(196) % 3])
def test_more_digits(fields, gmpy2):
    z = MatrixSolver(MESH, fields, precision="quad", rtol=1e-30) @ D
    with gmpy2.context(precision=300):
        assert max(abs(MESH.toarray().astype(object) @ z - D)) < 1e-28


def test_a_table_of_blocks_keeps_its_digits(gmpy2):
    with gmpy2.context(precision=113):
        third = gmpy2.mpfr(1) / 3
    rows = [[[[third]], [[1]], None], [None, [[2.0]], 0], [[[1]], None, sp.csr_array([[4.0]])]]
    z = MatrixSolver.from_blocks(rows).solve([2, 2, 7]).z
    assert max(abs(z - [3, 1, 1])) < 1e-30


@pytest.mark.usefixtures("without_whole_factors")
def test_guesses_and_hooks_are_in_the_users_order():
    labels, exact, seen = np.arange(196) % 3, spsolve(MESH.tocsc(), D), []
    solver = MatrixSolver(MESH, labels, callback=lambda state: seen.append(state.solution()))
    assert_allclose(solver.solve(D).z, seen[-1])
    assert solver.solve(D, exact).iterations == 0
    with pytest.warns(ConvergenceWarning, match="go on from this result with z0"):
        result = MatrixSolver(MESH, labels, maxiter=2).solve(D)
    assert result.residual_norm == pytest.approx(np.linalg.norm(D - MESH @ result.z))
    assert_array_equal(pickle.loads(pickle.dumps(result)).z, result.z)


def test_one_set_up_serves_later_solves_threads_and_the_transpose(factorisations):
    solver = MatrixSolver(K := MESH.copy(), rtol=1e-11)
    K.data[:] = 0
    with ThreadPoolExecutor(3) as pool:
        for k, z in enumerate(pool.map(lambda k: solver @ (k * D), range(1, 5)), 1):
            assert_allclose(MESH @ z, k * D, atol=1e-8)
    assert_allclose(MESH.T @ (solver.T @ D), D, atol=1e-8)
    assert len(factorisations) == 1
    assert (solver @ D[:, None]).shape == (196, 1)


def test_new_values_keep_the_cut_and_leave_the_old_solver(monkeypatch):
    (solver := MatrixSolver(MESH, rtol=1e-11)).solve(D)
    monkeypatch.setattr(candidates, "bisect", lambda *_: pytest.fail("it was cut again"))
    other = canonical(MESH + identity(196))
    assert_allclose(other @ (solver.replace(other) @ D), D, atol=1e-8)
    assert_allclose(MESH @ (solver @ D), D, atol=1e-8)
    with pytest.raises(ValueError, match="K must keep the shape"):
        solver.replace(np.eye(3))


def test_a_null_space_is_in_the_users_order():
    K, m = enclosed_flow(6)
    order = np.random.default_rng(0).permutation(K.shape[0])
    K, is_pressure = K[order][:, order], order >= m
    d = K @ np.arange(len(order))
    for fields in (None, is_pressure):
        z = MatrixSolver(K, fields, null_space=1.0 * is_pressure, rtol=1e-11) @ d
        assert abs(z[is_pressure].mean()) < 1e-9
        assert_allclose(K @ z, d, atol=1e-6)


def test_a_singular_matrix_is_warned_of_once():
    K = canonical(diagonal(1.0 * (np.arange(196) != 7)) @ MESH)
    with pytest.warns(scipy.linalg.LinAlgWarning, match="not unique") as caught:
        (solver := MatrixSolver(K)).solve(K @ D)
    assert caught[0].filename == __file__ and solver.solve(K @ D).converged


@pytest.mark.usefixtures("without_whole_factors")
def test_whole_factors_as_the_last_resort_are_warned_of(monkeypatch):
    monkeypatch.setattr(candidates.Bisections, "__iter__", lambda _: iter(()))
    with pytest.warns(DirectSolveWarning):
        result = MatrixSolver(MESH).solve(D)
    assert result.direct and "graph bisection: none has regular blocks" in result.strategy
    assert MatrixSolver(MESH, solves=["lu"]).solve(D).direct


def test_an_operator_with_a_solve_for_each_field():
    first = np.arange(196) % 2 == 0
    solves = [splu(MESH[own][:, own].tocsc()) for own in (first, ~first)]
    solver = MatrixSolver(aslinearoperator(MESH), ~first, solves=solves, rtol=1e-11)
    assert_allclose(MESH @ (solver @ D), D, atol=1e-8)
    inverse = LinearOperator(MESH.shape, splu(MESH.tocsc()).solve)
    assert MatrixSolver(aslinearoperator(MESH), solves=[inverse]).solve(D).iterations == 1
    for one in (solver, MatrixSolver(MESH, solves=[inverse], rtol=1e-11)):
        assert_allclose(2 * MESH @ (one.replace(aslinearoperator(2 * MESH)) @ D), D, atol=1e-8)


@pytest.mark.parametrize("solves", [[None], [None, "lu"], ["lu", "lu", "lu"]])
def test_new_values_need_entries_where_the_solves_do(solves):
    solver = MatrixSolver(MESH, np.arange(196) % len(solves), solves=solves)
    with pytest.raises(TypeError, match="K is an operator"):
        solver.replace(aslinearoperator(MESH))


@pytest.mark.parametrize(
    ("fields", "sizes"),
    [
        ([1, 3], [1, 3]),
        ([0, 4, 0], [4]),
        ([1, 1, 1, 1], [1, 1, 1, 1]),
        ([2, 2, 0, 0], [2, 2]),
        (np.array([1.0, 0, 1, 1]), [1, 3]),
        ([True, False, True, True], [1, 3]),
        (list("upuT"), [1, 1, 2]),
        (np.array(list("upuu"), object), [1, 3]),
    ],
)
def test_the_forms_of_fields(fields, sizes):
    solver = MatrixSolver(K := dominant(0, 4), fields, np.arange(4.0), rtol=1e-12)
    assert f"fields={sizes}" in repr(solver)
    assert_allclose(K @ (solver @ D[:4]), D[:4], atol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fields": [100, 95]}, "2 entries that add up to 195"),
        ({"fields": [200, -4]}, "sizes that add up"),
        ({"fields": 100}, "not 100"),
        ({"fields": [[0, 1], [2]]}, "its entries are sequences"),
        ({"fields": D}, "not whole"),
        ({"fields": [None] * 196}, "fields must be"),
        ({"fields": np.arange(196), "solves": {0: "lu"}}, "at most 51 fields"),
        ({"coordinates": np.ones((195, 2))}, "a row for each of the 196"),
        ({"coordinates": np.full(196, np.inf)}, "infinity"),
        ({"coordinates": 1j * D}, "real numbers"),
        ({"solves": "amg"}, "solves must be a list"),
        ({"solves": ["lu", "lu"]}, "must have 1 entries"),
        ({"fields": [100, 96], "solves": {2: "lu"}}, "names the field 2"),
        ({"fields": [100, 96], "solves": ["lu", "ilu"]}, r"a name for solves\[1\]"),
        ({"fields": [100, 96], "solves": [np.eye(3), None]}, r"solves\[0\] must have shape"),
        ({"fields": [100, 96], "solves": ["schur", "schur"]}, r"only one of solves\[0\]"),
        ({"solves": ["schur"]}, "'schur' needs two fields"),
        (
            {"K": np.roll(np.eye(4), 2, 0), "fields": [1, 1, 2], "solves": ["lu", None, None]},
            "leading fields .* have a zero block",
        ),
        ({"null_space": np.ones(3)}, "length 196"),
        ({"M_solve": "lu"}, "MatrixSolver has no option 'M_solve'"),
        ({"K": np.ones((2, 3))}, "K must be square"),
        ({"K": [[np.nan]]}, "K contains NaN"),
        ({"K": aslinearoperator(MESH)}, "K is an operator"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MatrixSolver(**{"K": MESH, **arguments})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[MESH, None]], "square table"),
        (MESH, "square table"),
        ([[MESH, None], [None, None]], "row and column 1 have no block"),
        ([[MESH, np.ones((195, 1))], [None, [[1]]]], r"rows\[0\]\[1\] must have shape \(196, 1\)"),
        ([[aslinearoperator(MESH)]], "use BlockOperator"),
    ],
)
def test_a_bad_table_is_named(rows, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MatrixSolver.from_blocks(rows)


def test_bad_vectors_are_named():
    solver = MatrixSolver(MESH, np.arange(196) % 2)
    for vectors, message in (
        ((D[1:],), "d must be"),
        ((D, D[1:]), "z0 must"),
        ((np.nan * D,), "d contains"),
        ((np.c_[D, D], D), "but d has 2, z0 has 1$"),
        ((np.zeros((196, 0)),), "d has no columns"),
    ):
        with pytest.raises(ValueError, match=message):
            solver.solve(*vectors)


def test_explaining_factorises_nothing_and_lists_what_then_runs(factorisations):
    problem = gallery.stokes(14, 3)
    text = (solver := GPMRSolver(problem.operator)).explain()
    assert not factorisations and "M: 7,644 unknowns" in text and "N: 2,744 unknowns, zero" in text
    plans = re.findall(r"\d\. (.*): work (\S+),", text)
    result = solver.solve(problem.b, problem.c)
    assert result.strategy.startswith(plans[0][0]) and "has worked" in solver.explain()
    assert float(plans[0][1]) == min(float(work) for _, work in plans)
    fresh = GPMRSolver(gallery.stokes(14, 3).operator).solve(problem.b, problem.c)
    assert_array_equal(fresh.z, result.z)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: GPMRSolver(gallery.stokes(4).operator, adapt=False), "since adapt is False"),
        (lambda: GPMRSolver(BlockOperator(aslinearoperator(MESH), MESH)), "a block is an operator"),
        (lambda: GPMRSolver(BlockOperator(MESH, MESH, M_solve=MESH)), "known by its solve"),
        (lambda: GPMRSolver(BlockOperator(MESH, MESH, mu=0)), "1. no block solves"),
        (lambda: GPMRSolver(BlockOperator([[1]], [[1]], [[10**400]])), "beyond the range"),
        (lambda: MatrixSolver(np.zeros((3, 3))), "the matrix: zero"),
        (lambda: MatrixSolver([[2]]), "1. lu for the whole matrix"),
        (lambda: MatrixSolver(MESH), "if those do not fit in memory: multigrid"),
        (lambda: MatrixSolver.from_blocks(heated_flow(4)), "field 1: 16 unknowns"),
    ],
)
def test_every_system_can_be_explained(make, words):
    assert words in make().explain()


def test_a_time_limit_covers_the_search_for_a_cut():
    result = quietly(MatrixSolver(MESH, max_time=0), D, z0=D)
    assert result.status is Status.MAX_TIME
    assert_array_equal(result.z, D)


@pytest.mark.parametrize("fields", [None, [4], [2, 2]])
def test_later_changes_to_the_matrix_have_no_effect(fields):
    K, d = sp.csr_array(5 * np.eye(4) + np.arange(1, 17).reshape(4, 4) / 9), np.ones(4)
    expected, first = np.linalg.solve(K.toarray(), d), MatrixSolver(K, fields)
    second = MatrixSolver(2 * K, fields).replace(K)
    K.data[:], K.indices[:] = 7, 0
    assert_allclose([first @ d, second @ d], [expected, expected])
