"""Graphs that are not meshes, on which work tends to run away. Each has about `size` unknowns."""

from typing import Any

import numpy as np
import scipy.sparse


def _diagonal(values: Any) -> Any:
    return scipy.sparse.dia_array(([values], [0]), (len(values), len(values)))


def _laplacian(ends: Any, others: Any, weights: Any, size: int, leak: float) -> Any:
    """Of the graph with these edges, where each node also leaks to the ground."""
    edges = scipy.sparse.csr_array((weights * (ends != others), (ends, others)), (size, size))
    edges = edges + edges.T
    return scipy.sparse.csr_array(_diagonal(edges @ np.ones(size) + leak) - edges)


def _saddle_point(hessian: Any, constraints: Any, shift: float) -> Any:
    corner = _diagonal(np.full(constraints.shape[0], -shift))
    rows = [hessian, constraints.T], [constraints, corner]
    return scipy.sparse.csr_array(scipy.sparse.vstack(list(map(scipy.sparse.hstack, rows))))


def hub(size: int, rng: np.random.Generator) -> Any:
    """A plane mesh, with one more node that is tied weakly to all the others."""
    side = round(size**0.5)
    grid, nodes = np.arange(side**2).reshape(side, side), side**2 + 1
    ends = np.concatenate([grid[1:].ravel(), grid[:, 1:].ravel(), grid.ravel()])
    others = np.concatenate([grid[:-1].ravel(), grid[:, :-1].ravel(), np.full(side**2, side**2)])
    weights = np.where(others == side**2, 0.01, 1)
    shift = rng.integers(nodes)  # so that the hub may have any number
    return _laplacian((ends + shift) % nodes, (others + shift) % nodes, weights, nodes, 1e-5)


def stars(size: int, rng: np.random.Generator) -> Any:
    """A ring of nodes, each of which is also tied to one of five centres."""
    ring = np.arange(5, size)
    ends, others = np.tile(ring, 2), np.append(np.roll(ring, 1), rng.integers(5, size=len(ring)))
    return _laplacian(ends, others, rng.uniform(0.5, 2, len(ends)), size, 1e-3)


def power_law(size: int, rng: np.random.Generator) -> Any:
    """Each node joins three earlier ones, in proportion to about their degrees."""
    ends = np.repeat(np.arange(1, size), 3)
    others = (ends * rng.random(len(ends)) ** 2).astype(int)
    return _laplacian(ends, others, rng.uniform(0.5, 2, len(ends)), size, 1e-3)


def dense_rows(size: int, rng: np.random.Generator) -> Any:
    """A diagonal under three dense constraints with large coefficients."""
    constraints = scipy.sparse.csr_array(1e4 * rng.random((3, size)))
    return _saddle_point(_diagonal(1 + rng.random(size)), constraints, 0)


def late_barrier(size: int, rng: np.random.Generator) -> Any:
    """The KKT matrix of a wide linear program, late in an interior-point method."""
    places = rng.integers(100, size=3 * size), np.repeat(np.arange(size), 3)
    constraints = scipy.sparse.csr_array((rng.standard_normal(3 * size), places), (100, size))
    barrier = 1e5 ** rng.choice([-1.0, 1], size) * rng.uniform(0.5, 1.5, size)
    return _saddle_point(_diagonal(barrier), constraints, 1e-8)


def floating_parts(size: int, rng: np.random.Generator) -> Any:
    """Chains of about eight nodes that are tied to nothing, so each has a null vector."""
    ends = np.flatnonzero(rng.random(size - 1) > 1 / 8)
    return _laplacian(ends, ends + 1, rng.integers(1, 4, len(ends)) * 1.0, size, 0)


SHAPES = {
    make.__name__: make
    for make in (hub, stars, power_law, dense_rows, late_barrier, floating_parts)
}
