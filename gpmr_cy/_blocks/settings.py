"""The built-in block solves, as the user asks for them: by name, or with settings."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, TypeAlias

import numpy as np

from .._data.arrays import as_doubles
from .._data.limits import check_count
from .._data.vectors import checked_null_space
from .._multigrid import COARSENINGS, Recipe

APPROXIMATIONS = ("auto", "diagonal", "sparse", "commutator")


def _check_choice(value: Any, name: str, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


@dataclass(frozen=True)
class LU:
    """The block solve ``"lu"``: exact factors, which are never exchanged for another solve."""


@dataclass(frozen=True, kw_only=True, eq=False)
class AMG:
    """The block solve ``"amg"``, with settings: one cycle of algebraic multigrid.

    Parameters
    ----------
    near_null_space : array, or list of vectors, optional
        What the block nearly sends to zero, such as the rigid-body modes of an elastic body;
        several are columns. By default, a constant for each component.
    components : int, optional
        The unknowns of a node, which must be numbered one after another. By default they are
        found from the entries.
    coarsening : {"auto", "aggregation", "classical"}
        Smoothed aggregation, or Ruge and Stuben's. By default the latter only for convection, and
        for scalar elements of higher order. Only aggregation can use `near_null_space`.
    sweeps : int
        Of the smoother, before the coarse correction and again after it.
    precision : {"auto", "double"}
        By default the CPU runs the cycle in single precision, where that is safe.

    Examples
    --------
    >>> from gpmr_cy import AMG, BlockOperator, GPMRSolver, gallery
    >>> flow = gallery.stokes(8)
    >>> A, B, M = flow.operator.A, flow.operator.B, flow.operator.M
    >>> op = BlockOperator(A, B, M, 0, M_solve=AMG(sweeps=2), N_solve="schur")
    >>> GPMRSolver(op).solve(flow.b, flow.c).converged
    True
    """

    near_null_space: Any = field(default=None, repr=False)
    components: int | None = None
    coarsening: str = "auto"
    sweeps: int = 1
    precision: str = "auto"

    def __post_init__(self) -> None:
        check_count(self.components, "components", 1)
        check_count("None" if self.sweeps is None else self.sweeps, "sweeps", 1)
        _check_choice(self.coarsening, "coarsening", COARSENINGS)
        _check_choice(self.precision, "precision", ("auto", "double"))
        if self.near_null_space is not None and self.coarsening == "classical":
            raise ValueError("the classical coarsening cannot use near_null_space")


@dataclass(frozen=True, eq=False)
class Schur:
    """The block solve ``"schur"``, with settings: an approximation of the Schur complement.

    As `N_solve` it stands for ``mu*N - B inv(lam*M) A``, and as `M_solve` for its mirror image.
    Below, `D` is the diagonal of `M`, and ``S = N - B inv(D) A``.

    Parameters
    ----------
    approximation : {"auto", "diagonal", "sparse", "commutator"}
        ``"diagonal"`` keeps `N`, and only the diagonal of the other term of `S`; it suits Stokes
        flow and poroelasticity. ``"sparse"`` is `S` itself, for an `M` like a mass matrix.
        ``"commutator"`` has the inverse ``inv(S) (N - B inv(D) M inv(D) A) inv(S)``, for an `M`
        with convection. By default it is chosen from the entries of `M`.
    solve : {"auto", "lu", "amg"}, LU or AMG
        How to solve with that matrix. By default, whichever is forecast to take less work.
    """

    approximation: str = "auto"
    _: KW_ONLY
    solve: "str | LU | AMG" = "auto"

    def __post_init__(self) -> None:
        _check_choice(self.approximation, "approximation", APPROXIMATIONS)
        if not isinstance(self.solve, LU | AMG):
            _check_choice(self.solve, "solve", ("auto", "lu", "amg"))


BuiltIn: TypeAlias = LU | AMG | Schur
BUILT_IN: dict[str, BuiltIn] = {"lu": LU(), "amg": AMG(), "schur": Schur()}


def built_in(solve: Any, name: str) -> BuiltIn | None:
    """None for a solve of the user's own."""
    if isinstance(solve, type) and issubclass(solve, BuiltIn):
        return solve()
    if isinstance(solve, str):
        _check_choice(solve, f"a name for {name}", tuple(BUILT_IN))
        return BUILT_IN[solve]
    return solve if isinstance(solve, BuiltIn) else None


def checked_recipe(settings: AMG, name: str, size: int) -> Recipe:
    """For the block `name`. The vectors are copied."""
    if size % (settings.components or 1):
        raise ValueError(
            f"{name} has {size} unknowns, which is no multiple of components={settings.components}"
        )
    given = checked_null_space(settings.near_null_space, size, "near_null_space")
    vectors = np.column_stack([as_doubles(vector.array) for vector in given]) if given else None
    if vectors is not None and size and not vectors.any(axis=0).all():
        raise ValueError("near_null_space has a vector of zeros")
    is_double = settings.precision == "double"
    return Recipe(settings.coarsening, vectors, settings.components, settings.sweeps, is_double)
