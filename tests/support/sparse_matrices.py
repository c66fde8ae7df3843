"""Random and structured blocks for the tests of the factors."""

import numpy as np
import scipy.sparse
from systems import normal

from gpmr_cy import BlockOperator

KINDS = ["general", "symmetric pattern", "symmetric", "hermitian"]


def sparse(seed, n, density, dtype=float, kind="general"):
    """As a dense array."""
    rng = np.random.default_rng(seed)
    pattern = rng.random((n, n)) < density
    X = normal(rng, (n, n), dtype) * (pattern | pattern.T if kind in KINDS[1:2] else pattern)
    return {"symmetric": X + X.T, "hermitian": X + X.conj().T}.get(kind, X)


def diagonal(values):
    return scipy.sparse.dia_array(([1.0 * values], [0]), (len(values), len(values))).tocsr()


def identity(size):
    return diagonal(np.ones(size))


def table(rows):
    """One matrix from rows of blocks, with None for a zero one."""
    heights, widths = (
        [next(X for X in line if X is not None).shape[axis] for line in lines]
        for axis, lines in enumerate((rows, zip(*rows, strict=True)))
    )
    filled = (
        [
            scipy.sparse.csr_array((m, n)) if X is None else X
            for X, n in zip(row, widths, strict=True)
        ]
        for row, m in zip(rows, heights, strict=True)
    )
    return scipy.sparse.csr_array(scipy.sparse.vstack([scipy.sparse.hstack(row) for row in filled]))


def kkt(H, A, N=None):
    """`[H A^H; A N]`, where None is zero."""
    N = scipy.sparse.csr_array(2 * A.shape[:1]) if N is None else N
    rows = [scipy.sparse.hstack(row) for row in ([H, A.conj().T], [A, N])]
    return canonical(scipy.sparse.vstack(rows))


def scattered(m, n, a_row, seed=0):
    """With about so many entries a row, between zero and one."""
    rng, count = np.random.default_rng(seed), int(a_row * m)
    places = rng.integers(0, m, count), rng.integers(0, n, count)
    return scipy.sparse.csr_array((rng.random(count), places), (m, n))


def constraints(m, n):
    """Of full rank."""
    return canonical(identity(n)[:m] + 0.3 * scattered(m, n, 3))


def canonical(matrix):
    matrix = scipy.sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def laplacian(k, dim=2, shift=0):
    whole = line = canonical(2 * np.eye(k) - np.eye(k, k=1) - np.eye(k, k=-1))
    for _ in range(dim - 1):
        whole = scipy.sparse.kronsum(whole, line)
    return canonical(whole + shift * identity(k**dim))


def staggered_flow(k):
    """Stokes on a closed square, with one pressure left out to make it nonsingular."""
    line, eye, kron = laplacian(k, 1), identity, scipy.sparse.kron
    jump = canonical(np.diff(np.eye(k), axis=0))
    faces = [scipy.sparse.kronsum(*pair) for pair in ((line[1:, 1:], line), (line, line[1:, 1:]))]
    G = scipy.sparse.vstack([kron(eye(k), jump), kron(jump, eye(k))]).tocsr()[:, 1:]
    return canonical(BlockOperator(G, G.T, scipy.sparse.block_diag(faces), 0).assemble())


def backward_error(matrix, solve):
    b = normal(np.random.default_rng(1), matrix.shape[0], complex)
    x = solve(b)
    return abs(matrix @ x - b).max() / (abs(matrix) @ abs(x) + abs(b)).max()
