"""Check the files of an installed gpmr-cy, in an environment without any extra."""

import importlib.metadata
from pathlib import Path

import gpmr_cy

package = Path(gpmr_cy.__file__).parent
assert "site-packages" in package.parts
assert (package / "py.typed").exists()
assert "__global__" in (package / "_backends/cuda/kernels.cu").read_text()
compiled = {path.name.partition(".")[0] for path in (package / "_kernels").glob("*.so")}
assert compiled and compiled == {path.stem for path in (package / "_kernels").glob("*.pyi")}
shipped = [str(path) for path in importlib.metadata.files("gpmr-cy")]
assert not [name for name in shipped if "emulator" in name or "stand_in" in name]
assert gpmr_cy.available_backends() == ["cpu"]
try:
    gpmr_cy.GPMRSolver(gpmr_cy.BlockOperator([[2]], [[1]]), precision="quad").solve([1], [1])
except ImportError as error:
    assert "[multiprecision]" in str(error)
else:
    raise AssertionError("quad precision ran without gmpy2")
