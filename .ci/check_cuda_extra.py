"""Check that a CUDA extra, by itself, can compile our kernels and those that CuPy makes."""

import sys

import numpy as np
from cupy._core import core
from cupy.cuda import compiler, nvrtc

from gpmr_cy._backends.cuda import kernels

assert nvrtc.getVersion()[0] == int(sys.argv[1])
options = *kernels.OPTIONS, "--device-as-default-execution-space", "-arch=sm_80"
# The folders that CuPy would search. Before 14.3, the first of these adds them all.
for name in ("assemble_cupy_compiler_options", "add_runtime_include_dirs", "add_cupy_include_dirs"):
    options = getattr(core, name, tuple)(options)
folders = [option for option in options if option.startswith("-I")]
assert folders and all(folder.startswith(f"-I{sys.prefix}") for folder in folders), folders
headers = "#include <cupy/complex.cuh>\n#include <cupy/carray.cuh>\n#include <cuda_fp16.h>\n"
for source, names in (
    (kernels.source(), kernels.expressions(np.dtype(complex))),
    (f"{headers}__global__ void check(float *x) {{ x[0] = isfinite(x[1]); }}", None),
):
    program = compiler._NVRTCProgram(source, name_expressions=names, method="cubin")
    assert program.compile(options)[0].startswith(b"\x7fELF")
print(f"The extra cuda{sys.argv[1]} compiles the kernels.")
