"""Whole solves."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

import gpmr_cy
from gpmr_cy import BlockOperator, GPMRSolver, MatrixSolver, gallery

from . import linear_programs

_BESIDE_THE_CLONE = Path(os.environ.get("ASV_CONF_DIR", ".")).resolve().parents[1] / "shared"
SHARED = Path(os.environ.get("GPMR_CY_DATA", _BESIDE_THE_CLONE), "matrices")


class _Solve:
    """A subclass's `setup` provides `solver`, `b` and `c`."""

    timeout = 300
    number, repeat, rounds, warmup_time = 1, (1, 5, 5.0), 1, 0

    def use(self, problem: gallery.Problem, method: Any = GPMRSolver, **options: Any) -> None:
        self.solver = method(problem.operator.factorize(), **{"rtol": 1e-10, **options})
        self.b, self.c = problem.b, problem.c

    def solve(self) -> gpmr_cy.Result:
        result = self.solver.solve(self.b, self.c)
        assert result.converged
        return result

    def time_solve(self, *_: Any) -> None:
        self.solve()

    def peakmem_solve(self, *_: Any) -> None:
        self.solve()

    def track_iterations(self, *_: Any) -> int:
        return self.solve().iterations

    track_iterations.unit = "iterations"


class Operator(_Solve):
    params = (("operator-small", "operator-large"), (None, 30))
    param_names = ("problem", "restart")

    def setup(self, name: str, restart: int | None) -> None:
        self.use(gallery.problem(name), restart=restart)


class Growth(_Solve):
    params = ((350, 1400, 2237),)
    param_names = ("grid",)

    def setup(self, grid: int) -> None:
        self.use(gallery.red_black(grid))


class Partitioned(_Solve):
    params = (("partitioned-2d", "partitioned-3d"),)
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        self.use(gallery.problem(name))

    def time_first_solve(self, _: str) -> None:
        op = self.solver.op
        GPMRSolver(BlockOperator(op.A, op.B, op.M, op.N), rtol=1e-10).solve(self.b, self.c)

    def track_basis_bytes(self, _: str) -> int:
        return self.solve().basis_bytes

    track_basis_bytes.unit = "bytes"


class Sequences:
    """A further solve without recycling is `Partitioned.time_solve`."""

    params, param_names = Partitioned.params, Partitioned.param_names
    timeout, number, repeat, rounds, warmup_time = 300, 1, (1, 5, 20.0), 1, 0

    def setup(self, name: str) -> None:
        self.op = op = gallery.problem(name).operator
        self.D = op @ np.random.default_rng(0).standard_normal((op.shape[0], 32))
        self.changed = {"M": 1.01 * op.M, "N": 1.01 * op.N}
        self.recycling = GPMRSolver(op, rtol=1e-10, recycle=True)
        for d in self.D.T[:10]:
            self.recycling.matvec(d)
        self.halves = np.split(self.D[:, 10], op.block_sizes[:1])

    def time_new_values(self, _: str) -> None:
        assert GPMRSolver(self.op.replace(**self.changed), rtol=1e-10).solve(*self.halves).converged

    def time_recycled_solve(self, _: str) -> None:
        assert self.recycling.solve(*self.halves).converged

    def track_recycled_iterations(self, _: str) -> int:
        return self.recycling.solve(*self.halves).iterations

    track_recycled_iterations.unit = "iterations"

    def time_32_columns(self, _: str) -> None:
        halves = np.split(self.D, self.op.block_sizes[:1])
        assert GPMRSolver(self.op, rtol=1e-10).solve(*halves).converged

    def peakmem_32_columns(self, name: str) -> None:
        self.time_32_columns(name)

    def time_transposed_solve(self, _: str) -> None:
        assert GPMRSolver(self.op.T, rtol=1e-10).solve(*self.halves).converged


class Reuse:
    """A `MatrixSolver` that has solved twenty systems."""

    params, param_names = Partitioned.params, Partitioned.param_names
    timeout, number, repeat, rounds, warmup_time = 300, 1, (1, 5, 20.0), 1, 0

    def setup(self, name: str) -> None:
        K, rng = gallery.problem(name).operator.assemble(), np.random.default_rng(0)
        self.solver, self.D = MatrixSolver(K, rtol=1e-10), K @ rng.standard_normal((K.shape[0], 32))
        self.nearby = K + scipy.sparse.diags_array(rng.uniform(0, 1e-5, K.shape[0]))
        for d in self.D.T[:20]:
            self.solver.solve(d)

    def time_further_solve(self, _: str) -> None:
        assert self.solver.solve(self.D[:, 20]).converged

    def time_32_columns(self, _: str) -> None:
        assert self.solver.solve(self.D).converged

    def time_new_values(self, _: str) -> None:
        assert self.solver.replace(self.nearby).solve(self.D[:, 0]).converged


