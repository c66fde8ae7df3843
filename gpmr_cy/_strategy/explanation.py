"""What the planner has found and would try, as a text."""

import contextlib
from collections.abc import Iterator

from .._blocks import LU, Block, BlockFeatures
from .._data.arrays import OutOfRangeError
from .._data.matrices import Matrix
from .._operators.setup import Setup
from .._solver.job import Job
from .._solver.plans import PlanSource
from .._wording import listed
from .kinds import is_cut
from .plan_cache import PlanCache


def explanation(job: Job, origin: str | None = None) -> str:
    """`origin` says where the fields come from."""
    setup, plans = job.setup, job.plans if isinstance(job.plans, PlanCache) else None
    fields = f", in fields that were {origin}" if origin else ""
    lines = [f"{sum(setup.sizes):,} unknowns{fields}"]
    with contextlib.suppress(OutOfRangeError):
        lines += (f"  {line}" for line in _findings(setup, plans))
    if plans is None:
        solves = setup.describe() or "no block solves"
        return "\n".join(
            [*lines, f"plan: {solves}", f"  nothing is chosen, since {_obstacle(setup)}"]
        )
    return "\n".join([*lines, *listing(plans, plans.proven)])


def listing(plans: PlanSource, proven: object) -> list[str]:
    lines = ["plans, in order:"]
    for number, candidate in enumerate(plans.candidates(), 1):
        figures = "beyond the range of doubles, so without an estimate"
        with contextlib.suppress(OutOfRangeError):
            work = candidate.work
            figures = f"work {work.total:.1e}, iterations {work.iterations:.0f}"
        mark = "; it has worked" if candidate.specification == proven else ""
        place = "if those do not fit in memory:" if candidate.needs_shortage else f"{number}."
        growth = ", of any size" if candidate.specification == LU() else ""
        lines.append(f"  {place} {candidate.describe()}{growth}: {figures}{mark}")
    if (resort := plans.last_resort) and resort.specification != proven:
        lines.append(f"  if the matrix proves singular: {resort.describe()}")
    return lines


def _findings(setup: Setup, plans: PlanCache | None) -> Iterator[str]:
    for block, shift in zip(setup.blocks, setup.shifts, strict=True):
        if setup.is_undivided and block.size:
            yield f"the matrix: {_nature(block)}"
        elif not setup.is_undivided:
            yield from _of_block(block, is_zero=shift == 0)
    if plans and not setup.is_undivided:
        features = plans.features
        kind = "a cut through one mesh" if is_cut(features) else "two fields"
        complement = features.complement
        strength = (
            complement and not complement.is_zero and f", of strength {complement.strength:.1e}"
        )
        entries = f"{sum(features.entries[:2]):,} entries{strength or ''}"
        yield f"couplings: {entries}, like those of {kind}"


def _of_block(block: Block, is_zero: bool = False) -> Iterator[str]:
    if block.has_halves:
        for half in block.halves:
            yield from _of_block(half.block)
    else:
        nature = "zero" if is_zero else _nature(block)
        yield f"{listed(block.field_names)}: {block.size:,} unknowns, {nature}"


def _nature(block: Block) -> str:
    if block.is_zero:
        return "zero"
    if block.matrix is None:
        return "known by its solve" if block.is_implicit else "the identity"
    if not isinstance(block.matrix, Matrix):
        return "an operator"
    features = BlockFeatures(block)
    if not features.has_definite_diagonal:
        kind = "with zeros or both signs on its diagonal"
    elif features.is_like_curl:
        kind = "like curl-curl, for which there is AMS"
    elif features.is_mass_like:
        kind = "like a mass matrix"
    else:
        kind = "like diffusion" if features.is_like_diffusion else "like waves or strong convection"
    return f"{features.entries:,} entries, {kind}"


def _obstacle(setup: Setup) -> str:
    if setup.is_distributed:
        return "the system is spread over MPI ranks"
    if setup.specification.operands:
        return "a solve is your own"
    are_matrices = all(isinstance(operand, Matrix) for operand in setup.operands)
    return "adapt is False" if are_matrices else "a block is an operator"
