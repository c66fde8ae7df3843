"""Running a script on several MPI ranks."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
}
ENVIRONMENT = dict(os.environ)  # before MPI starts in this process and adds to it


def run_on_ranks(ranks, script, *arguments, cwd):
    """An exception on any rank aborts them all, and a hang is cut short."""
    beside_python = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    if not (mpiexec := shutil.which("mpiexec", path=beside_python)) or not find_spec("mpi4py"):
        pytest.skip("mpiexec or mpi4py is missing")
    paths = [str(Path(__file__).parent), *filter(None, [ENVIRONMENT.get("PYTHONPATH")])]
    done = subprocess.run(
        [mpiexec, "-n", str(ranks), sys.executable, "-m", "mpi4py", script, *arguments],
        env={
            **ENVIRONMENT,
            **_OPEN_MPI,
            "MPIEXEC_TIMEOUT": "200",
            "PYTHONPATH": os.pathsep.join(paths),
        },
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_checks(namespace, comm):
    """Run a script's `check_*` functions, and print their names from the first rank."""
    for name, check in list(namespace.items()):
        if name.startswith("check_"):
            check()
            if comm.Get_rank() == 0:
                print(name, flush=True)


def assert_all_checks_ran(script, output):
    assert [word for word in output.split() if word.startswith("check_")] == [
        line.split()[1].partition("(")[0]
        for line in script.read_text().splitlines()
        if line.startswith("def check_")
    ]
