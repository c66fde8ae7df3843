"""`op.T`, `op.H` and `rmatvec`, against dense transposes."""

import gc
import pickle
import weakref
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator, onenormest, splu
from sparse_matrices import KINDS, canonical, diagonal, identity, laplacian, sparse
from systems import dense, dominant, host, normal, random_system, stacked
from two_fields import coupled, enclosed_flow

from gpmr_cy import BlockOperator, GPMRSolver, SparseMatrix, gallery, partition
from gpmr_cy._factors import multifrontal
from gpmr_cy._operators.block_operator import setup_of

MIRRORS = {"T": np.transpose, "H": lambda K: K.conj().T}


@pytest.fixture
def factorisations(monkeypatch):
    calls, factorize = [], multifrontal.factorize
    monkeypatch.setattr(multifrontal, "factorize", lambda *a: calls.append(0) or factorize(*a))
    return calls


def assert_solves(solver, K, tolerance=1e-8):
    z, m = normal(np.random.default_rng(3), K.shape[0]), solver.op.block_sizes[0]
    result = solver.solve(*np.split(K @ z, [m]))
    for found, exact in zip(result, np.split(z, [m]), strict=True):
        assert np.linalg.norm(host(found) - exact) <= tolerance * np.linalg.norm(exact)
    return result


@pytest.mark.parametrize("name", MIRRORS)
@pytest.mark.parametrize("kind", [*KINDS, "triangular", "diagonal"])
def test_every_kind_of_factors_is_shared(target, kind, name, factorisations):
    (A, B, _, _), X = random_system(0, 14, 9, complex), sparse(1, 14, 0.12, complex, kind)
    X = {"triangular": np.triu(X), "diagonal": np.diag(X.sum(0))}.get(kind, X)
    M, N = X + np.diag(np.resize([5, -6], 14)), dominant(2, 9, complex)
    op = target.operator(A, B, sp.csr_array(M), N, lam=1 + 0.2j, mu=-2).factorize()
    K, made = MIRRORS[name](dense(A, B, M, N, 1 + 0.2j, -2)), len(factorisations)
    assert_allclose(getattr(op, name).assemble().toarray(), K)
    assert_solves(target.solver(getattr(op, name), rtol=1e-11), K)
    assert len(factorisations) == made


@pytest.mark.parametrize("name", MIRRORS)
@pytest.mark.parametrize("kind", KINDS)
def test_on_the_interface(kind, name):
    K = sp.csr_array(np.triu(np.tril(sparse(0, 300, 0.7, complex, kind), 3), -3))
    K = K + diagonal(np.resize([0.0, 9, 9], 300))
    solver = GPMRSolver(getattr(BlockOperator.from_matrix(K, 140), name), rtol=1e-11, adapt=False)
    assert assert_solves(solver, MIRRORS[name](K)).interface


def test_transposes_compose():
    A, B, b, c = random_system(0, 7, 5, complex)
    op, z = BlockOperator(A, B, dominant(0, 7, complex), mu=2j), np.r_[b, c]
    K = op.assemble().toarray()
    assert setup_of(op.T.T) is setup_of(op.H.H) is setup_of(op)
    assert_allclose(op.rmatvec(z), K.conj().T @ z)
    assert_array_equal(op.H.A, B.conj().T)
    assert_solves(GPMRSolver(op.T.H, rtol=1e-11), K.conj())
    assert_solves(GPMRSolver(pickle.loads(pickle.dumps(op.H)), rtol=1e-11), K.conj().T)
    assert_solves(GPMRSolver(op.T.replace(mu=3), rtol=1e-11), op.replace(mu=3).assemble().T)


def test_the_transpose_may_be_the_first_to_need_the_factors(factorisations):
    op = gallery.partitioned(20).operator
    assert_solves(GPMRSolver(op.T, rtol=1e-11), op.assemble().T)
    assert_solves(GPMRSolver(op, rtol=1e-11), op.assemble())
    assert len(factorisations) == 2


