"""The solve as a primitive of JAX, with its rules. Its operands are the columns, the values of the
matrix and its indices; its results are those of `Call.solve`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._extras import require
from .._foreign.array_likes import is_traced
from .._foreign.storage import MatrixStorage
from .host import CONVERGED, Call

jax, jnp = require("jax", "jax"), require("jax.numpy", "jax")
ad, batching, mlir = (require(f"jax.interpreters.{n}", "jax") for n in ("ad", "batching", "mlir"))

solve_p = require("jax.extend.core", "jax").Primitive("gpmr_solve")
solve_p.multiple_results = True


def _evaluate(d: Any, *arrays: Any, call: Call) -> list[Any]:
    results = call.solve(np.asarray(d), list(map(np.asarray, arrays)), may_raise=True)
    return list(map(jnp.asarray, results))


def _shapes(d: Any, *_: Any, call: Call) -> list[Any]:
    shaped = jax.core.ShapedArray
    return [shaped(d.shape, d.dtype), shaped((2, d.shape[1]), np.int32)]


def _lower(context: Any, *operands: Any, call: Call) -> Any:
    """Not by `pure_callback`, which copies its arguments on the threads that are waiting for it."""

    def solve(d: Any, *arrays: Any) -> tuple[Any, ...]:
        return call.solve(np.asarray(d), list(map(np.asarray, arrays)), may_raise=False)

    types = context.avals_in, context.avals_out
    flags = {"has_side_effect": False, "returns_token": False}
    return mlir.emit_python_callback(context, solve, None, list(operands), *types, **flags)[0]


@partial(jax.jit, static_argnums=(0, 1))
def _product(
    storage: MatrixStorage, is_transposed: bool, z: Any, values: Any, *indices: Any
) -> Any:
    values, size = values.astype(z.dtype), len(z)
    if storage.format == "dense":
        return (values.T if is_transposed else values) @ z
    rows, columns = (own.astype(jnp.promote_types(own.dtype, np.int32)) for own in indices)
    if storage.format == "csr":
        rows = jnp.cumsum(jnp.zeros_like(columns).at[rows[1:]].add(1, mode="drop"))
    rows, columns = (columns, rows) if is_transposed else (rows, columns)
    terms = values[:, None] * z.at[columns].get(mode="fill", fill_value=0)
    return jax.ops.segment_sum(terms, rows, size, mode="drop")


def _differentiate(operands: Sequence[Any], tangents: Sequence[Any], call: Call) -> Any:
    (_, values, *indices), (change, of_values, *_) = operands, tangents
    z, figures = solve_p.bind(*operands, call=call)
    if not isinstance(of_values, ad.Zero):
        product = _product(call.storage, call.is_transposed, z, of_values, *indices)
        change = -product if isinstance(change, ad.Zero) else change - product
    tangent, _ = solve_p.bind(ad.instantiate_zeros(change), values, *indices, call=call.for_tangent)
    tangent *= jnp.where(figures[0] == CONVERGED, 1, np.nan).astype(z.dtype)
    return [z, figures], [tangent, ad.Zero(jax.typeof(figures).to_tangent_aval())]


def _transpose(cotangents: Sequence[Any], _: Any, *arrays: Any, call: Call) -> list[Any]:
    cotangent = ad.instantiate_zeros(cotangents[0])
    return [solve_p.bind(cotangent, *arrays, call=call.for_cotangent)[0], *[None] * len(arrays)]


def _batch(operands: Sequence[Any], axes: Sequence[int | None], call: Call) -> Any:
    if all(axis is None for axis in axes[1:]):
        d, *arrays = operands
        size, *columns = (d := jnp.moveaxis(d, axes[0], 1)).shape
        results = solve_p.bind(d.reshape(size, columns[0] * columns[1]), *arrays, call=call)
        return [own.reshape(len(own), *columns) for own in results], [1, 1]
    mapped = {i: jnp.moveaxis(operands[i], a, 0) for i, a in enumerate(axes) if a is not None}

    def step(_: None, own: dict[int, Any]) -> tuple[None, Any]:
        return None, solve_p.bind(*(own.get(*one) for one in enumerate(operands)), call=call)

    # The adjoints go backwards, to begin with the solvers that are still kept. A loop that is not
    # being compiled anyway runs in Python, where a failure can raise.
    is_compiled = is_traced(jax.lax.neg(0)) or not len(next(iter(mapped.values())))
    with jax.disable_jit(not is_compiled):
        return jax.lax.scan(step, None, mapped, reverse=call.is_transposed)[1], [0, 0]


solve_p.def_impl(_evaluate)
solve_p.def_abstract_eval(_shapes)
mlir.register_lowering(solve_p, _lower)
ad.primitive_jvps[solve_p] = _differentiate
ad.primitive_transposes[solve_p] = _transpose
batching.primitive_batchers[solve_p] = _batch
