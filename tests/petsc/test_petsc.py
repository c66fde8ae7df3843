"""Needs petsc4py, which `make test-petsc` takes from the system's Python."""

import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from ranks import ENVIRONMENT, assert_all_checks_ran, run_on_ranks
from systems import ROOT

pytestmark = pytest.mark.skipif(not find_spec("petsc4py"), reason="petsc4py is not installed")
EXAMPLE = ROOT / "examples/petsc_fieldsplit.py"
GPMR = "-ksp_type", "python", "-ksp_python_type", "gpmr_cy.petsc.GPMR"


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("name", ["petsc_checks.py", "beside_gmres.py"])
def test_on_ranks(name, ranks, tmp_path):
    script = Path(__file__).with_name(name)
    assert_all_checks_ran(script, run_on_ranks(ranks, script, cwd=tmp_path))


@pytest.mark.parametrize("ranks", [1, 2])
def test_an_existing_program_switches_by_its_options(ranks, tmp_path):
    def iterations(*options):
        output = run_on_ranks(ranks, EXAMPLE, *options, cwd=tmp_path)
        assert "CONVERGED_RTOL" in output
        return output.count("KSP unpreconditioned resid norm")

    monitor = "-ksp_monitor_true_residual", "-ksp_converged_reason"
    gpmr = iterations(*monitor, *GPMR)
    assert 3 < gpmr <= iterations(*monitor, "-ksp_type", "fgmres")


def test_one_process_without_mpi4py_monitors_the_solution_and_exits(tmp_path):
    def last_norm(*options):
        script = f"import sys; sys.modules['mpi4py'] = None; exec(open({str(EXAMPLE)!r}).read())"
        command = sys.executable, "-c", script, "-ksp_monitor_solution", *options
        output = subprocess.check_output(command, cwd=tmp_path, env=ENVIRONMENT, text=True)
        lines = [line for line in output.splitlines() if "KSP Solution norm" in line]
        assert len(lines) > 3
        return float(lines[-1].split()[-1])

    assert last_norm(*GPMR) == pytest.approx(last_norm("-ksp_type", "gmres"), rel=1e-6)


@pytest.mark.parametrize(
    ("ranks", "mode"),
    [(1, "gathered"), (3, "gathered"), (1, "spread"), (2, "spread"), (3, "spread")],
)
def test_planning(ranks, mode, tmp_path):
    script = Path(__file__).with_name("planning_checks.py")
    assert_all_checks_ran(script, run_on_ranks(ranks, script, mode, cwd=tmp_path))
