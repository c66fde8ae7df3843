"""The arguments of a differentiable solve, checked before any value is known."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from .._data.sparse import with_valid_indices
from .._foreign import array_likes, is_instance
from .._foreign.storage import MatrixStorage
from .._solver.options import checked_options

_OF_THE_SYSTEM = "fields", "coordinates", "solves", "null_space", "keep", "adapt"
_OF_ONE_SOLVE = "rtol", "atol", "maxiter", "max_time", "callback", "on_restart", "progress"
# Single precision is both libraries' default, but on a fine mesh no vector of it has a small
# residual. So it is solved for in double, to about its own accuracy, and then rounded.
_SINGLE_RTOL = 1e-6
_SCALARS = {bool, int, float, complex, str, type(None)}


class Arguments:
    """Those of `MatrixSolver`, with copies of their arrays, which the caller may go on changing."""

    def __init__(self, given: Mapping[str, Any], is_single: bool):
        if is_single and given.get("precision") is None:
            rtol = _SINGLE_RTOL if given.get("rtol") is None else given["rtol"]
            given = {**given, "precision": "double", "rtol": rtol}
        self.given: dict[str, Any] = {name: _copied(value, name) for name, value in given.items()}
        options: Any = {name: own for name, own in self.given.items() if name not in _OF_THE_SYSTEM}
        self.options = checked_options("solve", options)
        self.for_derivatives = replace(self.options, atol=0, rtol=self.options.rtol or None)
        """A tangent may have any size, so an absolute tolerance could make it zero."""
        self.key = {
            name: _frozen(value) for name, value in self.given.items() if name not in _OF_ONE_SOLVE
        }
        """Equal for arguments that can share a set-up."""


def _copied(value: Any, name: str) -> Any:
    if array_likes.is_traced(value):
        raise TypeError(f"{name} must be a constant, but JAX is tracing it; pass a NumPy array")
    if is_instance(value, "torch", "Tensor") and not value.is_sparse:
        return _from_tensor(value, name)
    if type(value) is dict:
        return {label: _copied(own, name) for label, own in value.items()}
    if type(value) in (list, tuple):
        return type(value)(value if _is_flat(value) else (_copied(own, name) for own in value))
    if array_likes.is_array_like(value) or scipy.sparse.issparse(value):
        value = array_likes.converted(value)
        return value.copy() if scipy.sparse.issparse(value) else np.array(value)
    return value


def _from_tensor(tensor: Any, name: str) -> Any:
    """The solution depends on no option but the null space."""
    if name == "null_space" and tensor.requires_grad:
        raise TypeError("null_space must be a constant, since no gradient flows to it; detach it")
    try:
        return np.array(array_likes.converted(tensor.detach()))[()]
    except RuntimeError:  # within `torch.func`, no tensor gives its memory
        return np.array(tensor.tolist())[()]


def _frozen(value: Any) -> object:
    """Arrays and containers by what they hold, and anything else as it compares itself."""
    if scipy.sparse.issparse(value):
        entries = value.tocoo()
        return value.shape, _frozen([entries.row, entries.col, entries.data])
    if isinstance(value, np.ndarray):
        content = _frozen(value.ravel().tolist()) if value.dtype == object else value.tobytes()
        return value.dtype, value.shape, content
    if type(value) is dict:
        return dict, _frozen(list(value.items()))
    if type(value) in (list, tuple):
        return type(value), tuple(value if _is_flat(value) else map(_frozen, value))
    return type(value), value if isinstance(value, Hashable) else _Itself(value)


def _is_flat(values: Sequence[Any]) -> bool:
    return set(map(type, values)) <= _SCALARS


class _Itself:
    """Equal only for the same object."""

    def __init__(self, value: object):
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)


def stored(K: Any, d: Any, as_array: Callable[[Any], Any]) -> tuple[MatrixStorage, list[Any]]:
    """With the values and the indices, for any `K` but a library's own sparse one."""
    if scipy.sparse.issparse(K):
        entries = with_valid_indices(K, "K").tocoo()
        return MatrixStorage("coo", K.shape), list(
            map(as_array, (entries.data, entries.row, entries.col))
        )
    if not isinstance(K, tuple):
        if not (isinstance(K, list) or array_likes.is_array_like(K)):
            raise TypeError(f"K must be a sparse or a dense matrix, not {type(K).__name__}")
        return MatrixStorage("dense", tuple((K := as_array(K)).shape)), [K]
    size = d.shape[0] if d.ndim else 0
    if len(K) == 3:
        return MatrixStorage("csr", (size, size)), list(map(as_array, (K[0], K[2], K[1])))
    if len(K) == 2 and hasattr(K[1], "__len__") and len(K[1]) == 2:
        return MatrixStorage("coo", (size, size)), list(map(as_array, (K[0], K[1][0], K[1][1])))
    raise ValueError("as a tuple, K must be (values, (rows, columns)) or (values, indices, indptr)")


def check_shapes(storage: MatrixStorage, arrays: Sequence[Any], d: Any) -> None:
    shape, (values, *indices) = storage.shape, arrays
    if d.ndim not in (1, 2):
        raise ValueError(f"d must be a vector or columns, but has shape {tuple(d.shape)}")
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"K must be square and not empty, but has shape {shape}")
    if d.shape[0] != shape[0]:
        raise ValueError(f"d must have {shape[0]} rows, as K has, but has shape {tuple(d.shape)}")
    if not indices:
        return
    if values.ndim != 1:
        raise ValueError(f"the values of K must be a vector, but have shape {tuple(values.shape)}")
    rows = ("indptr", shape[0] + 1) if storage.format == "csr" else ("rows", len(values))
    for (name, length), array in zip((rows, ("columns", len(values))), indices, strict=True):
        if tuple(array.shape) != (length,):
            raise ValueError(
                f"the {name} of K must have shape {(length,)}, not {tuple(array.shape)}"
            )
        if "int" not in str(array.dtype):
            raise TypeError(f"the {name} of K must be integers, not {array.dtype}")
