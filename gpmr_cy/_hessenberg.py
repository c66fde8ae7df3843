"""The orthogonal Hessenberg process on its own."""

from typing import Any

import numpy as np

from ._backends import Backend, NonFiniteError
from ._methods.process import Process
from ._operators.block_operator import BlockOperator
from ._solver.options import check_count
from ._solver.solvers import GPMRSolver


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
    check_count("None" if k is None else k, "k", 0)
    solver = GPMRSolver(BlockOperator(A, B), precision=precision, backend=backend)

    def reduce(backend: Backend, vectors: dict[str, Any]) -> tuple[Any, Any, Any, Any]:
        system = solver.op._bind(backend, on_interface=False)
        process = Process(backend, system.sizes, lookahead=False)
        process.start((system.A, system.B), (vectors["b"], vectors["c"]), k)
        for step in range(k):
            if process.ends_after(step):
                break
            process.step(step)
        V, U = (
            _columns(backend, [basis[j] for j in range(basis.size)], size)
            for basis, size in zip(process.bases, system.sizes, strict=True)
        )
        H, F = (_stacked(process.columns[i], process.bases[i].size, backend) for i in range(2))
        return V, U, H, F

    try:
        return solver._on_backend(reduce, {"b": b, "c": c})
    except NonFiniteError:
        raise ValueError("A or B produced NaN or infinity") from None


def _stacked(columns: list[Any], rows: int, backend: Backend) -> Any:
    matrix = backend.small_zeros((rows, len(columns)))
    for j, column in enumerate(columns):
        matrix[: len(column), j] = column
    return matrix


def _columns(backend: Backend, vectors: list[Any], size: int) -> Any:
    columns = [backend.export(vector) for vector in vectors or [backend.zeros(size)]]
    return np.stack(columns, axis=1)[:, : len(vectors)]
