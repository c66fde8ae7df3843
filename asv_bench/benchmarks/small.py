"""Small systems, where the time is that of the interpreter; and the time to import."""

from typing import Any

import numpy as np

from gpmr_cy import BlockOperator, GPMRSolver, gallery, gpmr

RTOL = 1e-8
SIDES = 10, 32, 71
TOLERANCES = {"double": 1e-10, "single": 1e-5}


class Grid:
    """Convection and diffusion, cut in the middle."""

    params, param_names = (SIDES,), ("side",)

    def setup(self, side: int) -> None:
        self.C = gallery.convection_diffusion(side)
        self.d = self.C @ np.random.default_rng(0).standard_normal(side**2)
        self.halves = np.split(self.d, [side**2 // 2])
        self.solver = self._solved()

    def _solved(self) -> GPMRSolver:
        solver = GPMRSolver(BlockOperator.from_matrix(self.C, len(self.halves[0])), rtol=RTOL)
        assert solver.solve(*self.halves).converged
        return solver

    def time_gpmr(self, _: int) -> None:
        assert gpmr(self.C, self.d, rtol=RTOL)[1] == 0

    def time_first_solve(self, _: int) -> None:
        self._solved()

    def time_further_solve(self, _: int) -> None:
        assert self.solver.solve(*self.halves).converged


class OperatorSmall:
    params, param_names = (tuple(TOLERANCES),), ("precision",)

    def setup(self, precision: str) -> None:
        problem, dtype = gallery.problem("operator-small"), np.dtype(precision)
        op = problem.operator
        self.op = BlockOperator(op.A.astype(dtype), op.B.astype(dtype))
        self.halves = problem.b.astype(dtype), problem.c.astype(dtype)
        self.solver = GPMRSolver(self.op, rtol=TOLERANCES[precision])
        self.time_further_solve(precision)

    def time_further_solve(self, _: Any) -> None:
        assert self.solver.solve(*self.halves).converged


def timeraw_import() -> str:
    return "import gpmr_cy"