@pytest.mark.parametrize("is_adjoint_first", [False, True])
@pytest.mark.parametrize(
    "make",
    [lambda: gallery.oseen(48, 0.005), lambda: gallery.darcy(60), lambda: gallery.biot(18, 3)],
)
def test_the_plan_that_worked_is_shared(make, is_adjoint_first, factorisations):
    first = make().operator
    first, second = (first.T, first) if is_adjoint_first else (first, first.T)
    plan = assert_solves(GPMRSolver(first, rtol=1e-11), first.assemble(), 1e-5).strategy
    factorisations.clear()
    result = assert_solves(GPMRSolver(second, rtol=1e-11), second.assemble(), 1e-5)
    assert result.strategy.split(", ")[0] == plan.split(", ")[0] and not factorisations


@pytest.mark.parametrize("solves", [("lu", "schur"), ("amg", "schur")])
def test_named_solves(solves):
    op = gallery.oseen(16).operator
    op = BlockOperator(op.A, op.B, op.M, 0, M_solve=solves[0], N_solve=solves[1])
    assert_solves(GPMRSolver(op.T, rtol=1e-11), op.assemble().T, 1e-6)


@pytest.mark.parametrize("name", MIRRORS)
@pytest.mark.parametrize("solve", ["splu", "method", "operator", "pair", "solver", "alone"])
def test_the_users_own_adjoints_are_used(solve, name):
    (A, B, _, _), M = random_system(0, 9, 7, complex), dominant(1, 9, complex)
    (Q, R), lu = np.linalg.qr(M), splu(sp.csc_matrix(M))
    solves = {
        "method": lu.solve,
        "operator": aslinearoperator(np.linalg.inv(M)),
        "pair": (aslinearoperator(Q.conj().T), np.linalg.inv(R)),
        "solver": GPMRSolver(BlockOperator.from_matrix(M, 4), rtol=1e-13),
    }
    given = None if solve == "alone" else aslinearoperator(M)
    op = BlockOperator(aslinearoperator(A), B, given, M_solve=solves.get(solve, lu))
    result = assert_solves(GPMRSolver(getattr(op, name), rtol=1e-11), MIRRORS[name](dense(A, B, M)))
    assert result.method == "GPMR"  # so the solve was exact


@pytest.mark.parametrize("name", ["A", "B", "M", "M_solve"])
def test_a_part_without_rmatvec_is_named(name):
    (A, B, b, c), M = random_system(0, 6, 6), dominant(1, 6)
    parts = {"A": A, "B": B, "M": M, "M_solve": np.linalg.inv(M)}
    for lacking in (
        LinearOperator((6, 6), parts[name].dot, dtype=float),
        SimpleNamespace(shape=(6, 6), matvec=parts[name].dot),
    ):
        solver = GPMRSolver(BlockOperator(**(parts | {name: lacking})))
        with pytest.raises(NotImplementedError, match=f"^{name} has no rmatvec"):
            solver.rmatvec(np.r_[b, c])


def test_scipy_estimates_the_norm_of_the_inverse():
    K = gallery.convection_diffusion(10)
    inverse = GPMRSolver(BlockOperator.from_matrix(K, 50), rtol=1e-11).as_linear_operator()
    exact = np.linalg.inv(K.toarray())
    assert onenormest(inverse) == pytest.approx(np.linalg.norm(exact, 1))
    assert_allclose(inverse.T @ np.eye(100)[:, :4], exact.T[:, :4], atol=1e-8)


def test_wide_entries_are_conjugated_exactly(gmpy2):
    mpmath = pytest.importorskip("mpmath")
    with gmpy2.context(precision=200), mpmath.workprec(200):
        entries = [gmpy2.mpc(1, 1) / 3, mpmath.mpc(1, 1) / 3, f"0.{'3' * 70}+0.{'3' * 70}j"]
        exact = gmpy2.mpc(1, -1) / 3
    A = SparseMatrix((entries, ([0, 0, 0], [0, 1, 2])), (1, 3))
    for value in BlockOperator(A, 0).rmatvec([1, 0, 0, 0])[1:]:
        with gmpy2.context(precision=200):
            assert abs(value - exact) < 1e-55


