"""A block whose solve stands for that of its Schur complement."""

from functools import reduce
from typing import Any

import numpy as np

from .. import _watch as watch
from .._backends import Backend, Resident
from .._cache import Once
from .._data.matrices import CsrMatrix
from .._factors import WORST_CONDITION, Factorised, LatestAnalysis, SingularBlockError
from .._transposes import Lineage
from . import costs
from .bound import Accuracy, BoundSolve
from .complement import Complement, Surroundings, diagonal_matrix
from .given import GivenBlock
from .kinds import BlockSolve, Factors
from .multigrid import Multigrid
from .settings import AMG, Schur, built_in

# An enclosed flow makes `S` singular. This share of its diagonal gives it factors; it is below the
# other eigenvalues, yet rounding errors along the null vector stay far smaller than the solution.
_NUDGE = 1e-10
# What multigrid adds to exact solves with `S`, in cycles; an iteration costs as much as several.
_GOOD_CYCLES, _POOR_CYCLES = 40, 400
_CLASSICAL = AMG(coarsening="classical")  # the better for the rough coefficients of `inv(D)`
_FOURTH_ORDER = 0.15  # the positive share from which `S` is a squared operator, and multigrid poor


class SchurSolve(BlockSolve):
    def __init__(self, given: GivenBlock, settings: Schur, around: Surroundings):
        super().__init__(given)
        if isinstance(around.other.named, Schur):
            raise ValueError("only one of M_solve and N_solve can be 'schur'")
        self._settings, self._size, self._around = settings, around.incoming.shape[0], around
        self._original: tuple[SchurSolve, bool] | None = None
        self._complement = Complement(given, around)
        self._parts: Once[tuple[BlockSolve, list[Resident]]] = Once()

    @property
    def approximation(self) -> str:
        chosen = self._original[0].approximation if self._original else self._settings.approximation
        return self._complement.likeliest() if chosen == "auto" else chosen

    def transposed(self, conjugate: bool, around: Surroundings) -> BlockSolve:
        other = SchurSolve(self.given.transposed(conjugate), self._settings, around)
        other._original = self, conjugate
        return other

    def prepare(self) -> None:
        self._parts.get(self._build)

    def _build(self) -> tuple[BlockSolve, list[Resident]]:
        """The solve with the approximation, and the products between its two uses, if any."""
        if self._original:
            original, conjugate = self._original
            inner, products = original._parts.get(original._build)
            (inner := inner.transposed(conjugate, self._around)).prepare()
            return inner, [Resident(X.operand.transposed(conjugate)) for X in products[::-1]]
        complement, kind = self._complement, self.approximation
        with watch.phase("approximating the Schur complement"), np.errstate(all="ignore"):
            inner = self._solve_with(
                complement.diagonal() if kind == "diagonal" else complement.sparse()
            )
            between = complement.commutator() if kind == "commutator" else []
        return inner, [Resident(CsrMatrix.sharing("the commutator", X)) for X in between]

    def _solve_with(self, S: Any) -> BlockSolve:
        matrix = CsrMatrix.sharing(f"the Schur approximation for {self.name}", S, is_canonical=True)
        lineage, wish = self.given.lineage.get(self.approximation, Lineage), self._settings.solve
        given = GivenBlock(matrix.name, matrix, False, None, None, lineage=lineage)
        if wish == "auto":
            is_diffusion = given.traits.is_mass_like or given.traits.positive_share < _FOURTH_ORDER
            extra = _GOOD_CYCLES if is_diffusion else _POOR_CYCLES
            wish = _CLASSICAL if costs.favours_multigrid(given.traits, extra) else "lu"
        if isinstance(settings := built_in(wish, "solve"), AMG):
            (cycle := Multigrid(given, settings)).prepare()
            return cycle
        latest = lineage.get("lu", LatestAnalysis)
        if (factors := Factorised(matrix, latest)).condition > WORST_CONDITION:
            diagonal = np.where(S.diagonal() != 0, S.diagonal(), abs(S) @ np.ones(S.shape[0]))
            matrix = CsrMatrix.sharing(matrix.name, S + diagonal_matrix(_NUDGE * diagonal))
            given = GivenBlock(matrix.name, matrix, False, None, None)
            factors = Factorised(matrix, latest)
        if factors.try_factors() is None:
            raise SingularBlockError(f"{matrix.name} is singular; try another approximation")
        return Factors(given, factors)

    def bind(self, backend: Backend) -> BoundSolve:
        inner, between = self._parts.get(self._build)
        solve = inner.bind(backend).solve
        assert solve is not None
        if between:
            solve = reduce(backend.chain, [solve, *(part.on(backend) for part in between), solve])
        product = self.product(backend) or backend.matrix(
            CsrMatrix.selection(np.arange(self._size), self._size)
        )
        return BoundSolve(self.name, Accuracy.INEXACT, solve, product=product, is_complement=True)

    @property
    def words(self) -> str:
        return f"{self.approximation} schur"

    def __str__(self) -> str:
        return f"<Schur, {self.approximation}>"
