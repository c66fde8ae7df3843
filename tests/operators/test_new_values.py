"""`op.replace` and `Partition.replace`: what they keep, and that it never costs the answer."""

import collections
import gc
import pickle
import weakref

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import splu
from sparse_matrices import canonical, diagonal, identity, laplacian
from systems import dense, dominant, random_system, stacked

from gpmr_cy import BlockOperator, GPMRSolver, gallery, partition
from gpmr_cy._factors import analysis, multifrontal, multilevel
from gpmr_cy._multigrid import coarsening
from gpmr_cy._operators.block_operator import setup_of

MESH = canonical(gallery.convection_diffusion(30))


@pytest.fixture
def work(monkeypatch):
    counts = collections.Counter()

    def count(owner, method, name):
        own = getattr(owner, method)
        monkeypatch.setattr(owner, method, lambda *a: counts.update([name]) or own(*a))

    count(analysis._Planner, "best", "ordering")
    count(multifrontal, "factorize", "factors")
    count(multilevel, "cut", "cut")
    count(coarsening.Aggregation, "prolongation", "coarsening")
    return counts


def perturbed(K, size=0.02, seed=0):
    other = canonical(K)
    other.data *= 1 + size * np.random.default_rng(seed).random(other.nnz)
    return other


def blocks_of(K, m):
    return {"M": K[:m, :m], "A": K[:m, m:], "B": K[m:, :m], "N": K[m:, m:]}


def assert_solves(op, K, tolerance=1e-7, **options):
    z, m = np.sin(np.arange(K.shape[0])), op.block_sizes[0]
    result = GPMRSolver(op, rtol=1e-11, **options).solve(*np.split(K @ z, [m]))
    for found, exact in zip(result, np.split(z, [m]), strict=True):
        assert np.linalg.norm(found - exact) <= tolerance * np.linalg.norm(exact)
    return result


def assert_split_solves(split, K):
    z = np.sin(np.arange(K.shape[0]))
    found = split.join(*GPMRSolver(split.operator, rtol=1e-12).solve(*split.split(K @ z)))
    assert_allclose(found, z, atol=1e-6)


def test_on_every_backend(target):
    (A, B, b, c), M, N = random_system(0, 9, 7), dominant(1, 9), dominant(2, 7, complex)
    old = target.operator(A, B, dominant(0, 9))
    for op, K in ((old.replace(M=M, N=N), dense(A, B, M, N)), (old, dense(A, B, dominant(0, 9)))):
        result = target.solver(op, rtol=1e-12).solve(b, c)
        assert_allclose(stacked(result), np.linalg.solve(K, np.r_[b, c]), atol=1e-10)


def test_only_the_numerics_of_what_changed_are_redone(work):
    old, new = BlockOperator.from_matrix(MESH, 450).factorize(), perturbed(MESH)
    work.clear()
    assert_solves(old.replace(**blocks_of(new, 450)), new)
    assert work == {"factors": 2}
    mixed = blocks_of(MESH, 450) | {"M": new[:450, :450]}
    K = sp.vstack([sp.hstack([mixed[name] for name in row]) for row in ("MA", "BN")], "csr")
    assert_solves(old.replace(**mixed), K)
    assert_solves(old, MESH)
    assert work == {"factors": 3}


def test_entries_may_come_and_go(work):
    old = BlockOperator.from_matrix(MESH, 450).factorize()
    thinned = canonical(MESH)
    thinned.data[(thinned.data < 0) & (np.arange(MESH.nnz) % 50 == 0)] = 0
    work.clear()
    assert_solves(old.replace(**blocks_of(thinned, 450)), thinned)
    assert not work["ordering"]


