"""A system of one field.

The methods and the checks work on pairs of vectors, so its second half has no unknowns.
"""

from dataclasses import replace
from typing import Any

from .._backends import Resident
from .._blocks import Block, Given, Specification, alone
from .._data.functions import checked_operand
from .._data.matrices import CsrMatrix
from .._transposes import Lineage
from .arguments import checked_setup
from .couplings import Couplings
from .setup import Setup, solves_for


def undivided(
    K: Any, solve: Any = None, comm: Any = None, null_space: Any = None, coordinates: Any = None
) -> Setup:
    """From the user's matrix or operator, and its solve."""
    K = checked_operand(K, "K", thread_safe=False)
    A, B = CsrMatrix.zero("A", (K.shape[0], 0)), CsrMatrix.zero("B", (0, K.shape[0]))
    return checked_setup(
        (A, B, K, None), (1, 1), (solve, None), null_space, False, comm, coordinates=coordinates
    )


def with_solve(setup: Setup, solve: Specification) -> Setup:
    """An undivided set-up on the same blocks, so that a system for one serves the other."""
    solves = solve.build(setup.surroundings[0]), setup.solves[1]
    return replace(
        setup, solves=solves, is_requested=(True, False), null_vectors=(), lineage=Lineage()
    )


def for_block(block: Block, solve: Specification | None) -> Setup:
    """From a block of our own, which keeps what is known about it."""
    around = alone(block)
    couplings = Couplings(Resident(around.incoming), Resident(around.outgoing))
    solves = solves_for(couplings, [Given(block, solve), Given(around.other, None)], (1, 1))
    return Setup(couplings, solves, (solve is not None, False), (1, 1), None, False, False)
