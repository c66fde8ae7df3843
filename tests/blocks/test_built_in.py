"""The block solves that are asked for by name."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from elements import diffusion
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator
from sparse_matrices import diagonal, identity
from systems import dominant, normal, random_system, stacked
from two_fields import NAMES, coupled

from gpmr_cy import AMG, LU, BlockOperator, GMRESSolver, GPCGSolver, GPMRSolver, Schur, gallery
from gpmr_cy._backends import CpuBackend, Request
from gpmr_cy._data.precision import Precision
from gpmr_cy._operators.block_operator import setup_of

APPROXIMATIONS = ["diagonal", "sparse", "commutator"]


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("mu", [0, 1, 2 - 1j])
@pytest.mark.parametrize("kind", APPROXIMATIONS)
def test_each_approximation_is_its_formula(kind, mu, mirrored):
    (A, B, _, _), M, N = random_system(0, 9, 4, complex, 3), dominant(1, 9), dominant(2, 4)
    M, lam = M + np.triu(np.ones((9, 9)), 1), 3j
    D = np.diag(1 / np.diag(lam * M))
    S = mu * N - B @ D @ A
    expected = {
        "diagonal": np.linalg.inv(mu * N - np.diag(np.diag(B @ D @ A))),
        "sparse": np.linalg.inv(S),
        "commutator": np.linalg.solve(S, mu * N - B @ D @ (lam * M) @ D @ A) @ np.linalg.inv(S),
    }[kind]
    op = BlockOperator(A, B, M, N, lam=lam, mu=mu, N_solve=Schur(kind))
    if mirrored:
        op = BlockOperator(B, A, N, M, lam=mu, mu=lam, M_solve=Schur(kind))
    backend, v = (
        CpuBackend(Request(Precision(53, True))),
        normal(np.random.default_rng(0), 4, complex),
    )
    solve = setup_of(op).solves[not mirrored].bind(backend).solve
    assert_allclose(backend.applied([solve], [v])[0] / (mu or 1), expected @ v)


@pytest.mark.parametrize("kind", ["sparse", "commutator"])
@pytest.mark.parametrize("N", [0, -np.eye(20)])
def test_with_a_diagonal_block_two_steps_are_enough(kind, N):
    A, B, b, c = random_system(0, 50, 20)
    op = BlockOperator(A, B, np.diag(np.arange(1.0, 51)), N, N_solve=Schur(kind))
    result = GPMRSolver(op, rtol=1e-10).solve(b, c)
    assert (result.iterations, result.method) == (2, "block-triangular GMRES")
    assert_allclose(stacked(result), np.linalg.solve(op.assemble().toarray(), np.r_[b, c]))


@pytest.mark.parametrize("first", ["lu", "amg"])
@pytest.mark.parametrize("name", NAMES)
def test_the_mirror_image_takes_the_same_steps(name, first):
    system = coupled(name, 16)
    (A, B, M, N), (b, c) = system.blocks, system.halves
    options = {"rtol": 1e-10, "adapt": False}
    ours = GPMRSolver(BlockOperator(A, B, M, N, M_solve=first, N_solve="schur"), **options)
    mirror = GPMRSolver(BlockOperator(B, A, N, M, M_solve="schur", N_solve=first), **options)
    result, mirrored = ours.solve(b, c), mirror.solve(c, b)
    assert max(system.errors(stacked(result))) < 1e-6
    assert max(system.errors(np.r_[mirrored.y, mirrored.x])) < 1e-6
    assert abs(result.iterations - mirrored.iterations) <= 1 < result.iterations < 60


@pytest.mark.parametrize("kind", APPROXIMATIONS)
@pytest.mark.parametrize("solve", ["lu", "amg"])
def test_an_enclosed_flow_has_a_singular_complement(kind, solve):
    flow = gallery.stokes(16)
    op = flow.operator
    op = BlockOperator(op.A, op.B, op.M, 0, N_solve=Schur(kind, solve=solve))
    result = GPMRSolver(op, rtol=1e-10, maxiter=100).solve(flow.b, flow.c)
    assert_allclose(result.x, flow.x, atol=1e-6)
    assert_allclose(result.y - result.y.mean(), flow.y, atol=1e-6)


def test_the_diagonal_is_scaled_to_the_true_complement():
    M = diffusion(12, vector=True)
    A = sp.csr_array(sp.dia_array((np.outer([1, -1], np.ones(M.shape[0])), [0, 2]), M.shape))[
        :, ::7
    ]
    op = BlockOperator(A, A.T, M, 0, N_solve=Schur("diagonal"))
    solve = setup_of(op).solves[1].bind(backend := CpuBackend(Request(Precision(53)))).solve
    ours = -1 / backend.applied([solve], [np.ones(A.shape[1])])[0]
    plain = (A.T @ diagonal(1 / M.diagonal()) @ A).diagonal()
    true = np.diag(A.T @ np.linalg.solve(M.toarray(), A.toarray()))
    assert 1.2 < np.mean(ours / plain) <= 1.1 * np.mean(true / plain)


def test_the_commutator_suits_convection():
    flow = gallery.oseen(24, 0.02)
    op, counts = flow.operator, {}
    for kind in ("diagonal", "auto"):
        named = BlockOperator(op.A, op.B, op.M, 0, N_solve=Schur(kind))
        counts[kind] = (result := GPMRSolver(named).solve(flow.b, flow.c)).iterations
    assert "commutator" in result.strategy
    assert counts["auto"] < counts["diagonal"] / 2


@pytest.mark.parametrize("field", [1, 1 + 1j])
def test_on_every_backend(target, field):
    system = coupled("stokes", 7)
    (A, B, M, N), (b, c) = system.blocks, system.halves
    if target.comm is not None:
        with pytest.raises(ValueError, match="across MPI ranks"):
            target.operator(A, B, M, N, M_solve="amg")
        return
    op = target.operator(A, B, M, N, M_solve="amg", N_solve=Schur("commutator"))
    result = target.solver(op, rtol=1e-9, maxiter=40).solve(b * field, c * field)
    assert max(system.errors(stacked(result) / field)) < 1e-6


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"precision": "single", "rtol": 1e-5}, 1e-2),
        ({"inner_precision": "single", "rtol": 1e-11}, 1e-8),
        ({"precision": "quad", "inner_precision": "double", "rtol": 1e-25}, 1e-13),
        ({"restart": 10, "rtol": 1e-11}, 1e-8),
    ],
)
def test_with_other_options(options, error, gmpy2):
    system = coupled("biot", 10)
    op = BlockOperator(*system.blocks, M_solve="amg", N_solve="schur")
    assert max(system.errors(stacked(GPMRSolver(op, **options).solve(*system.halves)))) < error


def test_the_complement_follows_new_couplings_and_shifts():
    A, B, b, c = random_system(0, 30, 10)
    op = BlockOperator(A, B, np.diag(np.arange(1.0, 31)), np.eye(10), N_solve="schur")
    solver, pairs = GPMRSolver(op.replace(A=40 * A), rtol=1e-10), [(2, 0), (1j, -0.01)]
    others = [solver.op, *(solver.op.replace(lam=lam, mu=mu) for lam, mu in pairs)]
    for other, result in zip(
        others, [solver.solve(b, c), *solver.solve_shifts(b, c, pairs)], strict=True
    ):
        assert result.iterations == 2
        assert_allclose(other @ stacked(result), np.r_[b, c])


def test_lu_by_name_is_never_exchanged():
    system = coupled("stokes", 24)
    A, B, M, N = system.blocks
    result = GPMRSolver(BlockOperator(A, B, M, N, M_solve=LU())).solve(*system.halves)
    assert result.strategy.startswith("lu for M, diagonal schur for N")
    with pytest.raises(ValueError, match="M is singular"):
        GPMRSolver(BlockOperator([[1], [0]], [[1, 0]], np.ones((2, 2)), M_solve="lu")).solve(
            [1, 2], [3]
        )


def test_other_solvers_and_pickles():
    system = coupled("thermoelastic")
    op = pickle.loads(pickle.dumps(BlockOperator(*system.blocks, M_solve="amg").factorize()))
    assert "M=<AMG>" in repr(op) and "levels" in repr(op.factorize())
    result = GMRESSolver(op, rtol=1e-10).solve(*system.halves)
    assert result.method == "flexible GMRES" and max(system.errors(stacked(result))) < 1e-7
    with pytest.raises(ValueError, match="M_solve is not an exact solve"):
        GPCGSolver(op).solve(*system.halves)


ONES, EYE = np.ones((4, 4)), np.eye(4)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"M_solve": "ilu"}, "M_solve must be one of 'lu', 'amg', 'schur', not 'ilu'"),
        ({"M": None, "lam": 1, "M_solve": "amg"}, "needs M, which is absent"),
        ({"N": 0, "N_solve": "lu"}, "needs N, which is zero.*schur"),
        ({"M": ONES - EYE, "M_solve": "amg"}, "row 0 of M"),
        ({"M": aslinearoperator(EYE), "M_solve": "amg"}, "needs the entries of M"),
        ({"A": aslinearoperator(EYE), "N_solve": "schur"}, "needs the entries of A"),
        ({"M": None, "lam": 1, "M_solve": abs, "N_solve": "schur"}, "not only its solve"),
        ({"M": 0, "N_solve": "schur"}, "inverse of M, which is zero"),
        ({"M_solve": "schur", "N_solve": "schur"}, "only one"),
        ({"M_solve": AMG(components=3)}, "no multiple of components=3"),
        ({"M_solve": AMG(near_null_space=np.ones(5))}, "near_null_space"),
        ({"M_solve": AMG(near_null_space=[1, 1, np.nan, 1])}, "near_null_space.*NaN"),
        ({"M_solve": AMG(near_null_space=np.zeros(4))}, "vector of zeros"),
        ({"M_solve": AMG(near_null_space=1j * np.ones(4))}, "must be real"),
    ],
)
def test_a_solve_that_cannot_apply_says_why(parts, message):
    with pytest.raises((TypeError, ValueError), match=message):
        BlockOperator(**{"A": ONES, "B": ONES, "M": identity(4), "N": EYE} | parts)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (AMG, {"sweeps": 0}),
        (AMG, {"components": 1.5}),
        (AMG, {"coarsening": "best"}),
        (AMG, {"precision": "half"}),
        (AMG, {"near_null_space": [1], "coarsening": "classical"}),
        (Schur, {"approximation": "mass"}),
        (Schur, {"solve": "schur"}),
    ],
)
def test_bad_settings_are_named(kind, settings):
    with pytest.raises((TypeError, ValueError), match=next(iter(settings))):
        kind(**settings)
