"""PETSc's solves with one matrix. Options prefixed `gpmr_lu_` and `gpmr_amg_` override ours."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._factors import singular_block
from .._foreign.petsc_objects import petsc
from .._multigrid.hierarchy import QUADRATIC
from .._types import Array
from .features import RankBlock, RankBlockFeatures
from .library import failed_reason
from .spread import on_arrays

_FACTORISERS = "mumps", "superlu_dist"
_NULL_PIVOTS = 28  # in the INFOG of MUMPS
_OUT_OF_MEMORY = 3  # PC_FACTOR_OUTMEMORY
_MUMPS = {
    "mat_mumps_icntl_14": 100,  # per cent of room for delayed pivots
    "mat_mumps_icntl_20": 0,  # with a distributed right-hand side, some versions crash
    "mat_mumps_icntl_24": 1,  # null pivots are found, and their unknowns set to zero
}
# hypre's defaults are for two dimensions, and fill the coarse levels in three.
_HYPRE = {
    "coarsen_type": "HMIS",
    "interp_type": "ext+i",
    "P_max": 4,
    "no_CF": True,
    "relax_type_down": "l1-Gauss-Seidel",
    "relax_type_up": "backward-l1-Gauss-Seidel",
}


class MissingPackageError(ImportError):
    """This PETSc was built without it."""


class Engine(NamedTuple):
    solve: Callable[[Array], Array]
    words: str
    into: Callable[[Array, Array], None] | None = None
    """The same solve, to a given array."""


def has_package(name: str) -> bool:
    return bool(petsc().Sys.hasExternalPackage(name))


@contextlib.contextmanager
def _defaults(prefix: str, values: Mapping[str, object]) -> Iterator[None]:
    options = petsc().Options(prefix)
    added = [name for name in values if not options.hasName(name)]
    for name in added:
        options[name] = values[name]
    try:
        yield
    finally:
        for name in added:
            del options[name]


def _set_up(block: RankBlock, prefix: str, values: Mapping[str, object]) -> Any:
    """It raises on every rank if it has failed on one."""
    pc = petsc().PC().create(block.matrix.mat.getComm())
    pc.setOptionsPrefix(prefix)
    pc.setOperators(block.matrix.mat)
    with _defaults(prefix, values):
        pc.setFromOptions()
        pc.setUp()
    if _OUT_OF_MEMORY in (reasons := block.team.gathered(failed_reason(pc))):
        raise MemoryError(f"PETSc ran out of memory for {block.name}")
    if any(reasons):
        raise singular_block(block.name)
    return pc


def _engine(pc: Any, words: str) -> Engine:
    into = on_arrays(pc.apply, pc.getOperators()[1])

    def solve(x: Array) -> Array:
        into(x, out := np.empty(len(x), petsc().ScalarType))
        return out

    return Engine(solve, words, into)


def factors(block: RankBlock, may_be_singular: bool = False) -> Engine:
    package = next(filter(has_package, _FACTORISERS), "petsc" if block.team.is_alone else None)
    if package is None:
        raise MissingPackageError(
            f"factorising {block.name} across ranks needs a PETSc with MUMPS or SuperLU_DIST, and "
            "this one has neither; or pass gather=True"
        )
    values = {"pc_type": "lu", "pc_factor_mat_solver_type": package}
    pc = _set_up(block, "gpmr_lu_", values | (_MUMPS if package == "mumps" else {}))
    is_mumps = (package := pc.getFactorSolverType()) == "mumps"
    if is_mumps and not may_be_singular and pc.getFactorMatrix().getMumpsInfog(_NULL_PIVOTS):
        raise singular_block(block.name)
    return _engine(pc, package or pc.getType())


def multigrid(block: RankBlock, sweeps: int = 1, cycles: int = 1, is_rough: bool = False) -> Engine:
    """hypre's, or GAMG, which alone can use a near-null space and complex numbers. Coarsening is
    aggressive only for plain diffusion, and not if its coefficients `is_rough`. Quadratic elements
    coarsen to their vertices, which is fast enough."""
    PETSc, mat, features = petsc(), block.matrix.mat, RankBlockFeatures(block)
    if any(block.team.gathered(not block.traits.diagonal.all())):
        raise ValueError(f"multigrid needs a diagonal without zeros, but {block.name} has some")
    values: dict[str, object]
    vectors = block.parts[0].near_null_space if len(block.parts) == 1 else ()
    if not vectors and features.is_mass_like:  # the smoother is all that it needs
        values = {"pc_type": "sor", "pc_sor_its": sweeps * cycles}
    elif vectors or not has_package("hypre") or _is_complex():
        values = {"pc_type": "gamg", "mg_levels_ksp_max_it": 2 * sweeps}
        if vectors:
            mat.setNearNullSpace(
                PETSc.NullSpace().create(False, _orthonormal(vectors, mat), mat.getComm())
            )
    else:
        is_linear = features.is_plain_diffusion and features.positive_share <= QUADRATIC
        is_aggressive = is_linear and not is_rough
        own = _HYPRE | {"agg_nl": int(is_aggressive), "grid_sweeps_all": sweeps, "max_iter": cycles}
        values = {f"pc_hypre_boomeramg_{name}": value for name, value in own.items()}
        values["pc_type"] = "hypre"
    return _engine(pc := _set_up(block, "gpmr_amg_", values), pc.getType())


def _is_complex() -> bool:
    return bool(np.dtype(petsc().ScalarType).kind == "c")


def _orthonormal(arrays: Any, mat: Any) -> list[Any]:
    """Without those that depend on the others."""
    basis: list[Any] = []
    for array in arrays:
        (vector := mat.createVecLeft()).setArray(array)
        before = vector.norm()
        for earlier in 2 * basis:
            vector.axpy(-vector.dot(earlier), earlier)
        if vector.normalize() > 1e-8 * before:
            basis.append(vector)
    return basis
