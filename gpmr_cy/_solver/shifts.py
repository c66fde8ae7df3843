"""Many pairs `(lam, mu)` from one basis, which does not depend on them."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from .._backends import NonFiniteError
from .._methods.gpmr import GPMR
from .._operators.forms import StandardForm
from .run import Run


def share_first_cycle(runs: Sequence[Run]) -> None:
    """Run one cycle for them all. Each run then verifies, and finishes alone if it must."""
    families: dict[Hashable, list[Run]] = defaultdict(list)
    for run in runs:
        if run.verdict() is None:
            # A zero shift changes what kind of solve the user's own is, and so the form.
            kinds = tuple(solve.accuracy for solve in run.preconditioner.solves)
            stand_ins = tuple(run.system.bare_sides()) if run.verifier.weighting else None
            families[kinds, stand_ins].append(run)
    for family in families.values():
        try:
            if not isinstance(family[0].next_form(), StandardForm):
                continue  # a flexible basis does depend on the shifts
            leader = family[0].start()
        except NonFiniteError:
            continue
        assert isinstance(leader, GPMR)
        _follow(family, leader)


def _follow(family: list[Run], leader: GPMR) -> None:
    methods, cycles = [], []
    for run in family:
        if run.verifier.weighting is not family[0].verifier.weighting:
            run.weigh_by(family[0].verifier.weighting)
        run.form, run.steps = family[0].form, family[0].steps
        methods.append(leader.shifted(*run.system.shifts))
        cycles.append(run.iterate_with(methods[-1]))
    solutions = leader.solutions(methods, family[0].best.size)
    for run, cycle, solution in zip(family, cycles, solutions, strict=True):
        run.conclude(cycle, run.advanced(run.lifted(solution)))
        run.release()
