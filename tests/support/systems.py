"""Small systems, and independent answers for them by dense linear algebra."""

import os
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse

from gpmr_cy import ConvergenceWarning

ROOT = Path(__file__).resolve().parents[2]
SHARED = Path(os.environ.get("GPMR_CY_DATA", ROOT.parent / "shared"))
DTYPES = [np.float32, np.float64, np.complex64, np.complex128]
PAPER = {"rtol": 1e-10, "atol": 1e-12}
TARGETS = {
    "cpu": (),
    "multiprecision-packed": (),
    "multiprecision-objects": (),
    "mpi": (),
    "numpy": (),
    "cuda-emulated": (),
    "cuda-device": pytest.mark.gpu,
}
"""The backends of the `target` fixture, with their marks."""

S_A = np.array([[1.0, 2], [0, 1], [1, 0]])
S_B = np.array([[1.0, 0, 2], [0, 3, 1]])
S_b, S_c = np.array([4.0, 2, 2]), np.array([4.0, 5])


def shared(relative):
    if not (path := SHARED / relative).exists():
        pytest.skip("set GPMR_CY_DATA to a folder of matrices; see docs/installing.md")
    return path


def host(array):
    """Any backend's array as NumPy doubles."""
    array = array.get() if hasattr(array, "get") else np.asarray(array)
    is_complex = array.dtype.kind == "c" or any(type(v).__name__ == "mpc" for v in array.flat)
    return array.astype(complex if is_complex else float)


def stacked(pair):
    return np.concatenate([host(half) for half in pair])


def normal(rng, shape, dtype=float):
    values = rng.standard_normal(shape)
    if np.dtype(dtype).kind == "c":
        values = values + 1j * rng.standard_normal(shape)
    return values.astype(dtype)


def random_system(seed, m, n, dtype=float, coupling=0.4):
    """`A, B, b, c`, such that `[I A; B I]` is well conditioned."""
    rng = np.random.default_rng(seed)
    scale = np.dtype(dtype).type(coupling / (m**0.5 + n**0.5))
    A, B = scale * normal(rng, (m, n), dtype), scale * normal(rng, (n, m), dtype)
    return A, B, normal(rng, m, dtype), normal(rng, n, dtype)


def dominant(seed, size, dtype=float):
    """A well-conditioned diagonal block."""
    return (
        2 * np.eye(size) + normal(np.random.default_rng(seed), (size, size), dtype) / size
    ).astype(dtype)


def dense(A, B, M=None, N=None, lam=1, mu=1):
    A, B = (X.toarray() if scipy.sparse.issparse(X) else np.asarray(X) for X in (A, B))
    M, N = (np.eye(len(X)) if D is None else D for X, D in ((A, M), (B, N)))
    return np.block([[lam * M, A], [B, mu * N]]) * np.float64(1)


def krylov_basis(K, start, steps):
    """An orthonormal basis of the block Krylov space, from its definition."""
    Q = scipy.linalg.orth(start)
    for _ in range(steps - 1):
        Q = scipy.linalg.orth(np.hstack([Q, K @ Q]), rcond=1e-11)
    return Q


def search_space(K, b, c, steps):
    halves = [host(v)[:, None] / (np.linalg.norm(v) or 1) for v in (b, c)]
    return krylov_basis(K, scipy.linalg.block_diag(*halves), steps)


def minimiser(K, d, Q):
    return Q @ np.linalg.lstsq(K @ Q, d, rcond=None)[0]


def relative_residual(K, result, d):
    return np.linalg.norm(d - K @ stacked(result)) / np.linalg.norm(d)


def quietly(solver, *vectors, **guess):
    """The result, converged or not."""
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return solver.solve(*vectors, **guess)


def iterates(solver_type, op, b, c, **options):
    """The result, and the iterate after each step."""
    seen = []
    solver = solver_type(
        op, callback=lambda state: seen.append(stacked(state.solution())), **options
    )
    return solver.solve(b, c), seen


def fgmres_steps(K, precondition, d, rtol):
    """The steps that textbook right-preconditioned flexible GMRES takes."""
    V, H = [d / np.linalg.norm(d)], np.zeros((401, 400))
    for k in range(400):
        w = K @ precondition(V[k])
        for i, v in [*enumerate(V)] * 2:
            H[i, k] += (h := v @ w)
            w = w - h * v
        H[k + 1, k] = np.linalg.norm(w)
        V.append(w / H[k + 1, k])
        if abs(np.linalg.qr(H[: k + 2, : k + 1], "complete")[0][0, -1]) <= rtol:
            return k + 1
    raise AssertionError("flexible GMRES did not converge")
