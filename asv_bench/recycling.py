"""What `replace`, recycling and columns gain, against solving each system by itself."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from gpmr_cy import BlockOperator, GPMRSolver, Partition, gallery, partition

from .peers.case import RTOL, TWO_FIELD, Case
from .tables import heading, row
from .timing import least_time

_SOLVES, _COLUMNS, _ROUNDS = 20, 16, 5
_DRIFT = 1e-3  # the share by which `M` grows from one solve to the next
_PROBLEMS: dict[str, Callable[[], gallery.Problem]] = {
    **{
        name: lambda name=name: gallery.problem(name)
        for name in ("partitioned-2d", "partitioned-3d", "operator-small", "quasi-definite")
    },
    "helmholtz": lambda: gallery.problem("helmholtz"),
    "stokes, 24 a side in 3-D": lambda: gallery.stokes(24, 3),
    "control, 128 a side": lambda: gallery.control(128),
}
_STEPS = (
    ("acopf2000_it09", "acopf2000_it10"),
    ("cavity64_re0100", "cavity64_re1000"),
    ("pf_13659pegase_it0", "pf_13659pegase_it1"),
    ("pf_13659pegase_it1", "pf_13659pegase_it2"),
)


def _fresh(op: BlockOperator) -> BlockOperator:
    """With its own set-up, which one solve has settled."""
    op = BlockOperator(op.A, op.B, op.M, op.N, lam=op.lam, mu=op.mu)
    GPMRSolver(op, rtol=RTOL) @ (op @ np.ones(op.shape[0]))
    return op


def _sequence(op: BlockOperator, drift: float, recycle: bool) -> Iterator[tuple[float, int]]:
    """The seconds and the iterations of each solve, for unrelated solutions."""
    op, M, rng = _fresh(op), op.M, np.random.default_rng(0)
    for k in range(1, _SOLVES + 1):
        factor = 1 + k * drift
        changes = {"lam": factor} if M is None else {"M": factor * M} if drift else {}
        op = op.replace(**changes) if drift else op
        b, c = np.split(op @ rng.standard_normal(op.shape[0]), op.block_sizes[:1])
        solver = GPMRSolver(op, rtol=RTOL, recycle=recycle)
        seconds, result = least_time(lambda s=solver, b=b, c=c: s.solve(b, c), 1)
        assert result.converged
        yield seconds, result.iterations


def _compared(op: BlockOperator, drift: float) -> list[Any]:
    """The two sequences take turns, solve by solve. Each solve counts with its least time."""
    rounds = [
        list(zip(*(_sequence(op, drift, recycle) for recycle in (False, True)), strict=True))
        for _ in range(_ROUNDS)
    ]
    (plain, before), (recycled, after) = np.min(rounds, axis=0).transpose(1, 2, 0)
    ratios = np.cumsum(recycled) / np.cumsum(plain)
    return [f"{before[-1]:.0f}, {after[-1]:.0f}", f"{ratios[-1]:.2f}", f"{max(ratios[1:]):.2f}"]


def recycling() -> None:
    columns = "last iterations, off and on", "time", "at worst"
    heading("Recycling", "problem", *columns, *(f"new values: {name}" for name in columns))
    for name, make in _PROBLEMS.items():
        op = make().operator
        row(name, *_compared(op, 0), *_compared(op, _DRIFT))


def many_columns() -> None:
    heading("Columns", "problem", "together, s", "one by one, s", "ratio")
    for name, make in _PROBLEMS.items():
        solver = GPMRSolver(op := _fresh(make().operator), rtol=RTOL)
        D = op @ np.random.default_rng(0).standard_normal((op.shape[0], _COLUMNS))
        singles = np.ascontiguousarray(D.T)
        ways = (lambda s=solver, D=D: s @ D, lambda s=solver, own=singles: [s @ d for d in own])
        together, apart = np.min([[least_time(way, 1)[0] for way in ways] for _ in range(3)], 0)
        row(name, f"{together:.3g}", f"{apart:.3g}", f"{apart / together:.1f}")


def _solved(case: Case, split_of: Callable[[Any], Partition]) -> Partition:
    split = split_of(case.K)
    result = GPMRSolver(split.operator, rtol=case.rtol).solve(*split.split(case.first))
    assert result.converged
    return split


def new_values() -> None:
    if not TWO_FIELD.exists():
        return print(f"\nSkipped new values: there are no matrices in {TWO_FIELD}.")
    heading("New values", "from", "to", "replace, s", "partition, s", "ratio")
    for names in _STEPS:
        old, new = (Case.from_stored(TWO_FIELD / f"{name}.npz") for name in names)
        ways = [partial(_solved, new, way) for way in (_solved(old, partition).replace, partition)]
        kept, fresh = np.min([[least_time(way, 1)[0] for way in ways] for _ in range(7)], 0)
        row(*names, f"{kept:.3g}", f"{fresh:.3g}", f"{fresh / kept:.1f}")
