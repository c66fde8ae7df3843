"""Many pairs `(lam, mu)` from one basis, which does not depend on them."""

from collections import defaultdict
from collections.abc import Sequence

from .._backends import NonFiniteError
from .._methods.gpmr import GPMR
from .run import Run


def share_first_cycle(runs: Sequence[Run]) -> None:
    """Run one cycle for them all. Each run then verifies, and finishes alone if it must."""
    families: dict[tuple[bool, ...], list[Run]] = defaultdict(list)
    for run in runs:
        if run.verdict() is None:
            # A zero shift changes how a block that is known only by its solve is treated.
            kind = [flag for b in run.system.blocks for flag in (b.is_implicit, b.may_be_inexact)]
            families[(*kind, run.system.has_free_solve)].append(run)
    for family in families.values():
        try:
            leader = family[0].start()
        except NonFiniteError:
            continue
        if isinstance(leader, GPMR):
            _follow(family, leader)


def _follow(family: list[Run], leader: GPMR) -> None:
    methods = []
    for run in family:
        run.form, run.steps = family[0].form, family[0].steps
        methods.append(leader.shifted(*(block.shift for block in run.system.blocks)))
        run.iterate_with(methods[-1])
    solutions = leader.solutions(methods, family[0].norm)
    for run, method, solution in zip(family, methods, solutions, strict=True):
        run.conclude(method, solution)
        run.release()
