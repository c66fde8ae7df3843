from pathlib import Path

import pytest
from ranks import assert_all_checks_ran, run_on_ranks
from systems import ROOT, S_A, S_B, S_b, S_c

from gpmr_cy import BlockOperator, GPMRSolver


@pytest.mark.parametrize("ranks", [1, 2, pytest.param(4, marks=pytest.mark.slow)])
def test_on_ranks(ranks, tmp_path):
    script = Path(__file__).with_name("mpi_checks.py")
    assert_all_checks_ran(script, run_on_ranks(ranks, script, cwd=tmp_path))


def test_the_backend_and_the_communicator_go_together():
    MPI = pytest.importorskip("mpi4py.MPI")
    with pytest.raises(ValueError, match="give comm"):
        GPMRSolver(BlockOperator(S_A, S_B), backend="mpi").solve(S_b, S_c)
    with pytest.raises(ValueError, match="across MPI ranks"):
        GPMRSolver(BlockOperator(S_A, S_B, comm=MPI.COMM_SELF), backend="cpu").solve(S_b, S_c)
    with pytest.raises(TypeError, match="comm"):
        BlockOperator(S_A, S_B, comm=2)


def test_the_example(tmp_path):
    assert "converged" in run_on_ranks(2, ROOT / "examples/mpi_coupled_chains.py", cwd=tmp_path)
