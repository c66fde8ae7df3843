"""Small coupled problems by finite differences on a square, and answers to compare with."""

import functools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy.sparse as sp
from sparse_matrices import diagonal

from gpmr_cy import BlockOperator


def _difference(n):
    """From the `n` inner faces of a row of cells to the `n + 1` cells."""
    return sp.csr_array(np.eye(n + 1, n) - np.eye(n + 1, n, k=-1))


def _laplacian(rows, columns):
    return sp.kronsum(*(_difference(n).T @ _difference(n) for n in (columns, rows)))


def staggered(n):
    """On `n x n` cells in a closed box: the vector Laplacian, and the divergence."""
    D, same = _difference(n - 1), sp.csr_array(np.eye(n))
    L = sp.block_diag([_laplacian(n, n - 1), _laplacian(n - 1, n)])
    return sp.csr_array(L), sp.csr_array(sp.hstack([sp.kron(same, D), sp.kron(D, same)]))


def joined(M, A, B, N):
    N = sp.csr_array((B.shape[0], B.shape[0])) if N is None else N
    return sp.csr_array(sp.vstack([sp.hstack([M, A]), sp.hstack([B, N])])), M.shape[0]


def enclosed_flow(n):
    """A constant pressure is its null space."""
    L, D = staggered(n)
    return joined(L, D.T, D, None)


def _blocks(name, n):
    (L, D), cells = staggered(n), diagonal(np.ones(n * n))
    elastic, diffusion, open_D = L + 2 * D.T @ D, _laplacian(n, n), D[1:]
    permeability = 30 ** np.sin(0.1 * np.arange(L.shape[0]))
    return {
        "stokes": (L, open_D.T, open_D, None),
        "darcy": (diagonal(permeability), open_D.T, open_D, None),
        "biot": (elastic, D.T, D, -0.02 * cells - 0.01 * diffusion),
        "thermoelastic": (elastic, -0.3 * D.T, 0.3 * D, cells + 0.2 * diffusion),
        "control": (diffusion, -0.8 * cells, 0.8 * cells, diffusion),
    }[name]


NAMES = ["biot", "control", "thermoelastic", "stokes", "darcy"]


@dataclass(frozen=True)
class Coupled:
    """`K z = d`, whose first `m` unknowns are one field."""

    K: sp.csr_array
    m: int
    z: np.ndarray

    @property
    def d(self):
        return self.K @ self.z

    @property
    def halves(self):
        return np.split(self.d, [self.m])

    @property
    def blocks(self):
        """`A, B, M, N`."""
        K, m = self.K, self.m
        return K[:m, m:], K[m:, :m], K[:m, :m], K[m:, m:]

    @property
    def operator(self):
        return BlockOperator(*self.blocks)

    def per_field(self, first, second):
        return np.where(np.arange(len(self.z)) < self.m, first, second)

    def scaled(self, rows, unknowns=1.0):
        """The same problem, with its rows and its unknowns multiplied."""
        rows, unknowns = (np.broadcast_to(scale, self.z.shape) for scale in (rows, unknowns))
        K = sp.csr_array(diagonal(rows) @ self.K @ diagonal(1 / unknowns))
        return Coupled(K, self.m, self.z * unknowns)

    def in_units(self, rows, unknowns):
        """With those of the second field multiplied."""
        return self.scaled(self.per_field(1.0, rows), self.per_field(1.0, unknowns))

    def errors(self, z):
        """The relative error of each field."""
        pairs = zip(np.split(z - self.z, [self.m]), np.split(self.z, [self.m]), strict=True)
        return np.array([np.linalg.norm(error) / np.linalg.norm(exact) for error, exact in pairs])


@functools.cache
def coupled(name, n=12):
    """In balanced units: the entries and both fields are of order one."""
    K, m = joined(*_blocks(name, n))
    return Coupled(K, m, np.random.default_rng(0).standard_normal(K.shape[0]))


def exact_residual_norm(K, z, d):
    """In rational arithmetic, rounded only at the end."""

    def parts(value):
        return [Fraction(*map(int, part.as_integer_ratio())) for part in (value.real, value.imag)]

    total, unknowns = 0, list(map(parts, z.tolist()))
    for row, given in zip(K.tolist(), d.tolist(), strict=True):
        real, imag = parts(given)
        for (a, b), (x, y) in zip(map(parts, row), unknowns, strict=True):
            real, imag = real - (a * x - b * y), imag - (a * y + b * x)
        total += real**2 + imag**2
    return float(total) ** 0.5
