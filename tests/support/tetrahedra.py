"""Coupled problems on a distorted mesh of the unit cube, with physical loads, by scikit-fem."""

import functools
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse as sp
from elements import solid
from sparse_matrices import canonical, diagonal, table

from gpmr_cy import MatrixSolver


@dataclass(frozen=True)
class System:
    K: sp.csr_array
    load: np.ndarray
    sizes: tuple
    points: np.ndarray | None = None

    def solver(self, **options):
        options = {"fields": self.sizes, "coordinates": self.points, "rtol": 1e-8} | options
        return MatrixSolver(self.K, **options)

    @functools.cached_property
    def exact(self):
        """By SuperLU, after scaling and with a step of refinement; or where that takes half a
        minute, by our own factors."""
        if len(self.load) > 5000:
            return MatrixSolver(self.K, solves=["lu"], rtol=1e-11) @ self.load
        scales = diagonal(abs(self.K).max(axis=1).toarray().ravel() ** -0.5)
        factors = sp.linalg.splu(sp.csc_array(scales @ self.K @ scales), "MMD_AT_PLUS_A", 0.001)
        z = scales @ factors.solve(scales @ self.load)
        return z + scales @ factors.solve(scales @ (self.load - self.K @ z))

    def errors(self, z):
        ends = np.cumsum(self.sizes)[:-1]
        pairs = zip(np.split(z, ends), np.split(self.exact, ends), strict=True)
        return [np.linalg.norm(found - true) / np.linalg.norm(true) for found, true in pairs]


def system(rows, load, points=None):
    sizes = tuple(next(X for X in row if X is not None).shape[0] for row in rows)
    return System(
        canonical(table(rows)), np.append(load, np.zeros(sum(sizes) - len(load))), sizes, points
    )


@functools.cache
def basis(n, element):
    skfem = pytest.importorskip("skfem")
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, n + 1)] * 3)
    shifts = np.random.default_rng(0).uniform(-0.15, 0.15, mesh.p.shape) / n
    order = np.random.default_rng(1).permutation(mesh.p.shape[1]) if element == "N0" else None
    points, cells = mesh.p + shifts * (mesh.p % 1 > 0), mesh.t
    if order is not None:  # the edges then point either way, as a mesh generator leaves them
        points, cells = points[:, order], np.argsort(order)[cells]
    kind = getattr(skfem, f"ElementTet{element}")()
    return skfem.Basis(
        skfem.MeshTet(points.copy(), cells.copy()), kind, intorder=4 if element == "P2" else 2
    )


def assembled(form, *bases):
    from skfem import BilinearForm

    return sp.csr_array(BilinearForm(form).assemble(*bases))


def mass(u, v, _):
    return u * v


def stiffness(u, v, _):
    return (u.grad * v.grad).sum(axis=0)


@functools.cache
def flow(n, viscosity=1.0, drag=0.0, depth=1.0, wind=0.0):
    """Taylor-Hood elements with an open top, a `drag` up to that `depth`, and a vortex."""
    u = basis(n, "P2")
    p, free = (
        u.with_element(basis(1, "P1").elem),
        np.flatnonzero((u.doflocs[2] > 0) & (u.doflocs[:2] % 1 > 0).all(axis=0)),
    )

    def momentum(a, v, w):
        x, _, z = np.pi * w.x
        along = np.sin(x) * np.cos(z) * a.grad[0] - np.cos(x) * np.sin(z) * a.grad[2]
        return viscosity * stiffness(a, v, w) + (drag * (w.x[2] < depth) * a + wind * along) * v

    M = sp.block_diag([assembled(momentum, u)[free][:, free]] * 3)
    B = sp.hstack([assembled(lambda a, q, _, k=k: -a.grad[k] * q, u, p)[:, free] for k in range(3)])
    B = sp.csr_array(B)[np.flatnonzero(abs(B) @ np.ones(B.shape[1]))]
    x, y, z = u.doflocs
    force = [(assembled(mass, u) @ f)[free] for f in (z - y, x, x * y)]
    points = np.vstack([*[u.doflocs.T[free]] * 3, np.full((B.shape[0], 3), np.nan)])
    return system([[M, B.T], [B, None]], np.concatenate(force), points)


@functools.cache
def on_one_mesh(name, n):
    nodes = basis(n, "P1")
    Q, L = assembled(mass, nodes), assembled(stiffness, nodes)
    bump = Q @ np.exp(-20 * ((nodes.doflocs - 0.4) ** 2).sum(axis=0))
    rows = {
        "phase field": [[Q, 1e-3 * L], [-2 * Q - 4e-3 * L, Q]],
        "control": [[Q, L + Q], [L + Q, -1e6 * Q]],
    }
    return system(rows[name], bump)


@functools.cache
def tied(n):
    """Two cubes in a row. The second is held only by constraints on the face between them."""
    clamped, points = solid(n)
    u = basis(n, "P1").with_element(pytest.importorskip("skfem").ElementVector(basis(1, "P1").elem))
    from skfem.models.elasticity import linear_elasticity

    free, places = sp.csr_array(linear_elasticity(1.5, 1).assemble(u)), u.doflocs.T
    own, other = np.flatnonzero(points[:, 0] == 1), np.flatnonzero(places[:, 0] == 0)
    left, right = (diagonal(np.ones(X.shape[0]))[at] for X, at in ((clamped, own), (free, other)))
    rows = [[clamped, None, left.T], [None, free, -right.T], [left, -right, None]]
    weight = np.r_[np.zeros(len(points)), -1.0 * (np.arange(len(places)) % 3 == 2)]
    return system(
        rows, weight, np.vstack([points, places + np.eye(3)[0], np.full((len(own), 3), np.nan)])
    )


@functools.cache
def edges(n):
    """Curl-curl, the mass matrix and the gradient on the inner edges; the vertices; and a load."""
    space = basis(n, "N0")
    mesh, free = space.mesh, space.complement_dofs(space.get_dofs())
    curl = assembled(lambda u, v, _: (u.curl * v.curl).sum(axis=0), space)[free][:, free]
    Q = assembled(lambda u, v, _: (u * v).sum(axis=0), space)[free][:, free]
    entries = (
        np.tile([-1.0, 1], len(free)),
        mesh.edges.T[free].ravel(),
        2 * np.arange(len(free) + 1),
    )
    G, (x, y, z) = sp.csr_array(entries, (len(free), mesh.p.shape[1])), mesh.p
    current = sum((G @ along) * (abs(G) @ f) for along, f in ((x, y * z), (y, x * x), (z, z - x)))
    return curl, Q, G, mesh.p.T, Q @ current
