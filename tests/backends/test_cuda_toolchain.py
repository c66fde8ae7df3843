"""What the real CuPy and NVRTC can check without a device."""

import inspect
import re
from pathlib import Path

import cupy_stand_in
import cupyx_stand_in
import numpy as np
import pytest
from systems import DTYPES, S_A, S_B, S_b, S_c

from gpmr_cy import BlockOperator, GPMRSolver, available_backends
from gpmr_cy._backends.cuda import kernels

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning")


@pytest.fixture
def real_cupy():
    return pytest.importorskip("cupy", exc_type=ImportError)


@pytest.mark.slow
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("architecture", [75, 80, 90, "newest"])
def test_every_instantiation_compiles(real_cupy, architecture, dtype):
    from cupy.cuda import compiler, nvrtc

    if architecture == "newest":
        architecture = max(nvrtc.getSupportedArchs())
    names = kernels.expressions(np.dtype(dtype))
    # As RawModule does, less its question to the driver about the device's architecture.
    added = "-ftz=true", "--device-as-default-execution-space", f"-arch=sm_{architecture}"
    program = compiler._NVRTCProgram(kernels.source(), name_expressions=names, method="cubin")
    cubin, mangled = program.compile((*kernels.OPTIONS, *added))
    assert cubin.startswith(b"\x7fELF")
    assert all(mangled[name].encode() in cubin for name in names)
    assert {name.partition("<")[0] for name in names} == set(
        re.findall(r"__global__ void (\w+)", kernels.source())
    )


def test_every_call_exists_in_cupy(real_cupy):
    source = "".join(path.read_text() for path in Path(kernels.__file__).parent.glob("*.py"))
    used = set(re.findall(r'\bcupy(?:"\))?((?:\.\w+)+)', source))
    assert {".RawModule", ".cuda.runtime.memGetInfo", ".cuda.runtime.getDeviceCount"} <= used
    for dotted in used:
        for library in (real_cupy, cupy_stand_in):
            for name in dotted.split(".")[1:]:
                library = getattr(library, name)
    members = {name for name in vars(cupy_stand_in.ndarray) if not name.startswith("_")}
    assert members | {"data", "device", "shape", "dtype"} <= set(dir(real_cupy.ndarray))
    assert {"get_limit", "used_bytes", "free_bytes"} <= set(dir(real_cupy.cuda.MemoryPool))
    assert issubclass(real_cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(real_cupy.cuda.runtime.CUDARuntimeError, RuntimeError)


def test_the_arguments_are_those_that_cupy_takes(real_cupy):
    for name, leading in {
        "empty": ["shape", "dtype"],
        "zeros": ["shape", "dtype"],
        "asarray": ["a"],
        "ascontiguousarray": ["a", "dtype"],
    }.items():
        assert (
            list(inspect.signature(getattr(real_cupy, name)).parameters)[: len(leading)] == leading
        )
    assert all(
        word in real_cupy.RawModule.__doc__ for word in ("code=", "options=", "name_expressions=")
    )
    assert "(self, grid, block, args" in real_cupy.RawKernel.__call__.__doc__
    assert "blocking=True" in real_cupy.ndarray.get.__doc__


def test_the_stand_in_for_its_sparse_modules_has_their_names_and_their_trap(real_cupy):
    """From their source, since importing them needs cuBLAS."""
    folder = Path(real_cupy.__file__).parents[1] / "cupyx/scipy/sparse"
    exported = "".join((folder / part / "__init__.py").read_text() for part in ("", "linalg"))
    names = {name for name in vars(cupyx_stand_in) if not name.startswith("_")} - {"cupy", "np"}
    assert names <= set(re.findall(r"\w+", exported))
    assert "def get(self" in (folder / "_base.py").read_text()
    source = (folder / "linalg/_solve.py").read_text().partition("class SuperLU")[2]
    assert "rhs.astype(self.L.dtype)" in source
    assert "self.dtype" not in source


def test_without_a_device_the_error_says_so(real_cupy):
    if "cuda" in available_backends():
        pytest.skip("there is a device")
    with pytest.raises(ImportError, match="CUDA"):
        GPMRSolver(BlockOperator(S_A, S_B), backend="cuda").solve(S_b, S_c)
