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


def petsc() -> Any:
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
    return *calls, (y.getLocalSize(), x.getLocalSize()), np.dtype(petsc().ScalarType), work


def array_of(vector: Any) -> Any:
    """This rank's entries of a `Vec`, which are read-only; anything else as it is."""
    return vector.array_r if is_petsc(vector, "Vec") else vector


def is_zero(matrix: Any) -> bool:
    return bool(matrix.getType().endswith(("aij", "dense")) and matrix.norm() == 0)


def direct_solver(matrix: Any, name: str) -> Any:
    """PETSc's LU, or Cholesky for one stored triangle, unless options with the prefix `gpmr_M_` or
    `gpmr_N_` say otherwise."""
    ksp = petsc().KSP().create(matrix.getComm())
    ksp.setOptionsPrefix(f"gpmr_{name}_")
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.getPC().setType("cholesky" if matrix.getType().endswith("sbaij") else "lu")
    ksp.setFromOptions()
    return ksp


def _parts(K: Any) -> list[list[Any]]:
    """Of a nest, with None for a block that it leaves out."""
    rows, columns = map(range, K.getNestSize())
    return [
        [block if (block := K.getNestSubMatrix(i, j)).handle else None for j in columns]
        for i in rows
    ]


def has_entries(K: Any) -> bool:
    """Whether it is a PETSc matrix that stores them, or a nest of such."""
    if not (is_petsc(K, "Mat") and K.handle):
        return False
    if K.getType() == "nest":
        return all(block is None or has_entries(block) for row in _parts(K) for block in row)
    return str(K.getType()).endswith(("aij", "dense", "sell"))


def state_of(K: Any) -> tuple[object, ...]:
    """It changes with the entries. PETSc's own state of a nest ignores its blocks."""
    parts = _parts(K) if K.getType() == "nest" else []
    return (
        K.handle,
        K.stateGet(),
        *(state_of(one) for row in parts for one in row if one is not None),
    )


def as_aij(K: Any, name: str) -> Any:
    """With both triangles. It is `K` itself if that is one already."""
    if not (K.getType() == "nest" or K.isAssembled()):
        raise ValueError(f"{name} has not been assembled")
    if K.getType() == "nest":  # its own conversion would take one triangle of an SBAIJ block
        table = [[one if one is None else as_aij(one, name) for one in row] for row in _parts(K)]
        K = petsc().Mat().createNest(table, *K.getNestISs(), comm=K.getComm())
    return K if K.getType() in ("seqaij", "mpiaij") else K.convert("aij", petsc().Mat())


def has_two_fields(K: Any) -> bool:
    return bool(K.getType() == "nest" and K.getNestSize() == (2, 2))


def fields_of(K: Any) -> list[Any]:
    """The index sets of a two-field `MatNest`."""
    if not has_two_fields(K):
        raise ValueError("K must be a 2x2 MatNest, or else m must be given")
    return list(K.getNestISs()[0])


def own_rows(field: Any, K: Any) -> Any:
    """The index set in which each rank has those rows of a range or an array that it owns."""
    start, stop = K.getOwnershipRange()
    if isinstance(field, slice):
        rows = np.arange(max(field.start, start), min(field.stop, stop))
    else:
        rows = field[(start <= field) & (field < stop)]
    return index_set(rows.astype(petsc().IntType), K)


def index_set(rows: Any, K: Any) -> Any:
    return petsc().IS().createGeneral(rows, comm=K.getComm())


def blocks_of(K: Any, fields: list[Any]) -> dict[str, Any]:
    """`M`, `A`, `B` and `N`. A block that a `MatNest` leaves out is zero."""
    own = K.getNestISs()[0] if K.getType() == "nest" else []
    order = [next((i for i, s in enumerate(own) if s.equal(field)), None) for field in fields]
    blocks, whole = (
        {},
        as_aij(K, "K") if K.getType().endswith("baij") else K,
    )  # a cut may part nodes
    for name, (i, j) in PLACES.items():
        if None in order:
            blocks[name] = whole.createSubMatrix(fields[i], fields[j])
        elif (block := K.getNestSubMatrix(order[i], order[j])).handle:
            blocks[name] = block
        else:
            sizes = fields[i].getSizes(), fields[j].getSizes()
            blocks[name] = petsc().Mat().createAIJ(sizes, nnz=0, comm=K.getComm())
            blocks[name].assemble()
    return blocks
