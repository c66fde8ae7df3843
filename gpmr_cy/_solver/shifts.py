"""Many pairs `(lam, mu)` from one basis, which does not depend on them."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

from .._backends import NonFiniteError
from .._methods.gpmr import GPMRMethod
from .._operators.forms import AnyForm, StandardForm
from .driver import Run


def share_first_cycle(runs: Sequence[Run]) -> None:
    """Run one cycle for them all. Each run then verifies, and finishes alone if it must."""
    families: dict[Hashable, list[Run]] = defaultdict(list)
    for run in runs:
        if run.verdict() is None:
            # A zero shift changes how far the user's own solve is relied on, and so the form.
            kinds = tuple(solve.accuracy for solve in run.krylov.preconditioner.solves)
            stand_ins = tuple(run.best.system.bare_sides()) if run.best.weights else None
            families[kinds, stand_ins].append(run)
    for family in families.values():
        try:
            if not isinstance(family[0].krylov.form(family[0].target), StandardForm):
                continue  # a flexible basis does depend on the shifts
            leader, form, steps = family[0].start_method()
        except NonFiniteError:
            continue
        assert isinstance(leader, GPMRMethod)
        _follow(family, leader, form, steps)


def _follow(family: list[Run], leader: GPMRMethod, form: AnyForm, steps: int) -> None:
    methods, cycles, first = [], [], family[0]
    for run in family:
        run.use_norm(first.best.verifier.weighting, first.history.norms)
        methods.append(leader.shifted(*run.best.system.shifts))
        cycles.append(run.cycle(methods[-1], form, steps))
    solutions = leader.solutions(methods, first.best.size)
    for run, cycle, solution in zip(family, cycles, solutions, strict=True):
        run.conclude(cycle, (run.best.advanced(cycle.lifted(solution)), None))
        run.release()
