"""Each cell of the table of combinations in docs/architecture.md."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from systems import ROOT, dense, host, random_system, stacked

import gpmr_cy

_LINES = (ROOT / "docs/architecture.md").read_text().partition("## What works with what")[2]
_HEADER, _, *_ROWS = (
    [cell.strip(" `") for cell in line.split("|")[1:-1]]
    for line in re.findall(r"^\|.*", _LINES, re.M)
)
TABLE = {row[0]: dict(zip(_HEADER[1:], row[1:], strict=True)) for row in _ROWS}


def test_the_table_has_every_solver():
    names = {label.partition(",")[0] for label in TABLE}
    assert names == {name for name in gpmr_cy.__all__ if name.endswith("Solver")} - {"MatrixSolver"}


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("precision", ["single", "double", "quad", "octuple"])
@pytest.mark.parametrize("label", TABLE)
def test_cell(target, label, precision, dtype):
    (A, _, b, c), M = random_system(0, 6, 4, dtype), 2 * np.eye(6) + 0.1
    name, _, variant = label.partition(", ")
    options = {"keep": {"restart": 3, "keep": 1}}.get(variant, {})
    op = target.operator(
        A, A.conj().T, M, mu=-1, M_solve=np.eye(6) / 2 if variant == "inexact" else None
    )
    solver = target.solver(op, getattr(gpmr_cy, name), precision=precision, **options)
    cell = TABLE[label]["cpu" if target.backend == "numpy" else target.backend]
    if cell != "any" and precision not in cell:
        with pytest.raises(ValueError, match="precision"):
            solver.solve(b, c)
        return
    result = solver.solve(b, c)
    assert (result.converged, result.backend, result.precision) == (True, target.backend, precision)
    exact = np.linalg.solve(dense(A, A.conj().T, M, mu=-1), np.r_[b, c])
    assert_allclose(stacked(result), exact, atol=max(1e-14, 3 * host(result.tolerance)))
