"""A PETSc matrix without entries, and a solve for all of it."""

import copy
from operator import itemgetter
from typing import Any, NoReturn, Self

from ..._operators.whole import undivided
from ..._solver import algorithms
from ..._solver.job import Job
from ..._solver.options import Options, with_solutions
from ..._teams import communicator
from ..._types import Array
from .local_results import RankAnswer, on_rows


class MatrixFree:
    def __init__(self, K: Any, solve: Any, null_vectors: list[Array]):
        self._setup = undivided(K, solve, communicator(None, K), null_vectors)

    def solve(self, d: Array, z0: Array | None, options: Options) -> RankAnswer:
        job = Job(self._setup, algorithms.GMRES, with_solutions(options, itemgetter(0)))
        result, warning, *_ = job.solve(d, d[:0], z0, None if z0 is None else z0[:0])
        return RankAnswer(on_rows(result, result.x), warning)

    def transposed(self, conjugate: bool) -> Self:
        (other := copy.copy(self))._setup = self._setup.transposed(conjugate)
        return other

    def explain(self) -> str:
        return "an operator without entries, so flexible GMRES runs with the solve that was given"

    def replaced(self, _: object) -> NoReturn:
        raise TypeError("an operator is not copied, so its changes are seen without replace")

    def inertia(self) -> NoReturn:
        raise TypeError("the inertia needs the entries of K, not an operator")