def test_hidden_units_are_found_for_the_transpose_too():
    system = coupled("biot").in_units(1e-9, 1e9)
    op, m = BlockOperator.from_matrix(system.K.T, system.m).T, system.m
    assert max(system.errors(stacked(GPMRSolver(op, rtol=1e-10).solve(*system.halves)))) < 1e-6
    assert op.block_sizes[0] == m


def test_a_null_space_counts_only_if_it_is_one_of_the_transpose():
    K, m = enclosed_flow(6)
    null, weights = np.arange(K.shape[0]) >= m, 1 + np.arange(K.shape[0]) % 3
    for rows in (1 + 0 * weights, weights):
        scaled = sp.csr_array(diagonal(1.0 * rows) @ K)
        op = partition(scaled, first=~null, null_space=null).operator
        d, offset = scaled.T @ np.sin(np.arange(K.shape[0])), 1 / rows[m:]
        z = stacked(GPMRSolver(op.T, rtol=1e-10).solve(d[:m], d[m:], y0=offset))
        assert_allclose(scaled.T @ z, d, atol=1e-7)
        assert (abs(z @ null) < 1e-9) == (rows is not weights)


def test_no_cycle_keeps_the_factors():
    problem = gallery.partitioned(20)
    gc.disable()
    try:
        GPMRSolver(problem.operator, recycle=True).rmatvec(np.ones(400))
        factors = weakref.ref(setup_of(problem.operator).solves[0].factors.factors())
        del problem
        assert factors() is None
    finally:
        gc.enable()


def test_multigrid_is_shared_only_by_a_block_that_is_symmetric_in_every_row():
    mesh, size = laplacian(60), 3600
    upwind = identity(size) - sp.csr_array(identity(size)[np.arange(size) - 1])
    M = canonical(mesh + diagonal(np.arange(size) < 0.4 * size) @ upwind)
    A, d = 1e-3 * identity(size)[:, :5], np.sin(np.arange(size + 5))
    op, fresh, even = (BlockOperator(A, A.T, X, M_solve="amg") for X in (M, M.T, mesh))
    counts = [GPMRSolver(o).solve(d[:size], d[size:]).iterations for o in (op, op.T, fresh)]
    assert counts[1] == counts[2]
    assert setup_of(even.T).solves[0].hierarchy is setup_of(even).solves[0].hierarchy


def with_operators():
    A, B, M, N = (
        normal(np.random.default_rng(i), (6, 6), complex) + 9 * (i > 1) * np.eye(6)
        for i in range(4)
    )
    return BlockOperator(
        aslinearoperator(A), B, M, aslinearoperator(N), N_solve=splu(sp.csc_array(N))
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: gallery.oseen(8).operator,
        lambda: gallery.helmholtz(12).operator,
        lambda: gallery.biot(10).operator.replace(M_solve="amg", N_solve="schur"),
        lambda: gallery.control(10).operator.replace(N_solve="amg"),
        with_operators,
    ],
)
@pytest.mark.parametrize("steps", ["T", "TH"])
@pytest.mark.parametrize("keeps_first", [False, True])
def test_a_loop_of_new_values_and_transposes_holds_on_to_nothing(make, steps, keeps_first):
    op, counts = make(), []
    first, d = op if keeps_first else None, np.ones(op.shape[0])
    for step in range(25):
        op = getattr(op.replace(M=1.001 * op.M), steps[step % len(steps)])
        assert_allclose(op @ (GPMRSolver(op, rtol=1e-10) @ d), d, rtol=1e-6)
        if step in (8, 24):
            gc.collect()
            kinds = [type(item) for item in gc.get_objects()]
            counts.append(
                sum(k is partial or str(k.__module__).startswith("gpmr_cy") for k in kinds)
            )
    assert counts[1] <= counts[0] + 5
    del first
