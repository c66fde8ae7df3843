"""PETSc's matrices and solvers as functions of this rank's rows. PETSc is already imported."""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from .._types import PLACES
from .recognition import is_petsc

_Call: TypeAlias = Callable[[Any], Any]


def _petsc() -> Any:
    return sys.modules["petsc4py.PETSc"]


def as_callables(
    source: Any, check: _Call | None = None
) -> tuple[_Call, _Call, tuple[int, int], np.dtype[Any], float]:
    """For a `Mat`, `KSP` or `PC`: the function and its transpose, its local shape, its type and its
    work. `check` sees each resulting vector."""
    is_matrix = is_petsc(source, "Mat")
    matrix = source if is_matrix else source.getOperators()[1]
    method = "mult" if is_matrix else "solve" if is_petsc(source, "KSP") else "apply"
    x, y = matrix.createVecs()

    def call(name: str, argument: Any, result: Any, vector: Any) -> Any:
        argument.setArray(vector)
        if not is_matrix:
            result.zeroEntries()  # a KSP may take it for a guess
        getattr(source, name)(argument, result)
        if check:
            check(result)
        return result.array_r

    calls = partial(call, method, x, y), partial(call, f"{method}Transpose", y, x)
    work = math.inf
    if is_matrix and matrix.getType().endswith("aij"):
        work = matrix.getInfo(matrix.InfoType.GLOBAL_SUM)["nz_used"]
    return *calls, (y.getLocalSize(), x.getLocalSize()), np.dtype(_petsc().ScalarType), work


def is_zero(matrix: Any) -> bool:
    return bool(matrix.getType().endswith(("aij", "dense")) and matrix.norm() == 0)


def direct_solver(matrix: Any, name: str) -> Any:
    """PETSc's LU, unless options with the prefix `gpmr_M_` or `gpmr_N_` say otherwise."""
    ksp = _petsc().KSP().create(matrix.getComm())
    ksp.setOptionsPrefix(f"gpmr_{name}_")
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.getPC().setType("lu")
    ksp.setFromOptions()
    return ksp


def has_two_fields(K: Any) -> bool:
    return bool(K.getType() == "nest" and K.getNestSize() == (2, 2))


def fields_of(K: Any) -> list[Any]:
    """The index sets of a two-field `MatNest`."""
    if not has_two_fields(K):
        raise ValueError("K must be a 2x2 MatNest, or else m must be given")
    return list(K.getNestISs()[0])


def own_rows(rows: Any, K: Any) -> Any:
    """The index set in which each rank has those of these rows that it owns."""
    start, stop = K.getOwnershipRange()
    return index_set(rows[(start <= rows) & (rows < stop)].astype(_petsc().IntType), K)


def index_set(rows: Any, K: Any) -> Any:
    return _petsc().IS().createGeneral(rows, comm=K.getComm())


def blocks_of(K: Any, fields: list[Any]) -> dict[str, Any]:
    """`M`, `A`, `B` and `N`. A block that a `MatNest` leaves out is zero."""
    own = K.getNestISs()[0] if K.getType() == "nest" else []
    order = [next((i for i, s in enumerate(own) if s.equal(field)), None) for field in fields]
    blocks = {}
    for name, (i, j) in PLACES.items():
        if None in order:
            blocks[name] = K.createSubMatrix(fields[i], fields[j])
        elif (block := K.getNestSubMatrix(order[i], order[j])).handle:
            blocks[name] = block
        else:
            sizes = fields[i].getSizes(), fields[j].getSizes()
            blocks[name] = _petsc().Mat().createAIJ(sizes, nnz=0, comm=K.getComm())
            blocks[name].assemble()
    return blocks
