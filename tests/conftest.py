import collections
import dataclasses
import shutil
import sys

import cupy_stand_in
import pytest
from hypothesis import HealthCheck, settings

from gpmr_cy import BlockOperator, GPMRSolver, available_backends

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_terminal_summary(terminalreporter):
    """One line for each reason to skip, however many tests it stopped."""
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = collections.Counter(test.longrepr[2].removeprefix("Skipped: ") for test in skipped)
    for reason, count in reasons.most_common():
        terminalreporter.write_line(f"{count:5} skipped: {reason}")


@dataclasses.dataclass
class Target:
    """Where a test runs: a backend, and the communicator that it needs."""

    backend: str
    comm: object = None

    def operator(self, *blocks, **options):
        return BlockOperator(*blocks, comm=self.comm, **options)

    def solver(self, op, method=GPMRSolver, **options):
        return method(op, backend=self.backend, **options)

    def solve(self, A, B, b, c, **parts):
        return self.solver(self.operator(A, B, **parts), rtol=1e-12).solve(b, c)


@pytest.fixture
def emulated_cupy(monkeypatch):
    if not shutil.which("g++"):
        pytest.skip("running CUDA kernels on the CPU needs g++")
    monkeypatch.setitem(sys.modules, "cupy", cupy_stand_in)
    monkeypatch.setattr(cupy_stand_in.memory, "limit", 0)
    monkeypatch.setattr(cupy_stand_in.memory, "device", 0)
    cupy_stand_in.counts.clear()
    return cupy_stand_in


@pytest.fixture(params=["emulated", pytest.param("device", marks=pytest.mark.gpu)])
def cupy(request):
    return _cupy(request, request.param)


def _cupy(request, kind):
    if kind == "emulated":
        return request.getfixturevalue("emulated_cupy")
    if "cuda" not in available_backends():
        pytest.skip("there is no CUDA device")
    return sys.modules["cupy"]


@pytest.fixture(
    params=[
        "cpu",
        "multiprecision-packed",
        "multiprecision-objects",
        "mpi",
        "cuda-emulated",
        pytest.param("cuda-device", marks=pytest.mark.gpu),
    ]
)
def target(request, monkeypatch):
    backend, _, kind = request.param.partition("-")
    if backend == "multiprecision":
        pytest.importorskip("gmpy2")
        monkeypatch.setenv("GPMR_CY_MPFR", kind)
    if backend == "cuda":
        _cupy(request, kind)
    return Target(
        backend, pytest.importorskip("mpi4py.MPI").COMM_SELF if backend == "mpi" else None
    )


@pytest.fixture
def gmpy2():
    return pytest.importorskip("gmpy2")