CHANGES = {
    "a wider stencil": lambda: MESH @ MESH + identity(900),
    "a few far entries": lambda: (
        MESH + sp.csr_array(0.1 * np.eye(900, k=400) * (np.arange(900) < 410))
    ),
    "a permutation": lambda: MESH[(p := np.random.default_rng(0).permutation(900))][:, p],
    "a weak diagonal": lambda: MESH - diagonal(MESH.diagonal() - 1e-3),
    "other units": lambda: diagonal(10.0 ** (np.arange(900) % 7)) @ MESH,
    "symmetry": lambda: laplacian(30, shift=-1),
    "complex": lambda: MESH + 1j * identity(900),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_gives_the_right_answer(change):
    K, old = canonical(CHANGES[change]()), BlockOperator.from_matrix(MESH, 450)
    assert_solves(old, MESH)
    assert_solves(old.replace(**blocks_of(K, 450)), K, 1e-6)
    assert_split_solves((split := partition(MESH)).replace(K), K)
    assert_split_solves(split, MESH)


@pytest.mark.parametrize("change", ["a wider stencil", "a few far entries", "a weak diagonal"])
def test_a_new_pattern_or_bad_pivots_get_a_new_ordering(change, work):
    old = BlockOperator.from_matrix(MESH, 450).factorize()
    work.clear()
    old.replace(M=canonical(CHANGES[change]())[:450, :450]).factorize()
    assert work["ordering"] == 1


@pytest.mark.parametrize(
    "make",
    [lambda: gallery.oseen(48, 0.005), lambda: gallery.darcy(60), lambda: gallery.biot(18, 3)],
)
@pytest.mark.usefixtures("without_whole_factors")
def test_the_plan_is_kept_with_its_symbolic_work(make, work):
    op = make().operator
    plan = assert_solves(op, op.assemble(), 1e-5).strategy.split(", ")[0]
    for _ in range(2):
        work.clear()
        op = op.replace(M=1.01 * op.M)
        result = assert_solves(op, op.assemble(), 1e-5)
        assert result.strategy.startswith(plan) and "after trying" not in result.strategy
        assert work.keys() <= {"factors"}


def test_a_plan_that_no_longer_suits_is_left():
    op, fast = gallery.oseen(48, 1).operator, gallery.oseen(48, 0.002).operator
    assert_solves(op, op.assemble(), 1e-5)
    assert_solves(op.replace(M=fast.M), fast.assemble(), 1e-5, maxiter=500)


def test_coarse_spaces_are_made_anew_for_other_coefficients(work):
    L, weights = laplacian(60), diagonal(10.0 ** (np.arange(3600) // 7 % 3))
    op = BlockOperator(0, 0, L, np.eye(1), M_solve="amg").factorize()
    work.clear()
    op.replace(M=3 * L).factorize()
    assert not work["coarsening"]
    op.replace(M=weights @ L @ weights).factorize()
    assert work["coarsening"]


def test_a_solve_of_the_users_stays_until_it_is_replaced():
    (A, B, _, _), M, new = random_system(0, 9, 7), dominant(0, 9), dominant(1, 9)
    op = BlockOperator(A, B, M, M_solve=splu(sp.csc_matrix(M)))
    assert assert_solves(op.replace(M=new), dense(A, B, new)).method == "flexible GPMR"
    renewed = op.replace(M=new, M_solve=splu(sp.csc_matrix(new)))
    assert assert_solves(renewed, dense(A, B, new)).method == "GPMR"


def test_blocks_can_become_zero_and_stop_being_so():
    (A, B, _, _), M, N = random_system(0, 9, 4, coupling=3), dominant(0, 9), dominant(1, 4)
    saddle = BlockOperator(A, B, M, N, mu=2).replace(N=0)
    assert_solves(saddle, dense(A, B, M, mu=0))
    assert_solves(saddle.replace(N=N), dense(A, B, M, N, mu=2))


def test_bad_values_are_refused():
    op, split = BlockOperator.from_matrix(MESH, 450), partition(MESH)
    with pytest.raises(ValueError, match=r"M must have shape \(450, 450\)"):
        op.replace(M=MESH)
    with pytest.raises(ValueError, match="N contains NaN"):
        op.replace(N=np.nan * op.N)
    with pytest.raises(ValueError, match=r"C must keep the shape \(900, 900\)"):
        split.replace(op.M)


@pytest.mark.parametrize("options", [{}, {"strategy": "plain"}, {"strategy": "whole"}])
def test_a_partition_keeps_its_split(options, work):
    split, new = partition(MESH, **options), perturbed(MESH)
    assert_split_solves(split, MESH)
    work.clear()
    renewed = split.replace(new)
    assert_split_solves(renewed, new)
    assert_array_equal(renewed.first, split.first)
    assert work.keys() == {"factors"} and renewed.strategy == split.strategy
    assert_split_solves(pickle.loads(pickle.dumps(renewed)).replace(MESH), MESH)


def test_a_block_that_turns_singular_gets_another_split():
    split = partition(MESH)
    K, block = MESH.tolil(), np.flatnonzero(split.first)
    inner = MESH[block][:, block]
    K[block, block] = inner.diagonal() - inner @ np.ones(len(block))
    renewed = split.replace(K := canonical(K))
    assert (renewed.first != split.first).any()
    assert_split_solves(renewed, K)


@pytest.mark.usefixtures("without_whole_factors")
def test_a_sequence_lets_go_of_its_past():
    op = gallery.oseen(48, 0.005).operator
    gc.disable()
    try:
        assert_solves(op, op.assemble(), 1e-5, recycle=True)
        (plans,) = setup_of(op).plans.built().values()
        factors = weakref.ref(
            plans.build(next(plans.candidates())).setup.solves[0].factors.factors()
        )
        values = weakref.ref(factors().triangles.lower.values)
        op, plans = op.replace(M=2 * op.M), None
        assert factors() is None and values() is None
    finally:
        gc.enable()
