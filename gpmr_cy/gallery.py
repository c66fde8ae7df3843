"""Generated problems with known solutions, for examples, tests and benchmarks.

>>> from gpmr_cy import GPMRSolver, gallery
>>> problem = gallery.oseen(8)
>>> GPMRSolver(problem.operator).solve(problem.b, problem.c).converged
True
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
import scipy.sparse

from ._data.limits import check_count
from ._operators.block_operator import BlockOperator
from ._strategy.splitting import partition
from ._types import Array

__all__ = [
    "NAMES",
    "Problem",
    "biot",
    "cahn_hilliard",
    "control",
    "convection_diffusion",
    "darcy",
    "helmholtz",
    "oseen",
    "partitioned",
    "problem",
    "quasi_definite",
    "red_black",
    "stokes",
    "thermoelastic",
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


def _banded(shape: tuple[int, int], diagonals: dict[int, complex]) -> Any:
    values = np.outer(list(diagonals.values()), np.ones(shape[1]))
    return scipy.sparse.dia_array((values, list(diagonals)), shape).tocsr()


def _tridiagonal(size: int, wind: float, centre: float = 2) -> Any:
    return _banded((size, size), {-1: -1 - wind, 0: centre, 1: -1 + wind})


def _kronecker_sum(factors: list[Any]) -> Any:
    return scipy.sparse.csr_array(reduce(partial(scipy.sparse.kronsum, format="csr"), factors))


def _plus_identity(matrix: Any, multiple: complex) -> Any:
    return scipy.sparse.csr_array(matrix + _banded(matrix.shape, {0: multiple}))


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


def _staggered(N: int, dim: int, winds: Sequence[float] = (0, 0, 0)) -> tuple[Any, Any]:
    """For velocities on the inner faces of ``N**dim`` cells: the Laplacian, and the gradient."""
    check_count(N, "N", 2)
    check_count(dim, "dim", 1)
    difference, identity = _banded((N - 1, N), {0: -1, 1: 1}), _banded((N, N), {0: 1})
    laplacians, gradients = [], []
    for axis in range(dim):
        laplacians.append(
            _kronecker_sum([_tridiagonal(N - (a == axis), winds[a % 3]) for a in range(dim)])
        )
        factors = [difference if a == axis else identity for a in reversed(range(dim))]
        gradients.append(reduce(partial(scipy.sparse.kron, format="csr"), factors))
    stacked = scipy.sparse.block_diag(laplacians), scipy.sparse.vstack(gradients)
    return scipy.sparse.csr_array(stacked[0]), scipy.sparse.csr_array(stacked[1])


def _cell_laplacian(N: int, dim: int) -> Any:
    return _kronecker_sum([_tridiagonal(N, 0)] * dim)


def oseen(N: int = 32, viscosity: float = 0.05, *, seed: int = 0) -> Problem:
    """The saddle point ``[F G; G^T 0]`` of the Oseen equations on ``N x N`` staggered cells.

    The wind is ``(1, 0.5)``. One pressure is left out, which makes the system nonsingular.
    """
    check_count(N, "N", 2)
    F, G = _staggered(N, 2, (0.5 / (N * viscosity), 0.25 / (N * viscosity)))
    return _with_solution(BlockOperator(G[:, 1:], G[:, 1:].T, M=viscosity * F, mu=0), seed)


def stokes(N: int = 32, dim: int = 2, *, seed: int = 0) -> Problem:
    """Enclosed Stokes flow ``[L G; G^T 0]`` on ``N**dim`` staggered cells.

    A constant pressure is its `null_space`, and the pressure of the solution has mean zero.
    """
    L, G = _staggered(N, dim)
    constant = np.append(np.zeros(L.shape[0]), np.ones(N**dim))
    problem = _with_solution(BlockOperator(G, G.T, L, 0, null_space=constant), seed)
    return replace(problem, y=problem.y - problem.y.mean())


def darcy(N: int = 32, dim: int = 2, contrast: float = 1e4, *, seed: int = 0) -> Problem:
    """Mixed Darcy flow ``[Q G; G^T 0]`` on ``N**dim`` staggered cells, less one pressure.

    `Q` is a mass matrix, weighted by a resistance that varies smoothly by the factor `contrast`.
    """
    L, G = _staggered(N, dim)
    places = np.indices((N,) * dim).reshape(dim, -1) / N
    waves = abs(G) @ np.sin(9 * places).prod(axis=0) / 2
    roots = scipy.sparse.dia_array((contrast ** (waves / 4), 0), L.shape)
    Q = roots @ _plus_identity(abs(L), 2 * dim) @ roots / (6 * dim)
    return _with_solution(BlockOperator(G[:, 1:], G[:, 1:].T, Q, 0), seed)


def biot(N: int = 32, dim: int = 2, permeability: float = 1e-3, *, seed: int = 0) -> Problem:
    """A step of poroelasticity on ``N**dim`` staggered cells, for displacements and pressures."""
    L, G = _staggered(N, dim)
    storage = _plus_identity(permeability * _cell_laplacian(N, dim), 0.02)
    return _with_solution(BlockOperator(G, -G.T, L + 2 * G @ G.T, storage), seed)


def thermoelastic(N: int = 32, dim: int = 2, *, seed: int = 0) -> Problem:
    """A step of thermoelasticity on ``N**dim`` staggered cells: two fields, weakly coupled."""
    L, G = _staggered(N, dim)
    heat = _plus_identity(_cell_laplacian(N, dim), 0.05)
    return _with_solution(BlockOperator(0.1 * G, -0.1 * G.T, L + 2 * G @ G.T, heat), seed)


def control(N: int = 32, penalty: float = 1e-4, *, seed: int = 0) -> Problem:
    """The state and the adjoint of a control problem for `convection_diffusion`."""
    L = convection_diffusion(N)
    Q = _banded(L.shape, {0: (N + 1.0) ** -2})
    return _with_solution(BlockOperator(-Q / penalty, Q, L, L.T), seed)


def cahn_hilliard(N: int = 32, step: float = 5e-6, *, seed: int = 0) -> Problem:
    """A Newton step for a concentration and its chemical potential, on ``N x N`` cells.

    The blocks are multiples of the identity, so the couplings are all that matters.
    """
    _, G = _staggered(N, 2)
    L, identity = N**2 * G.T @ G, _banded((N**2, N**2), {0: 1.0})
    c = 0.63 + 0.3 * np.sin(40 * np.indices((N, N)) / N).prod(axis=0).ravel()
    well = scipy.sparse.dia_array((200 * (1 - 6 * c + 6 * c**2), 0), L.shape)
    return _with_solution(BlockOperator(step * L / 2, -well - L / 100, identity, identity), seed)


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
    "stokes-2d": partial(stokes, 200, 2),
    "stokes-3d": partial(stokes, 32, 3),
    "darcy": partial(darcy, 200),
    "biot-2d": partial(biot, 200, 2),
    "biot-3d": partial(biot, 24, 3),
    "thermoelastic-3d": partial(thermoelastic, 24, 3),
    "control": partial(control, 200),
    "cahn-hilliard": partial(cahn_hilliard, 200),
}

NAMES = tuple(_PROBLEMS)
"""The names that `problem` knows. The first four are the benchmark problems."""


def problem(name: str) -> Problem:
    """The problem with one of the `NAMES`, at its standard size."""
    if name not in _PROBLEMS:
        raise ValueError(f"name must be one of {', '.join(NAMES)}, not {name!r}")
    return _PROBLEMS[name]()
