"""From what the user gave for a block to its kind of solve."""

from .._data.matrices import Matrix
from .._factors import Factorised, LatestAnalysis
from .._factors.pins import idle_unknowns, with_pins
from .complement import Surroundings
from .given import GivenBlock
from .kinds import BlockSolve, Factors, Identity, SolveAlone, SolveAndMatrix
from .multigrid import Multigrid
from .schur import SchurSolve
from .settings import AMG, Schur


def block_solve(given: GivenBlock, around: Surroundings) -> BlockSolve:
    if given.right is not None:
        return (SolveAlone if given.matrix is None else SolveAndMatrix)(given)
    if isinstance(given.named, Schur):
        return SchurSolve(given, given.named, around)
    if isinstance(given.named, AMG):
        return Multigrid(given, given.named)
    if not isinstance(matrix := given.matrix, Matrix) or given.is_zero:
        return Identity(given)
    latest = given.lineage.get("lu", LatestAnalysis)
    if isinstance(around.incoming, Matrix) and isinstance(around.outgoing, Matrix):
        idle = idle_unknowns(matrix, around.incoming, around.outgoing)
        if len(idle):
            return Factors(given, Factorised(with_pins(matrix, idle, idle), latest), has_pins=True)
    return Factors(given, Factorised(matrix, latest))
