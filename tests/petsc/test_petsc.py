"""Needs petsc4py, which `make test-petsc` takes from the system's Python."""

from importlib.util import find_spec
from pathlib import Path

import pytest
from ranks import assert_all_checks_ran, run_on_ranks
from systems import ROOT

pytestmark = pytest.mark.skipif(not find_spec("petsc4py"), reason="petsc4py is not installed")


@pytest.mark.parametrize("ranks", [1, 2])
def test_on_ranks(ranks, tmp_path):
    script = Path(__file__).with_name("petsc_checks.py")
    assert_all_checks_ran(script, run_on_ranks(ranks, script, cwd=tmp_path))


@pytest.mark.parametrize("ranks", [1, 2])
def test_an_existing_program_switches_by_its_options(ranks, tmp_path):
    def iterations(*options):
        output = run_on_ranks(ranks, ROOT / "examples/petsc_fieldsplit.py", *options, cwd=tmp_path)
        assert "CONVERGED_RTOL" in output
        return output.count("KSP unpreconditioned resid norm")

    monitor = "-ksp_monitor_true_residual", "-ksp_converged_reason"
    gpmr = iterations(*monitor, "-ksp_type", "python", "-ksp_python_type", "gpmr_cy.petsc.GPMR")
    assert 3 < gpmr <= iterations(*monitor, "-ksp_type", "fgmres")
