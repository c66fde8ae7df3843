"""The orthogonal Hessenberg process on its own."""

from typing import Any

import numpy as np

from ._backends import Backend, Basis, NonFiniteError
from ._data.arrays import as_doubles
from ._data.limits import check_count
from ._data.precision import for_user
from ._methods.process import Process
from ._operators.block_operator import BlockOperator, setup_of
from ._operators.demand import loaded, on_backend
from ._operators.system import System
from ._solver.columns import Column
from ._solver.options import Options
from ._types import Array


def hessenberg(
    A: Any,
    B: Any,
    b: Any,
    c: Any,
    k: int,
    *,
    precision: str | int | None = None,
    backend: str = "auto",
) -> tuple[Any, Any, Any, Any]:
    """Run `k` steps of the orthogonal Hessenberg reduction of `A` and `B`.

    Parameters
    ----------
    A, B : sparse matrix, array or operator
        Of shapes ``(m, n)`` and ``(n, m)``.
    b, c : array_like
        The directions of the first columns of `V` and `U`.
    k : int
        The number of steps.
    precision, backend
        As for `GPMRSolver`.

    Returns
    -------
    V, U : array
        ``k + 1`` orthonormal columns each.
    H, F : array
        Upper Hessenberg, of shape ``(k + 1, k)``, with ``A @ U[:, :k] = V @ H`` and
        ``B @ V[:, :k] = U @ F``.

    Notes
    -----
    A side that breaks down, or starts from zero, gains no vector, so the matrices may be
    smaller. The relations then hold with ``H.shape[1]`` and ``F.shape[1]`` in place of `k`.

    Examples
    --------
    >>> import numpy as np
    >>> from gpmr_cy import hessenberg
    >>> A, B = np.random.default_rng(0).normal(size=(2, 9, 9))
    >>> V, U, H, F = hessenberg(A, B, np.ones(9), np.ones(9), 4)
    >>> np.allclose(A @ U[:, :4], V @ H), np.allclose(B @ V[:, :4], U @ F)
    (True, True)
    """
    H, F, V, U = _reduce(A, B, b, c, k, precision, backend, with_bases=True)
    return V, U, H, F


def singular_value_estimates(
    A: Any, B: Any, k: int = 30, *, b: Any = None, c: Any = None
) -> tuple[Array, Array]:
    """Estimate the singular values of `A` and of `B` by `k` steps of `hessenberg`.

    They are those of `H` and `F`. Each is a lower bound on the singular value of the same rank,
    and exact once the bases span the spaces. The largest settle first, and quickly if `B` is
    close to the conjugate transpose of `A`. `b` and `c` are random by default.

    Returns
    -------
    of_A, of_B : array
        In double precision, largest first.

    Examples
    --------
    >>> from gpmr_cy import singular_value_estimates
    >>> A = [[3, 0], [0, 1], [0, 0]]
    >>> singular_value_estimates(A, [[3, 0, 0], [0, 1, 0]])[0].round(6)
    array([3., 1.])
    """
    m, n = BlockOperator(A, B).block_sizes
    random = np.random.default_rng(0).integers(-(2**20), 2**20, m + n)
    b, c = random[:m] if b is None else b, random[m:] if c is None else c
    H, F = _reduce(A, B, b, c, k, None, "auto", with_bases=False)
    of_A, of_B = (
        np.linalg.svd(as_doubles(X), compute_uv=False) if X.size else np.zeros(0) for X in (H, F)
    )
    return of_A, of_B


def _reduce(
    A: Any, B: Any, b: Any, c: Any, k: int, precision: Any, backend: str, with_bases: bool
) -> list[Any]:
    check_count("None" if k is None else k, "k", 0)
    setup = setup_of(BlockOperator(A, B))
    inputs = Column.checked(setup.sizes, b, c).inputs

    def task(backend: Backend) -> list[Any]:
        system = System(setup, backend)
        process = Process(backend, system.sizes, in_blocks=False)
        process.start((system.A, system.B), loaded(backend, inputs), k)
        for step in range(k):
            if process.ends_after(step):
                break
            process.step(step)
        small = [_stacked(process.columns[i], process.bases[i].size, backend) for i in range(2)]
        bases = [_columns(backend, basis) for basis in process.bases if with_bases]
        return [for_user(matrix, backend.precision) for matrix in small + bases]

    try:
        return on_backend(setup, inputs, Options(precision=precision, backend=backend).demand, task)
    except NonFiniteError:
        raise ValueError("A or B produced NaN or infinity") from None


def _stacked(columns: list[Any], rows: int, backend: Backend) -> Any:
    matrix = backend.small_zeros((rows, len(columns)))
    for j, column in enumerate(columns):
        matrix[: len(column), j] = column
    return matrix


def _columns(backend: Backend, basis: Basis) -> Any:
    vectors = [basis[j] for j in range(basis.size)] or [backend.zeros(basis.length)]
    return np.stack(list(map(backend.export, vectors)), axis=1)[:, : basis.size]
