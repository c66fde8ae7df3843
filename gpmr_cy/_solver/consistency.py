"""Whether a system that has stagnated has no solution at all.

It has none if some `w` with `K^H w = 0` has `w^H d != 0`. Stagnation alone proves nothing, so such
a vector is sought: for any `v`, the system `K^H u = K^H v` is consistent, and `w = v - u`.
"""

from typing import NamedTuple

from .._backends import NonFiniteError
from .._data.vectors import Input
from .._operators.regrouping import Plan
from .._operators.system import Iterate, System
from .._scaling import Gauge
from .._types import Pair, Real
from .best import BestIterate
from .columns import Column
from .driver import Run
from .monitor import Monitor
from .options import Options
from .verification import FullVerifier

# Powers of eps.
_NULL = 0.87  # the backward error of a null vector: 100 eps in doubles
_EACH_PASS = 0.6  # the reduction that is asked of one solve
_GROSS = 0.25  # a share of the right-hand side that no rounding of a sound solution explains
_PASSES = 3
_FEWEST_STEPS = 100
_CLEARLY = 100  # times what the error of `w` could make of `w^H d`


class _NullVector(NamedTuple):
    """Of the adjoint."""

    w: Pair
    image: Pair
    """`K^H w`, which is not quite zero."""


def is_inconsistent(run: Run) -> bool | None:
    """True only with such a vector in hand. None if the adjoint is not to be had."""
    if not run.best.checked.norm:
        return False
    try:
        found = _left_null_vector(run)
    except (NonFiniteError, MemoryError, TimeoutError):
        return False
    except Exception:  # whatever the user's operators and solves raise for lack of an adjoint
        return None
    return bool(found and _excludes(run, found))


def _left_null_vector(run: Run) -> _NullVector | None:
    """The search takes at most twice the iterations of the run.

    The image must be tiny both row by row and in norm, since either measure alone can be misled
    by units.
    """
    backend, setup = run.best.backend, run.best.system.setup
    conjugate = not setup.is_real
    system = System(setup.transposed(conjugate), backend, units=run.best.system.units and _no_units)
    plan = run.plan and run.plan.transposed(conjugate)
    gauge = Gauge(system, system.zero().solution, (0, 0))
    gauge.probe_couplings()
    probe = system.advance(
        system.origin, (backend.random(system.sizes[0]), backend.random(system.sizes[1], 2))
    )
    gain = system.norm(system.multiply(probe)) / system.norm(probe.solution)
    # The smallest residual is itself such a vector, once it is weighted twice.
    start, weighting = run.best.residual(run.best.checked.norm), run.best.verifier.weighting
    if weighting:
        x, y = backend.applied(weighting.weigh, start)
        x, y = backend.applied(weighting.weigh, (x, y))
        start = x, y
    w, steps = system.advance(system.origin, start), max(2 * run.monitor.iterations, _FEWEST_STEPS)
    for passes_left in range(_PASSES, -1, -1):
        if not 0 < (size := system.norm(w.sums)) < float("inf"):
            return None
        # A half that is only noise would be judged on its own scale.
        x, y = (
            half if backend.norm(half) > backend.eps**_NULL else backend.zeros(len(half))
            for half in _quotient(system, w.sums, size)
        )
        w = system.advance(system.origin, (x, y))
        image = system.multiply(w)
        in_norm = system.norm(image) / ((gain * system.norm(w.solution)) or 1)
        if max(gauge.read(w, image).backward_error, in_norm) <= backend.eps**_NULL:
            return _NullVector(w.solution, image)
        if not (passes_left and steps > 0):
            break
        u, taken = _solution(run, system, plan, _quotient(system, image, -1), steps)
        w, steps = system.advance(w, _quotient(system, u.sums, 1)), steps - taken
    return None


def _no_units(side: int) -> None:
    """The solves of the user's blocks must not be built just to tell them."""


def _quotient(system: System, pair: Pair, divisor: Real) -> Pair:
    return system.backend.quotient(pair[0], divisor), system.backend.quotient(pair[1], divisor)


def _solution(
    run: Run, system: System, plan: Plan | None, rhs: Pair, steps: int
) -> tuple[Iterate, int]:
    """By the method and within the memory of that run; and the iterations that it took."""
    backend, given = system.backend, run.monitor.options
    options = Options(
        rtol=backend.eps**_EACH_PASS,
        maxiter=steps,
        scale=given.scale,
        restart=given.restart,
        max_memory=given.max_memory,
    )
    b, c = (Input("w", backend.export(half), backend.precision, None) for half in rhs)
    monitor = Monitor(options, backend.team, 0)
    best = BestIterate(FullVerifier(system, rhs, Column(b, c, None, None), options))
    monitor.begin(best.checked.norm)
    (own := Run(best, monitor, run.algorithm, plan)).choose_norm()
    own.finish()
    return best.checked.iterate, monitor.iterations


def _excludes(run: Run, null: _NullVector) -> bool:
    """Whether `w^H d` is more than the error of `w` and the rounding of `d` can explain.

    If `d = K z`, then `w^H d = (K^H w)^H z`, and the run's iterate tells the size of `z`.
    """
    backend, verifier, best = run.best.backend, run.best.verifier, run.best.checked
    along = abs(sum(backend.dots(list(zip(null.w, verifier.rhs, strict=True)))))
    share = along / (run.best.system.norm(null.w) * verifier.rhs_norm)
    if share > backend.eps**_GROSS:
        return True
    if best.reading is None:
        return bool(share > verifier.relative_tolerance + backend.eps**0.5)
    halves = zip(null.w, null.image, best.iterate.solution, best.reading.half_norms, strict=True)
    explained = sum(
        backend.norm(image) * backend.norm(z) + backend.eps * backend.norm(w) * rows
        for w, image, z, rows in halves
    )
    return bool(along > _CLEARLY * explained)
