"""Real matrices from the SuiteSparse collection, where the shared data are present."""

import warnings
from functools import partial

import numpy as np
import pytest
import scipy.sparse
from systems import PAPER, SHARED, shared

from gpmr_cy import (
    BlockOperator,
    ConvergenceWarning,
    DirectSolveWarning,
    GMRESSolver,
    GPMRSolver,
    gpmr,
    partition,
    read_matrix,
)
from gpmr_cy._methods.block_steps import BlockSteps


def table(name, wanted=bool):
    path = SHARED / "matrices" / name
    rows = [line.split("\t") for line in path.read_text().splitlines()[1:]] if path.exists() else []
    return list(filter(wanted, rows)) or [
        pytest.param(None, marks=pytest.mark.skip(reason="the shared data are absent"))
    ]


def matrix(name):
    return read_matrix(shared(f"matrices/{name}.mtx.gz"))


def solve_for_ones(op, method=GPMRSolver, **options):
    K, m = op.assemble(), op.block_sizes[0]
    d = K @ np.ones(K.shape[0])
    result = method(op, **PAPER | options).solve(d[:m], d[m:])
    assert np.linalg.norm(d - K @ np.r_[result.x, result.y]) <= 1.001 * result.tolerance
    return result


@pytest.mark.slow
@pytest.mark.parametrize("row", table("reference.tsv"), ids=lambda row: row and row[0])
def test_reference_counts(row):
    name, gpmr_steps, gmres_steps = row
    op = partition(matrix(name), first=np.loadtxt(shared(f"matrices/splits/{name}.txt"))).operator
    assert solve_for_ones(op).iterations <= 1.02 * int(gpmr_steps) + 1
    for method, interface, steps in (
        (partial(GPMRSolver, adapt=False), "auto", int(gpmr_steps)),
        (partial(GPMRSolver, adapt=False), False, int(gpmr_steps)),
        (GMRESSolver, "auto", int(gmres_steps)),
    ):
        result = solve_for_ones(op, method, interface=interface)
        assert result.strategy == "exact blocks (lu), plain norm"
        assert abs(result.iterations - steps) <= max(1, 0.02 * steps)


@pytest.mark.slow
@pytest.mark.parametrize(
    "row", table("SOURCES.tsv", lambda row: row[1] == row[2]), ids=lambda row: row and row[0]
)
def test_every_square_matrix_with_default_options(row):
    C = matrix(row[0])
    with warnings.catch_warnings(record=True, action="always") as caught:
        z, info = gpmr(C, d := C @ np.ones(C.shape[0]), rtol=1e-10)
    assert info == 0
    assert np.linalg.norm(d - C @ z) <= 1e-10 * np.linalg.norm(d)
    assert DirectSolveWarning not in [warning.category for warning in caught]


@pytest.mark.slow
def test_the_1033_saddle_point_takes_as_long_in_double_and_quad(gmpy2):
    op = BlockOperator(matrix("well1033"), matrix("illc1033").T, mu=0)
    double = solve_for_ones(op)
    d = op @ np.ones(1353)
    assert abs(double.iterations - 189) <= 2
    assert (
        GPMRSolver(op, precision="quad", **PAPER).solve(d[:1033], d[1033:]).iterations
        == double.iterations
    )


@pytest.mark.parametrize("name", ["lp_czprob", "lp_d6cube", "lp_e226", "lp_osa_07", "well1033"])
def test_steps_in_blocks_lose_no_final_accuracy(name, monkeypatch):
    A = matrix(name)
    op = (
        BlockOperator(A, matrix("illc1033").T, mu=0)
        if name == "well1033"
        else BlockOperator(A, A.T, mu=-1)
    )
    monkeypatch.setattr("gpmr_cy._methods.compiled_gpmr._WORK", 0)
    monkeypatch.setattr(
        BlockSteps,
        "_suits",
        lambda self, i: all(
            len(c) + 1 == b.size == self.bases[0].size
            for c, b in zip(self.columns, self.bases, strict=True)
        ),
    )
    block, taken = BlockSteps._block, []
    monkeypatch.setattr(BlockSteps, "_block", lambda *args: taken.append(block(*args)) or taken[-1])
    fast = solve_for_ones(op, rtol=1e-13)
    assert max(map(len, taken)) > 1
    monkeypatch.setattr(BlockSteps, "steps", lambda _: [])
    assert fast.iterations <= 1.05 * solve_for_ones(op, rtol=1e-13).iterations


def two_field(name):
    stored = np.load(shared(f"two-field/{name}.npz"))
    K = scipy.sparse.csr_array((stored["data"], stored["indices"], stored["indptr"]))
    return K, stored["first"].astype(bool), stored["rhs"].ravel()


def test_an_inconsistent_contact_problem():
    K, first, d = two_field("contact_granular2d")
    split = partition(K, first=first)
    with pytest.warns(ConvergenceWarning, match="singular.*inconsistent"):
        assert GPMRSolver(split.operator).solve(*split.split(d)).iterations < (~first).sum()


@pytest.mark.slow
def test_a_control_problem_at_the_limit_of_doubles():
    K, _, d = two_field("cont300")
    steps = []
    with pytest.warns(ConvergenceWarning, match="answer is as good as double precision allows"):
        z, _ = gpmr(K, d, rtol=1e-10, callback=steps.append)
    assert len(steps) < 300
    assert np.linalg.norm(d - K @ z) < 1e-16 * np.linalg.norm(abs(K) @ abs(z))
