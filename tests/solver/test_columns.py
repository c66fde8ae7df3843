"""Many right-hand sides, which share their passes and their search space."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import splu
from sparse_matrices import identity, laplacian
from systems import DTYPES, host, normal, quietly, random_system
from two_fields import coupled, enclosed_flow

from gpmr_cy import BlockOperator, ConvergenceWarning, GPMRSolver, Status, gallery, partition

MESH = gallery.convection_diffusion(60)


def awkward(size, dtype=float, count=12):
    """With zero, repeated, dependent, nearly dependent, tiny and huge columns."""
    Z = normal(np.random.default_rng(0), (size, count), dtype)
    Z[:, 1], Z[:, 3], Z[:, 4] = 0, Z[:, 2], Z[:, 0] - 2 * Z[:, 2]
    Z[:, 5], Z[:, 6], Z[:, 7] = Z[:, 0] + 1e-7 * Z[:, 5], 1e-12 * Z[:, 6], 1e12 * Z[:, 7]
    return Z


def assert_solves(op, Z, rtol=1e-11, tolerance=1e-7, **options):
    K, m = op.assemble(), op.block_sizes[0]
    D = (K @ Z).astype(Z.dtype)
    result = GPMRSolver(op, rtol=rtol, **options).solve(D[:m], D[m:])
    for found, exact in zip(result, np.split(Z, [m]), strict=True):
        errors, sizes = (np.linalg.norm(X, axis=0) for X in (found - exact, exact))
        assert (errors <= tolerance * sizes).all()
    residuals = np.linalg.norm(D - K @ np.vstack(tuple(result)), axis=0)
    for own, residual, d in zip(result.columns, residuals, D.T, strict=True):
        assert own.converged and residual <= 1.05 * rtol * np.linalg.norm(d.astype(complex))
        assert len(own.residual_history) == own.iterations + 1
    return result


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("kind", ["general", "symmetric"])
def test_on_the_interface_they_share_one_space(kind, dtype):
    K = MESH if kind == "general" else laplacian(60, shift=0.01)
    K = (K + (0.05j if np.dtype(dtype).kind == "c" else 0) * identity(3600)).astype(dtype)
    op, is_single = BlockOperator.from_matrix(K, 1800), np.finfo(dtype).bits == 32
    accuracy = {"rtol": 1e-5, "tolerance": 1e-2} if is_single else {}
    result = assert_solves(op, awkward(3600, dtype, 40), **accuracy)
    alone = assert_solves(op, awkward(3600, dtype)[:, [0, 2]], **accuracy)
    assert "columns together" in result.columns[0].strategy and result.interface
    assert result.columns[0].iterations < alone.iterations / 2


@pytest.mark.parametrize("name", ["control", "darcy", "biot", "stokes"])
@pytest.mark.parametrize("units", [(1, 1), (1e-9, 1e6)])
@pytest.mark.usefixtures("without_whole_factors")
def test_two_fields(name, units):
    system = coupled(name, 30).in_units(*units)
    Z = awkward(len(system.z)) * system.per_field(1, units[1])[:, np.newaxis]
    assert "columns together" in assert_solves(system.operator, Z, tolerance=1e-6).strategy


@pytest.mark.usefixtures("without_whole_factors")
def test_another_split_and_no_blocks_at_all():
    for op in gallery.oseen(48, 0.005).operator, gallery.red_black(110).operator:
        result = assert_solves(op, awkward(op.shape[0]), tolerance=1e-5)
        assert "columns together" in result.strategy


def test_loads_on_one_field_and_guesses():
    op, D = BlockOperator.from_matrix(MESH, 1800), np.eye(3600)[:, 5::300]
    exact, solver = splu(MESH.tocsc()).solve(D), GPMRSolver(op, rtol=1e-11)
    guess = exact * (np.arange(12) % 3 / 2)
    result = solver.solve(D[:1800], D[1800:], x0=guess[:1800], y0=guess[1800:])
    assert_allclose(np.vstack(tuple(result)), exact, atol=1e-8)
    assert [own.iterations == 0 for own in result.columns] == [False, False, True] * 4


@pytest.mark.parametrize("interface", [True, False])
@pytest.mark.parametrize("vectors", [12, 150, 1000])
def test_groups_respect_max_memory(vectors, interface):
    op, budget = BlockOperator.from_matrix(MESH, 1800), vectors * 3600 * 8
    result = assert_solves(op, awkward(3600), max_memory=budget, interface=interface)
    assert result.basis_bytes <= budget
    assert ("together" in result.strategy) == (vectors > (12 if interface else 150))


def test_limits_hold_for_each_column():
    op, D = BlockOperator.from_matrix(MESH, 1800), MESH @ awkward(3600)
    assert_solves(op, awkward(3600), restart=4)
    with pytest.warns(ConvergenceWarning, match="Column 0: .* maxiter"):
        result = GPMRSolver(op, maxiter=2).solve(D[:1800], D[1800:])
    assert [own.iterations for own in result.columns] == [2, 0] + [2] * 10
    assert quietly(GPMRSolver(op, max_time=0), D[:1800], D[1800:]).status is Status.MAX_TIME


def test_an_inconsistent_column_spoils_no_other():
    K, m = enclosed_flow(24)
    D = K @ (Z := normal(np.random.default_rng(0), (K.shape[0], 8)))
    D[m:, 4] += 1
    result = quietly(GPMRSolver(BlockOperator.from_matrix(K, m), rtol=1e-10), D[:m], D[m:])
    assert [own.converged for own in result.columns] == [j != 4 for j in range(8)]
    assert result.columns[4].residual_norm == pytest.approx(24, rel=0.01)  # the least there is
    x_errors, y_errors = (np.delete(E, 4, axis=1) for E in (result.x - Z[:m], result.y - Z[m:]))
    assert abs(x_errors).max() < 1e-5 and np.ptp(y_errors, axis=0).max() < 1e-5
    assert abs(y_errors).max() < 10


def test_hooks_and_the_papers_method_take_one_column_at_a_time():
    op, D = BlockOperator.from_matrix(MESH, 1800), MESH @ awkward(3600)[:, 8:]
    for options in {"adapt": False, "scale": False}, {"callback": lambda state: None}:
        solver = GPMRSolver(op, **options)
        assert_array_equal((solver @ D)[:, 2], solver @ D[:, 2])


def test_results_do_not_depend_on_threads():
    op, D = BlockOperator.from_matrix(MESH, 1800), MESH @ awkward(3600, count=40)
    assert_array_equal(*(GPMRSolver(op, threads=threads) @ D for threads in (1, 3)))


@pytest.mark.parametrize("shape", [(100,), (100, 1), (100, 2), (100, 5)])
def test_shapes_are_kept(shape):
    K, Z = gallery.convection_diffusion(10), normal(np.random.default_rng(0), shape)
    split, op = partition(K), BlockOperator.from_matrix(K, 40)
    assert_array_equal(split.join(*split.split_solution(Z)), Z, strict=True)
    assert [half.shape[1:] for half in split.split(Z.tolist())] == [shape[1:]] * 2
    solver = GPMRSolver(op, rtol=1e-12)
    for found, exact in (op @ Z, K @ Z), (op.rmatvec(Z), K.T @ Z), (solver @ (K @ Z), Z):
        assert found.shape == shape
        assert_allclose(found, exact, atol=1e-9)


def test_products_with_columns_on_every_backend(target):
    A, B, _, _ = random_system(0, 6, 4)
    op, Z = target.operator(sp.csr_array(A), B, mu=2), normal(np.random.default_rng(0), (10, 4))
    D = host(op @ Z)
    assert_allclose(D, op.assemble() @ Z)
    assert_allclose(host(target.solver(op, rtol=1e-12) @ D), Z, atol=1e-10)


def test_columns_of_the_wrong_shape_are_refused():
    split = partition(gallery.convection_diffusion(4), first=np.arange(16) < 8)
    with pytest.raises(ValueError, match=r"d must be .* length 16, but has shape \(3, 16\)"):
        split.split(np.ones((3, 16)))
    with pytest.raises(ValueError, match="x and y must have as many columns"):
        split.join(np.ones((8, 2)), np.ones((8, 3)))
    with pytest.raises(ValueError, match="z must be a vector of length 16"):
        split.operator @ np.ones((15, 2))
