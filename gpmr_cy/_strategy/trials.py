"""Cheap measurements of the parts of a plan, on the host, before the plan is run."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .. import _watch as watch
from .._backends import Backend, CpuBackend, NonFiniteError, Request
from .._blocks import BlockSolve
from .._data.matrices import Matrix
from .._data.precision import Precision
from .._factors.tree import inverse_permutation
from .._methods.least_squares import LeastSquares
from .._operators.setup import Setup
from .._types import Array

_STEPS = 6

_Linear: TypeAlias = Callable[[Array], Array]


def left_in_block(solve: BlockSolve, setup: Setup, enough: float) -> float:
    """The share of a random right-hand side that a few steps with the solve leave."""
    host, sizes = _host(setup), abs(solve.block.traits.diagonal) ** 0.5
    sizes[sizes == 0] = np.median(sizes[sizes > 0])  # of a constraint among several fields
    if not solve.block.has_halves and (units := solve.block.traits.core.hidden_units) is not None:
        sizes *= units
    product, inverse = _on(host, solve.product(host)), _on(host, solve.inverse(host))
    return share_left(
        host, lambda r: product(inverse(r * sizes)) / sizes, host.random(len(sizes)), enough
    )


def left_in_complement(
    schur: BlockSolve, leading: BlockSolve, setup: Setup, side: int, sizes: Array, enough: float
) -> float:
    """Likewise for the Schur complement on that `side`, whose rows have these `sizes`.

    The right-hand side is smooth, since there a local approximation is at its worst. It adds up to
    zero, as an enclosed flow demands.
    """
    host = _host(setup)
    B, A = (_on(host, setup.couplings.products[k].on(host)) for k in (side, 1 - side))
    maps = schur.product(host), leading.inverse(host), schur.inverse(host)
    N, inverse, approximate = (_on(host, f) for f in maps)
    mu, lam = (host.scalar(setup.shifts[k]) for k in (side, 1 - side))

    def step(r: Array) -> Array:
        y = approximate(r * sizes)
        return (mu * N(y) - B(inverse(A(y))) / lam) / sizes

    smooth = _places(setup.surroundings[side].incoming, leading)
    smooth = smooth - np.average(smooth, weights=sizes)
    return share_left(host, step, smooth.astype(host.dtype), enough)


def share_left(host: Backend[Any], step: _Linear, r: Array, enough: float) -> float:
    """By GMRES."""
    W = host.basis(len(r))
    host.assign(W[0], r)
    S = LeastSquares(host, host.extend([W])[0])
    start = S.residual_norm
    with contextlib.suppress(NonFiniteError):
        while S.columns < min(_STEPS, W.size) and S.residual_norm >= enough * start:
            watch.check()
            host.assign(W[W.size], step(W[S.columns]))
            S.append(host.extend([W])[0])
    return float(S.residual_norm / start) if start else 0


def _places(B: Any, leading: BlockSolve) -> Array:
    """For each row of `B`: how early a search through the leading block meets its unknowns."""
    assert isinstance(B, Matrix)
    rows, place = B.to_csr(), inverse_permutation(leading.block.traits.breadth_first)
    places = np.append(place.take(rows.indices), len(place))
    earliest = np.minimum.reduceat(places, rows.indptr[:-1])
    return inverse_permutation(np.argsort(earliest, kind="stable").astype(np.int32))


def _host(setup: Setup) -> Backend[Any]:
    return CpuBackend(Request(Precision(53, setup.precision.is_complex), watch.current().threads))


def _on(host: Backend[Any], f: Any) -> _Linear:
    return lambda x: host.applied([f], [np.ascontiguousarray(x, host.dtype)])[0]
