"""Generated problems with known solutions, for examples, tests and benchmarks.

>>> from gpmr_cy import GPMRSolver, gallery
>>> problem = gallery.oseen(8)
>>> GPMRSolver(problem.operator).solve(problem.b, problem.c).converged
True
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.sparse

from ._data.limits import check_count
from ._operators.block_operator import BlockOperator
from ._partition.splitting import partition
from ._types import Array

__all__ = [
    "NAMES",
    "Problem",
    "convection_diffusion",
    "helmholtz",
    "oseen",
    "partitioned",
    "problem",
    "quasi_definite",
    "red_black",
]


@dataclass(frozen=True, repr=False, eq=False)
class Problem:
    """``operator @ (x, y) = (b, c)``, with a standard normal solution."""

    operator: BlockOperator
    b: Array
    c: Array
    x: Array
    y: Array

    def __repr__(self) -> str:
        return f"Problem({self.operator!r})"


def _with_solution(op: BlockOperator, seed: int) -> Problem:
    m = op.block_sizes[0]
    z = np.random.default_rng(seed).standard_normal(op.shape[0])
    d = op @ z
    return Problem(op, d[:m], d[m:], z[:m], z[m:])


def _banded(shape: tuple[int, int], diagonals: dict[int, float]) -> Any:
    return sum(value * scipy.sparse.eye(*shape, k=k) for k, value in diagonals.items())


def _tridiagonal(size: int, wind: float, centre: float = 2) -> Any:
    return _banded((size, size), {-1: -1 - wind, 0: centre, 1: -1 + wind})


def _kronecker_sum(factors: list[Any]) -> Any:
    return scipy.sparse.csr_array(reduce(partial(scipy.sparse.kronsum, format="csr"), factors))


def _plus_identity(matrix: Any, multiple: complex) -> Any:
    return scipy.sparse.csr_array(matrix + multiple * scipy.sparse.identity(matrix.shape[0]))


def convection_diffusion(N: int, dim: int = 2) -> Any:
    """The matrix of central differences for convection and diffusion on an ``N**dim`` grid.

    It is the Kronecker sum over the axes ``a = 0, 1, ...`` of ``tridiag(-1-w, 2, -1+w)``,
    with ``w = 10 (1 - 0.3 a) / (N + 1)``.
    """
    check_count(N, "N", 2)
    check_count(dim, "dim", 1)
    return _kronecker_sum([_tridiagonal(N, 10 * (1 - 0.3 * a) / (N + 1)) for a in range(dim)])


def partitioned(N: int = 100, dim: int = 2, *, seed: int = 0) -> Problem:
    """`convection_diffusion`, bisected by METIS as in the paper."""
    return _with_solution(partition(convection_diffusion(N, dim), strategy="plain").operator, seed)


def red_black(N: int = 100, *, seed: int = 0) -> Problem:
    """``[I A; B I]``: ``convection_diffusion(N) + 0.1 I`` with a unit diagonal, split red-black."""
    C = convection_diffusion(N) / 4.1
    red = np.indices((N, N)).sum(axis=0).ravel() % 2 == 0
    return _with_solution(BlockOperator(C[red][:, ~red], C[~red][:, red]), seed)


def oseen(N: int = 32, viscosity: float = 0.05, *, seed: int = 0) -> Problem:
    """The saddle point ``[F G; G^T 0]`` of the Oseen equations on ``N x N`` staggered cells.

    The wind is ``(1, 0.5)``. One pressure is left out, which makes the system nonsingular.
    """
    check_count(N, "N", 2)
    winds = (0.5 / (N * viscosity), 0.25 / (N * viscosity))
    F = [
        _kronecker_sum([_tridiagonal(N - (a == axis), winds[a]) for a in range(2)])
        for axis in range(2)
    ]
    difference, identity = _banded((N - 1, N), {0: -1, 1: 1}), scipy.sparse.identity(N)
    G = scipy.sparse.vstack(
        [scipy.sparse.kron(identity, difference), scipy.sparse.kron(difference, identity)]
    ).tocsr()[:, 1:]
    M = viscosity * scipy.sparse.block_diag(F)
    return _with_solution(BlockOperator(G, G.T, M=M, mu=0), seed)


def helmholtz(
    N: int = 64, wavenumber: float = 20, damping: float = 0.1, *, seed: int = 0
) -> Problem:
    """Complex ``-Laplacian - wavenumber**2 (1 + damping i)`` on the unit square, cut in two."""
    check_count(N, "N", 2)
    shift = (wavenumber / (N + 1)) ** 2 * (1 + damping * 1j)
    C = _plus_identity(_kronecker_sum([_tridiagonal(N, 0)] * 2), -shift)
    return _with_solution(BlockOperator.from_matrix(C, N * (N // 2)), seed)


def quasi_definite(m: int = 600, n: int = 400, *, seed: int = 0) -> Problem:
    """``[I A; A^T -I]``, where `A` is random with about five entries a row."""
    check_count(m, "m", 1)
    check_count(n, "n", 1)
    rng = np.random.default_rng([seed, 1])
    where = np.repeat(np.arange(m), 5), rng.integers(n, size=5 * m)
    A = scipy.sparse.csr_array((rng.standard_normal(5 * m), where), (m, n))
    return _with_solution(BlockOperator(A, A.T, mu=-1), seed)


_PROBLEMS: dict[str, Callable[[], Problem]] = {
    "partitioned-2d": partial(partitioned, 700, 2),
    "partitioned-3d": partial(partitioned, 40, 3),
    "operator-large": partial(red_black, 700),
    "operator-small": partial(red_black, 100),
    "oseen": oseen,
    "helmholtz": helmholtz,
    "quasi-definite": quasi_definite,
}

NAMES = tuple(_PROBLEMS)
"""The names that `problem` knows. The first four are the benchmark problems."""


def problem(name: str) -> Problem:
    """The problem with one of the `NAMES`, at its standard size."""
    if name not in _PROBLEMS:
        raise ValueError(f"name must be one of {', '.join(NAMES)}, not {name!r}")
    return _PROBLEMS[name]()
