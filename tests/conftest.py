import collections
import dataclasses
import runpy
import shutil
import signal
import sys

import cupy_stand_in
import cupyx_stand_in
import pytest
from hypothesis import HealthCheck, settings
from systems import ROOT, TARGETS

from gpmr_cy import BlockOperator, GPMRSolver, available_backends, register_backend
from gpmr_cy._backends import registry
from gpmr_cy._strategy.constraints import Constraints

NumpyBackend = runpy.run_path(str(ROOT / "examples/numpy_backend.py"))["NumpyBackend"]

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
def without_whole_factors(monkeypatch):
    """Small systems then take the plans of large ones, whose factors are expensive."""
    monkeypatch.setattr(Constraints, "allows_direct", False)


@pytest.fixture
def emulated_cupy(monkeypatch):
    if not shutil.which("g++"):
        pytest.skip("running CUDA kernels on the CPU needs g++")
    monkeypatch.setitem(sys.modules, "cupy", cupy_stand_in)
    for name in ("cupyx.scipy.sparse", "cupyx.scipy.sparse.linalg"):
        monkeypatch.setitem(sys.modules, name, cupyx_stand_in)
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


@pytest.fixture(params=[pytest.param(name, marks=marks) for name, marks in TARGETS.items()])
def target(request, monkeypatch):
    backend, _, kind = request.param.partition("-")
    if backend == "multiprecision":
        pytest.importorskip("gmpy2")
        monkeypatch.setenv("GPMR_CY_MPFR", kind)
    if backend == "numpy":
        monkeypatch.setattr(registry, "_backends", registry.registered_backends())
        register_backend("numpy", NumpyBackend)
    if backend == "cuda":
        _cupy(request, kind)
    return Target(
        backend, pytest.importorskip("mpi4py.MPI").COMM_SELF if backend == "mpi" else None
    )


@pytest.fixture
def hears_ctrl_c():
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may ignore it
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def gmpy2():
    return pytest.importorskip("gmpy2")
