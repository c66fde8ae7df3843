"""Finding a system among the named arrays of a file."""

from typing import Any

import numpy as np

from .._data.matrices import SparseMatrix
from .._types import Array
from .contents import FREE_DIMENSION, Contents, FormatError


def dense(value: Any) -> Array:
    if hasattr(value, "toarray") and value.shape[0] * value.shape[1] > 10 * FREE_DIMENSION:
        raise FormatError(f"a matrix of shape {value.shape} stands where vectors are expected")
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def as_columns(value: Any) -> Array:
    """A row or a flat array becomes one column."""
    array = dense(value)
    return array.reshape(-1, 1) if array.ndim < 2 or len(array) == 1 else array


def interpret(variables: dict[str, Any]) -> Contents:
    """A SuiteSparse `Problem`; or blocks named as in `BlockOperator`; or a matrix and `b`."""
    variables = {
        name: value
        for name, value in variables.items()
        if isinstance(value, SparseMatrix) or (value.dtype.kind in "biufcO" and value.ndim <= 2)
    }
    if "Problem.A" in variables:
        return _system(variables["Problem.A"], variables.get("Problem.b"))
    fields = {name.rpartition(".")[2]: value for name, value in variables.items()}
    named = fields if len(fields) == len(variables) else variables
    if "A" in named and "B" in named:
        return _blocks(named)
    matrices = [
        name for name, value in named.items() if len(value.shape) == 2 and min(value.shape) > 1
    ]
    if not matrices and len(named) == 1:
        (only,) = named.values()
        return Contents(only) if len(only.shape) == 2 else Contents(rhs=as_columns(only))
    if len(matrices) != 1:
        matrices = [name for name in ("A", "K", "C") if name in named]
    if len(matrices) != 1:
        found = ", ".join(sorted(named)) or "no numeric arrays"
        raise FormatError(f"expected one matrix, or blocks named A and B, but found {found}")
    rhs = next((named[name] for name in ("b", "d", "rhs") if name in named), None)
    return _system(named[matrices[0]], rhs)


def _system(matrix: Any, rhs: Any) -> Contents:
    return Contents(matrix, None if rhs is None else as_columns(rhs))


def _blocks(named: dict[str, Any]) -> Contents:
    blocks = {name: named[name] for name in "ABMN" if name in named and 0 not in named[name].shape}
    for name, shift in (("lambda", "lam"), ("lam", "lam"), ("mu", "mu")):
        if name in named:
            if dense(named[name]).size != 1:
                raise FormatError(f"{name} must be one number, but has shape {named[name].shape}")
            blocks[shift] = dense(named[name]).item()
    if not blocks.keys() >= {"A", "B"} or len(blocks["A"].shape) != 2:
        raise FormatError("the blocks A and B must be matrices")
    halves = {name: as_columns(named[name]) for name in "bc" if name in named}
    if not halves:
        return Contents(blocks=blocks)
    count = next(iter(halves.values())).shape[1]
    for name, size in zip("bc", blocks["A"].shape, strict=True):
        if halves.setdefault(name, np.zeros((size, count))).shape != (size, count):
            raise FormatError(f"{name} has shape {halves[name].shape}, which does not match A")
    return Contents(rhs=np.vstack([halves["b"], halves["c"]]), blocks=blocks)
