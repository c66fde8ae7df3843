"""The solve as a function of PyTorch's autograd, with its rules."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._extras import require
from .._foreign.storage import MatrixStorage
from .host import CONVERGED, Call

torch = require("torch", "torch")

_TERMS = 2**23  # of a product, at a time: entries times columns


class Solve(torch.autograd.Function):  # type: ignore[misc, name-defined]
    """Of a call, an anchor, the columns, the values of the matrix and its indices. The results are
    those of `Call.solve`.

    The anchor is an empty tensor that holds the solvers. It is saved for the backward pass, and so
    they are freed when that is done, even if the user keeps the result.
    """

    @staticmethod
    def forward(call: Call, anchor: Any, d: Any, *arrays: Any) -> tuple[Any, ...]:
        tracing = sys.modules.get("torch.fx.experimental.proxy_tensor")
        if tracing and tracing.get_proxy_mode():  # it would take this solution for a constant
            raise RuntimeError(
                "a solve cannot be recorded by linearize, export or make_fx; use jvp"
            )
        try:
            own, *others = (tensor.numpy(force=True) for tensor in (d, *arrays))
        except RuntimeError as error:
            error.add_note("To batch gpmr_cy.torch.solve, use torch.func, not vectorize=True.")
            raise
        results = call.solve(own, others, True, vars(anchor).setdefault("held", set()))
        return tuple(torch.from_numpy(result).to(d.device) for result in results)

    @staticmethod
    def setup_context(context: Any, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        context.call, anchor, _, *arrays = inputs
        context.mark_non_differentiable(outputs[1])
        context.set_materialize_grads(False)
        context.save_for_backward(*outputs, anchor, *arrays)
        context.save_for_forward(*outputs, anchor, *arrays)

    @staticmethod
    def backward(context: Any, gradient: Any, _: Any) -> tuple[Any, ...]:
        z, figures, anchor, values, *indices = context.saved_tensors
        call, of_d, of_values = context.call, None, None
        if gradient is not None:
            gradient = _spoilt(gradient, figures).conj()
            adjoint, _ = Solve.apply(call.for_cotangent, anchor, gradient, values, *indices)
            of_d = adjoint.conj()
            if context.needs_input_grad[3]:
                pair = (z, -adjoint) if call.is_transposed else (-adjoint, z)
                of_values = _outer(call.storage, *pair, indices)
                of_values = of_values.conj() if values.is_complex() else of_values.real
        return None, None, of_d, of_values, *[None] * len(indices)

    @staticmethod
    def jvp(context: Any, _: None, __: Any, change: Any, of_values: Any, *___: Any) -> Any:
        z, figures, anchor, values, *indices = context.saved_tensors
        call, records = context.call, torch.is_grad_enabled()
        # PyTorch turns forward mode off here, so an outer `jvp` would take this for a constant.
        # Leaving inference mode turns it on again; the values must then lose this level's tangent.
        with torch.inference_mode(False), torch.set_grad_enabled(records):
            values = torch.autograd.forward_ad.unpack_dual(values).primal
            if of_values is not None:
                product = _product(call, of_values.to(z.dtype), z, indices)
                change = -product if change is None else change - product
            tangent, _ = Solve.apply(call.for_tangent, anchor, change, values, *indices)
            return _spoilt(tangent, figures), None

    @staticmethod
    def vmap(info: Any, axes: Sequence[int | None], call: Call, anchor: Any, *operands: Any) -> Any:
        axes = axes[2:]
        if all(axis is None for axis in axes[1:]):
            d = operands[0].movedim(axes[0], 1)
            results = Solve.apply(call, anchor, d.flatten(1), *operands[1:])
            return tuple(own.unflatten(1, d.shape[1:]) for own in results), (1, 1)

        def member(i: int) -> Any:
            pairs = zip(operands, axes, strict=True)
            return Solve.apply(
                call, anchor, *(x if a is None else x.select(a, i) for x, a in pairs)
            )

        results = zip(*map(member, range(info.batch_size)), strict=True)
        return tuple(map(torch.stack, results)), (0, 0)


def _spoilt(columns: Any, figures: Any) -> Any:
    """With NaN in those whose solve failed."""
    return columns * torch.where(figures[0] == CONVERGED, 1, np.nan)


def _places(storage: MatrixStorage, indices: Sequence[Any]) -> tuple[Any, Any]:
    rows, columns = indices
    if storage.format == "csr":
        rows = torch.repeat_interleave(rows.diff(), output_size=len(columns))
    return rows, columns


def _outer(storage: MatrixStorage, left: Any, right: Any, indices: Sequence[Any]) -> Any:
    """The entries of `left @ right.T` that the matrix has."""
    if storage.format == "dense":
        return left @ right.T
    rows, columns = _places(storage, indices)
    pieces = (own.split(1 + _TERMS // (1 + len(rows)), 1) for own in (left, right))
    return sum(
        (a.index_select(0, rows) * b.index_select(0, columns)).sum(1)
        for a, b in zip(*pieces, strict=True)
    )


def _product(call: Call, values: Any, z: Any, indices: Sequence[Any]) -> Any:
    if call.storage.format == "dense":
        return (values.T if call.is_transposed else values) @ z
    rows, columns = _places(call.storage, indices)[:: -1 if call.is_transposed else 1]
    products = [
        torch.zeros_like(own).index_add(0, rows, values[:, None] * own.index_select(0, columns))
        for own in z.split(1 + _TERMS // (1 + len(rows)), 1)
    ]
    return torch.cat(products, 1)
