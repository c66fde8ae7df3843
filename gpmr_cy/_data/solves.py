"""A block solve in any of the forms in which users hold one."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from .. import _foreign as foreign
from .._foreign import array_likes
from .arrays import checked_array
from .functions import Function, Operand, as_function, checked_operand, from_petsc, is_matrix


def checked_solve(value: Any, name: str, size: int, thread_safe: bool, defines: bool) -> Operand:
    """An object with `solve`, a callable, or an operand that is the inverse itself, such as one
    of this package's solvers. It `defines` the block if no matrix was given."""
    if isinstance(value, Function):
        return _with_size(value, size)
    if foreign.is_petsc(value, "KSP", "PC", "Mat"):
        return _with_size(from_petsc(value, name), size)
    if is_dense_factor(value):
        return _with_size(_from_dense_factor(value[0], value[1], name), size)
    value = value.aspreconditioner() if is_hierarchy(value) else value
    has_solve = callable(getattr(value, "solve", None)) and not hasattr(value, "as_linear_operator")
    if has_solve or (callable(value) and not hasattr(value, "matvec")):
        call = value.solve if has_solve else value
        solve: Operand = as_function(name, (size, size), call, value, thread_safe)
    elif is_matrix(value) or hasattr(value, "shape"):
        solve = checked_operand(value, name, thread_safe)
    else:
        raise TypeError(
            f"{name} must be a callable, a LinearOperator or an object with `solve`; "
            f"got {type(value).__name__}"
        )
    if isinstance(solve, Function):
        solve = replace(solve, call=partial(_unpacked, solve.call, name, defines), is_solve=True)
    return _with_size(solve, size, getattr(value, "shape", None))


def _with_size(solve: Operand, size: int, declared: Any = None) -> Operand:
    shape = tuple(solve.shape if declared is None else declared)
    if shape != (size, size):
        raise ValueError(f"{solve.name} must have shape {(size, size)}, but has shape {shape}")
    return solve


def _unpacked(call: Callable[[Any], Any], name: str, defines: bool, vector: Any) -> Any:
    """SciPy's iterative solvers return `(x, info)`."""
    result = call(vector)
    if not (isinstance(result, tuple | list) and result and getattr(result[0], "shape", ())):
        return result
    if all(getattr(entry, "shape", None) == (1,) for entry in result):  # a column, by its rows
        return result
    if len(result) != 2 or not isinstance(result[1], int | np.integer):
        raise TypeError(
            f"{name} returned a tuple of {len(result)} things, but must return the solution alone: "
            "take [0] of it"
        )
    if result[1] and defines:
        raise ValueError(
            f"{name} returned (x, info) with info={result[1]}, so it did not converge. Give "
            f"{name.removesuffix('_solve')} as well, which lets the solve be inexact"
        )
    return result[0]


def is_hierarchy(value: Any) -> bool:
    return foreign.is_instance(value, "pyamg.multilevel", "MultilevelSolver")


def is_dense_factor(value: Any) -> bool:
    """What `cho_factor` and `lu_factor` return: an array, and then a flag or the pivots."""
    if not (isinstance(value, tuple) and len(value) == 2 and array_likes.is_array_like(value[0])):
        return False
    if not (isinstance(value[1], int | np.generic) or getattr(value[1], "ndim", 2) < 2):
        return False
    return np.ndim(value[0]) == 2 and np.asarray(value[1]).dtype.kind in "biu"


def _from_dense_factor(factor: Any, second: Any, name: str) -> Function:
    second, size = np.array(second), len(factor)
    if not second.ndim:  # `cho_factor` leaves anything in the other triangle
        factor = np.tril(factor) if second else np.triu(factor)
    factor = np.array(checked_array(factor, name)[0], order="F")
    if second.ndim and not (len(second) == size and ((second >= 0) & (second < size)).all()):
        raise ValueError(f"{name} looks like a result of lu_factor, but its pivots do not fit it")
    if not factor.diagonal().all():
        raise ValueError(f"{name} is the factorisation of a singular matrix")
    call, adjoint = (partial(_solve_dense, factor, second, trans) for trans in (0, 2))
    shape = factor.shape[0], factor.shape[1]
    return Function(name, shape, call, factor.dtype, True, None, size**2, adjoint, is_on_host=True)


def _solve_dense(factor: Any, second: Any, trans: int, vector: Any) -> Any:
    if second.ndim:  # on a copy of the pivots, which SciPy renumbers in place
        return scipy.linalg.lu_solve((factor, second.copy()), vector, trans, check_finite=False)
    return scipy.linalg.cho_solve((factor, bool(second)), vector, check_finite=False)
