"""A value and its gradient through JAX and PyTorch, against the two solves that they need."""

import importlib.util
import runpy
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from gpmr_cy import MatrixSolver

from ..tables import heading, row
from .case import norm
from .coupled import RTOL, TWO_FIELD
from .petsc_schur import scales_of

_TURNS = 15
Gradient = Callable[[], tuple[Any, Any]]  # it returns the solution, and the gradient in `d`


def _by_hand(K: Any, d: Any, weights: Any, options: Any) -> tuple[Any, Any]:
    solver = MatrixSolver(K, **options)
    return solver.solve(d).z, solver.T.solve(weights).z


def _with_jax(K: Any, d: Any, weights: Any, options: Any) -> dict[str, Gradient]:
    import jax
    from jax.experimental import sparse
    from jax.experimental.sparse.linalg import spsolve

    from gpmr_cy.jax import solve

    jax.config.update("jax_enable_x64", True)

    def gradient(kind: Any, solver: Any, wrap: Any) -> Gradient:
        def loss(values: Any, d: Any, indices: Any) -> tuple[Any, Any]:
            z = solver(kind((values, *indices), shape=K.shape), d)
            return weights @ z, z

        def run() -> tuple[Any, Any]:
            (_, z), (_, adjoint) = jax.block_until_ready(function(values, load, indices))
            return z, adjoint

        (values, *indices), load = jax.tree.leaves(kind.from_scipy_sparse(K)), jax.numpy.asarray(d)
        function = wrap(jax.value_and_grad(loss, (0, 1), has_aux=True))
        return run

    scales = scales_of(K, options["fields"][0])
    factors = np.repeat(scales, np.diff(K.indptr)) * scales[K.indices]

    def theirs(K: Any, d: Any) -> Any:
        """In SI units it misses the tolerance."""
        return scales * spsolve(factors * K.data, K.indices, K.indptr, scales * d)

    ours = partial(solve, **options)
    return {
        "JAX, BCSR, `jit`": gradient(sparse.BCSR, ours, jax.jit),
        "JAX, BCOO, `jit`": gradient(sparse.BCOO, ours, jax.jit),
        "JAX, BCOO, no `jit`": gradient(sparse.BCOO, ours, lambda function: function),
        "JAX's own `spsolve`, `jit`": gradient(sparse.BCSR, theirs, jax.jit),
    }


def _with_torch(K: Any, d: Any, weights: Any, options: Any) -> dict[str, Gradient]:
    import torch

    from gpmr_cy.torch import solve

    def run(matrix: Any) -> tuple[Any, Any]:
        z = solve(
            matrix.detach().requires_grad_(), load := torch.tensor(d).requires_grad_(), **options
        )
        (torch.from_numpy(weights) @ z).backward()
        return z.detach(), load.grad

    arrays = map(torch.from_numpy, (K.indptr, K.indices, K.data))
    with warnings.catch_warnings(action="ignore"):  # that CSR is in beta
        csr = torch.sparse_csr_tensor(*arrays, K.shape, check_invariants=True)
    return {"PyTorch, CSR": partial(run, csr), "PyTorch, COO": partial(run, csr.to_sparse_coo())}


def gradients() -> None:
    """They take turns, and each starts with nothing kept. The first turn also compiles."""
    path = TWO_FIELD / "physics.py"
    if not (path.exists() and all(map(importlib.util.find_spec, ("jax", "torch")))):
        print(f"Skipped the gradients: they need {path}, JAX and PyTorch.", file=sys.stderr)
        return
    from gpmr_cy.jax import clear_cache

    module = runpy.run_path(str(path))
    K, m = module["BENCHMARKS"]["biot-2d"]()
    (K := scipy.sparse.csr_array(K)).sum_duplicates()
    exact, options = module["solution"](K, m), {"fields": [m, K.shape[0] - m], "rtol": RTOL}
    problem = K, (d := K @ exact), (weights := K.T @ exact), options
    ways = {"`MatrixSolver`, and its `.T`": partial(_by_hand, *problem)}
    ways |= _with_jax(*problem) | _with_torch(*problem)
    times: dict[str, list[float]] = {name: [] for name in ways}
    residuals = {}
    for turn in range(_TURNS):
        for name, way in ways.items():
            if turn < 2 or min(times[name]) < 5 * min(map(min, times.values())):
                clear_cache()
                started = time.perf_counter()
                z, adjoint = map(np.asarray, way())
                times[name].append(time.perf_counter() - started)
                pairs = (d, K @ z), (weights, K.T @ adjoint)
                residuals[name] = max(norm(rhs - image) / norm(rhs) for rhs, image in pairs)
    heading("A value and its gradient on biot-2d", "through", "time, s", "ratio", "residual")
    by_hand = next(iter(times.values()))
    for name, own in times.items():
        # The least times of two ways may come from spells of different load on the machine.
        ratio = np.median(np.divide(own, by_hand[: len(own)]))
        row(name, f"{min(own):.3g}", f"{ratio:.2f}", f"{residuals[name]:.0e}")
