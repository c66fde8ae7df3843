"""Finite-element blocks and systems, by scikit-fem."""

import functools

import numpy as np
import pytest
import scipy.sparse as sp


def _basis(n, dim, order, vector, jitter=0):
    skfem = pytest.importorskip("skfem")
    mesh = (skfem.MeshTri, skfem.MeshTet)[dim - 2].init_tensor(*[np.linspace(0, 1, n + 1)] * dim)
    shifts = np.random.default_rng(0).uniform(-jitter, jitter, mesh.p.shape) / n
    mesh = type(mesh)(mesh.p + shifts * (mesh.p % 1 > 0), mesh.t)
    element = getattr(skfem, f"Element{('Tri', 'Tet')[dim - 2]}P{order}")()
    return skfem.Basis(mesh, skfem.ElementVector(element) if vector else element, intorder=2)


def _inside(matrix, free):
    return sp.csr_array(matrix)[free][:, free]


@functools.cache
def diffusion(n, dim=2, order=2, vector=False):
    basis = _basis(n, dim, order, vector)
    from skfem.models import poisson

    form = poisson.vector_laplace if vector else poisson.laplace
    return _inside(form.assemble(basis), basis.complement_dofs(basis.get_dofs()))


@functools.cache
def solid(n, dim=3, order=1, rollers=False, contrast=1):
    """The matrix of a body on a distorted mesh, with stiff inclusions; and its coordinates."""
    basis = _basis(n, dim, order, True, jitter=0.2)
    from skfem import BilinearForm
    from skfem.helpers import ddot, div, sym_grad

    centres = basis.mesh.p[:, basis.mesh.t].mean(axis=1)
    stiffness = np.where((abs(centres % 0.5 - 0.25) < 0.13).all(axis=0), contrast, 1)[:, np.newaxis]
    form = BilinearForm(
        lambda u, v, _: stiffness * (2 * ddot(sym_grad(u), sym_grad(v)) + 1.5 * div(u) * div(v))
    )
    places, axis = basis.doflocs, np.arange(basis.N) % dim
    free = np.flatnonzero((places[axis, np.arange(basis.N)] if rollers else places[0]) > 0)
    return _inside(form.assemble(basis), free), places.T[free]


@functools.cache
def elasticity(n, dim=2, order=1, rollers=False, jitter=0):
    """The matrix of a body that is clamped on one side or on rollers, and its rigid motions."""
    basis = _basis(n, dim, order, True, jitter)
    from skfem.models.elasticity import linear_elasticity

    places, axis = basis.doflocs, np.arange(basis.N) % dim
    free = np.flatnonzero((places[axis, np.arange(basis.N)] if rollers else places[0]) > 0)
    turns = [
        (axis == a) * places[b] - (axis == b) * places[a] for a in range(dim) for b in range(a)
    ]
    motions = np.column_stack([*(1.0 * (axis == a) for a in range(dim)), *turns])
    return _inside(linear_elasticity(1.5, 1).assemble(basis), free), motions[free]
