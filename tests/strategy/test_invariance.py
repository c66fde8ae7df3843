"""The same problem, written in another way, gets the same plan and about as many iterations."""

import functools
import re

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from sparse_matrices import diagonal, identity, table
from tetrahedra import flow

from gpmr_cy import BlockOperator, GPMRSolver, MatrixSolver, gallery


@functools.cache
def original(name):
    """The matrix, a load and the field of each unknown."""
    if name == "tetrahedra":
        return (problem := flow(9)).K, problem.load, np.repeat([0, 1], problem.sizes)
    if name == "diffusion":
        K = sp.csr_array(gallery.convection_diffusion(34, 3))
        return K, np.ones(K.shape[0]), np.zeros(K.shape[0], int)
    op = gallery.stokes(20, 3).operator
    M, G = sp.csr_array(op.M), sp.csr_array(op.A)
    C = G.T @ G / M.diagonal().mean()
    K = sp.csr_array(table([[M, G], [G.T, -1e-3 * C - 0.05 * diagonal(C.diagonal())]]))
    labels = np.repeat([0, 1], op.block_sizes)
    return K, np.sin(np.arange(len(labels)) / 500) * (labels == 0), labels


def negated_rows(K, d, labels, rng):
    signs = np.where(labels == labels[-1], -1.0, 1)
    return diagonal(signs) @ K, signs * d, labels


def boundary_rows(K, d, labels, rng):
    """Unit rows of either sign for fixed unknowns, whose columns stay."""
    count, tied = 60, rng.choice(np.flatnonzero(labels == labels[0]), 60, replace=False)
    columns = diagonal(-0.1 * K.diagonal())[:, tied]
    rows = [[rng.choice([-1, 1]) * identity(count), None], [columns, K]]
    return table(rows), np.r_[np.zeros(count), d], np.r_[np.full(count, labels[0]), labels]


def units(K, d, labels, rng):
    """Those of the rows are limited by what a residual of 1e-8 of the load can mean."""
    rows, unknowns = 10.0 ** rng.integers(-2, 3, 2)[labels], 10.0 ** rng.integers(-9, 10, 2)[labels]
    return diagonal(rows) @ K @ diagonal(unknowns), rows * d, labels


def renumbered(K, d, labels, rng):
    order = rng.permutation(len(d))
    return sp.csr_array(K)[order][:, order], d[order], labels[order]


def stored_zeros(K, d, labels, rng):
    K, (rows, columns) = sp.coo_array(K), rng.integers(len(d), size=(2, len(d)))
    places = np.r_[K.row, rows], np.r_[K.col, columns]
    return sp.csr_array((np.r_[K.data, np.zeros(len(d))], places), K.shape), d, labels


def missing_entry(K, d, labels, rng):
    K = sp.coo_array(K, copy=True)
    K.data[rng.choice(np.flatnonzero(abs(K.data) < 0.2 * abs(K.diagonal())[K.row]))] = 0
    return K, d, labels


def sealed_pocket(K, d, labels, rng):
    """A few unknowns that are coupled only to each other."""
    pocket = gallery.convection_diffusion(3) * K.diagonal()[np.argmax(labels == 0)]
    return sp.block_diag([K, pocket]), np.r_[d, np.zeros(9)], np.r_[labels, np.zeros(9, int)]


def outcome(K, d, labels, is_named):
    result = MatrixSolver(K, labels if is_named else None, rtol=1e-8).solve(d)
    return re.sub(r" by (lu|multigrid \(amg\))|, \w+ norm", "", result.strategy), result.iterations


@functools.cache
def reference(name):
    return outcome(*original(name), is_named=True)


CHANGES = [
    negated_rows,
    boundary_rows,
    units,
    renumbered,
    stored_zeros,
    missing_entry,
    sealed_pocket,
]


@pytest.mark.parametrize("name", ["stabilised flow", "tetrahedra", "diffusion"])
@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from(CHANGES), min_size=1, max_size=3, unique=True),
    st.integers(0, 99),
    st.booleans(),
)
def test_the_plan_stays(name, changes, seed, is_named):
    K, d, labels = original(name)
    for change in sorted(changes, key=CHANGES.index):
        K, d, labels = change(K, d, labels, np.random.default_rng(seed))
    (plan, iterations), (expected, usual) = outcome(K, d, labels, is_named), reference(name)
    assert plan == expected and "multigrid" in plan and iterations <= 1.6 * usual + 3


def test_a_transpose_with_unit_rows_in_si_units():
    K, d, labels = original("diffusion")
    K, d, _ = boundary_rows(8e10 * K, d, labels, np.random.default_rng(0))
    forward, adjoint = (MatrixSolver(X, rtol=1e-8).solve(d) for X in (K, K.T))
    assert adjoint.strategy.startswith("multigrid") and "after trying" not in adjoint.strategy
    assert adjoint.iterations <= 2 * forward.iterations


@pytest.mark.parametrize("missing", [1, 300])
def test_two_fields_on_one_grid_are_no_cut(missing):
    L, C = gallery.convection_diffusion(60), diagonal(1.0 * (np.arange(3600) >= missing))
    assert "like those of two fields" in GPMRSolver(BlockOperator(C, -C, L, L)).explain()


@pytest.mark.parametrize("front", ["matrix", "blocks"])
def test_an_empty_row_warns_once_under_multigrid(front):
    K, d, labels = original("tetrahedra")
    K, d, m = sp.block_diag([K, sp.csr_array((1, 1))], "csr"), np.r_[d, 0], int(sum(labels == 0))
    if front == "matrix":
        solve = functools.partial(MatrixSolver(K, [m, len(d) - m]).solve, d)
    else:
        solve = functools.partial(GPMRSolver(BlockOperator.from_matrix(K, m)).solve, d[:m], d[m:])
    with pytest.warns(scipy.linalg.LinAlgWarning, match="1 of its rows or columns are empty"):
        assert "multigrid" in solve().strategy
    assert solve().converged
