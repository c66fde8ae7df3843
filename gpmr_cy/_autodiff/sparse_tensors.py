"""PyTorch's sparse tensors as values and indices, round two faults of their backward passes.

Those of its constructors, and of the values of a CSR tensor, can return a gradient without its
graph, so that second derivatives would be wrong in silence. And that of the CSR constructor makes
the gradient dense.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from .._foreign.storage import MatrixStorage
from .function import torch

# The beginnings of the names of the constructors' nodes.
_COO, _COMPRESSED = "SparseCooTensor", "SparseCompressedTensor"


def stored_by_torch(K: Any) -> tuple[MatrixStorage, list[Any]]:
    if K.ndim != 2 or K.dense_dim():
        raise ValueError(f"K must have two sparse dimensions, but has {K.sparse_dim()} of {K.ndim}")
    if K.layout == torch.sparse_csr:
        return MatrixStorage("csr", tuple(K.shape)), [_values(K), K.crow_indices(), K.col_indices()]
    K = K.to_sparse_coo().coalesce()
    return MatrixStorage("coo", tuple(K.shape)), [_values(K), *K.indices()]


def _values(K: Any) -> Any:
    """Those that were given to the CSR constructor, where they can be had."""
    is_constructed = (node := K.grad_fn) and node.name().startswith(_COMPRESSED)
    given = getattr(node, "_saved_values", None) if is_constructed else None
    if given is not None:
        return given
    if (values := K.values()).requires_grad:
        values.register_hook(partial(_guard, node))
        if K.layout == torch.sparse_csr:
            values.grad_fn.register_hook(_refusing)
    return values


def _guard(origin: Any, gradient: Any) -> None:
    """Has each constructor behind `origin` return a gradient that refuses to be differentiated."""
    if gradient is not None and gradient.requires_grad:
        for node in _constructors(origin):
            node.register_hook(_refusing)


def _refusing(results: tuple[Any, ...], given: tuple[Any, ...]) -> tuple[Any, ...] | None:
    if given[0] is None or not given[0].requires_grad:
        return None
    return tuple(own if own is None else _Refusal.apply(own, given[0]) for own in results)


def _constructors(origin: Any) -> Iterator[Any]:
    waiting, seen = [origin], {None}
    for node in waiting:
        if node not in seen:
            seen.add(node)
            if node.name().startswith((_COO, _COMPRESSED)):
                yield node
            else:
                waiting += (earlier for earlier, _ in node.next_functions)


class _Refusal(torch.autograd.Function):  # type: ignore[misc]
    """The first tensor, as an unknown function of the second."""

    @staticmethod
    def forward(tensor: Any, _: Any) -> Any:
        return tensor.clone()

    @staticmethod
    def setup_context(*_: Any) -> None:
        pass

    @staticmethod
    def backward(*_: Any) -> Any:
        raise RuntimeError(
            "PyTorch's sparse tensors lose second derivatives: pass K as "
            "(values, (rows, columns)) or (values, indices, indptr)"
        )