class InteriorPoint:
    """All the KKT systems of a transport problem."""

    params, param_names = ((False, True),), ("has_fields",)

    def setup(self, has_fields: bool) -> None:
        self.steps = linear_programs.mehrotra_steps(A := linear_programs.transport(3000))
        self.fields = A.shape[::-1] if has_fields else None

    def time_loop(self, _: bool) -> None:
        linear_programs.solutions(self.steps, 1e-8, self.fields)


class TwoFields(_Solve):
    """With whatever the defaults choose."""

    params = (
        (
            *("stokes-2d", "stokes-3d", "oseen", "darcy", "biot-2d", "biot-3d"),
            *("thermoelastic-3d", "control", "cahn-hilliard"),
        ),
    )
    param_names = ("problem",)

    def setup(self, name: str) -> None:
        problem = gallery.problem(name)
        self.solver, self.b, self.c = GPMRSolver(problem.operator, rtol=1e-8), problem.b, problem.c
        self.solve()

    def time_first_solve(self, _: str) -> None:
        op = self.solver.op
        fresh = BlockOperator(op.A, op.B, op.M, op.N, mu=op.mu)
        GPMRSolver(fresh, rtol=1e-8).solve(self.b, self.c)


class BareMatrix:
    """Splitting, factorising and iterating."""

    params = (((700, 2), (54, 3)),)
    param_names = ("grid and dimension",)
    timeout, number, repeat, rounds, warmup_time = 300, 1, (1, 5, 10.0), 1, 0

    def setup(self, mesh: tuple[int, int]) -> None:
        self.C = gallery.convection_diffusion(*mesh)

    def time_gpmr(self, _: Any) -> None:
        assert gpmr_cy.gpmr(self.C, np.ones(self.C.shape[0]), rtol=1e-10)[1] == 0

    def peakmem_gpmr(self, mesh: Any) -> None:
        self.time_gpmr(mesh)


class Collection(_Solve):
    params = (
        (
            "sherman5",
            "powersim",
            "Ill_Stokes",
            "poisson3Da",
            "memplus",
            "cavity10",
            "garon1",
            "sherman3",
            "orsirr_1",
            "jpwh_991",
            "cage9",
            "young1c",
            "conf5_0-4x4-18",
        ),
    )
    param_names = ("matrix",)

    def setup(self, name: str) -> None:
        if not SHARED.exists():
            raise NotImplementedError("the shared matrices are absent")  # asv skips it
        C = gpmr_cy.read_matrix(SHARED / f"{name}.mtx.gz")
        split = gpmr_cy.partition(C, first=np.loadtxt(SHARED / "splits" / f"{name}.txt"))
        self.solver = GPMRSolver(split.operator.factorize(), rtol=1e-10, atol=1e-12)
        self.b, self.c = split.split(C @ np.ones(C.shape[0]))


class Methods(_Solve):
    params = (("GPMR", "GMRES", "BlockGMRES", "GPCG", "TriMR", "DQGPMR"),)
    param_names = ("method",)

    def setup(self, method: str) -> None:
        self.use(gallery.quasi_definite(30_000, 20_000), getattr(gpmr_cy, f"{method}Solver"))


class Precision(_Solve):
    params = (("quad", "octuple"), (None, "double"))
    param_names = ("precision", "inner_precision")

    def setup(self, precision: str, inner: str | None) -> None:
        self.use(
            gallery.red_black(30),
            precision=precision,
            inner_precision=inner,
            rtol=1e-25,
            restart=30,
        )


class Shifts:
    timeout = 300

    def setup(self) -> None:
        self.problem = gallery.problem("operator-large")

    def time_twenty_pairs(self) -> None:
        pairs = [(1 + s, 1 + s) for s in np.geomspace(1e-4, 1e-1, 20)]
        GPMRSolver(self.problem.operator, rtol=1e-10).solve_shifts(
            self.problem.b, self.problem.c, pairs
        )
