"""The user's matrix-free operators and block solves."""

import contextlib
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, SuperLU

from .. import _foreign as foreign
from .._foreign import array_likes, number_types, petsc_objects
from .._transposes import Orientation
from . import numbers
from .matrices import Matrix, SparseMatrix, checked_matrix
from .precision import Precision


@dataclass(frozen=True)
class Function:
    """A linear map that the user computes. `dtype` is None unless it declares one."""

    name: str
    shape: tuple[int, int]
    call: Callable[[Any], Any]
    dtype: np.dtype[Any] | None
    thread_safe: bool
    source: Any = None
    work: float = math.inf
    """Its multiply-adds, where they are known."""
    adjoint: Callable[[Any], Any] | None = None
    is_on_host: bool = False
    """Whether it is SciPy's, and so cannot take arrays on a device."""
    is_solve: bool = False
    """Then it may be inexact, and so may be given fewer digits if it refuses more."""
    forget: Callable[[], None] | None = None
    """Drops the products that it keeps, since the user's operator may change between solves."""
    row_sums: Callable[[], Any] | None = None
    """Gives those of its magnitudes, where it has entries. No other process takes part."""
    into: Callable[[Any, Any], None] | None = None
    """For one of our own: writes the image of a vector to a contiguous array of its `dtype`."""
    origin: "tuple[Function, Orientation] | None" = None
    """The user's own function, if this is one of its transposes."""

    @property
    def precision(self) -> Precision:
        return Precision() if self.dtype is None else Precision.of_dtype(self.dtype)

    def transposed(self, conjugate: bool = False) -> "Function":
        """One that has no adjoint says so when it is called, since it may never be."""
        first, own = self.origin or (self, Orientation())
        if (wanted := own.transposed(conjugate)) == Orientation():
            return first
        if wanted.is_transposed:
            other = first._swapped(wanted.is_conjugated)
        else:
            other = first._swapped(conjugate=True)._swapped(conjugate=False)
        return replace(other, origin=(first, wanted))

    def _swapped(self, conjugate: bool) -> "Function":
        calls: list[Callable[[Any], Any]] = [
            partial(_call_adjoint, self.name, self.adjoint),
            self.call,
        ]
        if not conjugate and (self.dtype is None or self.dtype.kind == "c"):
            calls = [partial(_conjugated, call) for call in calls]
        shape, (call, adjoint) = self.shape[::-1], calls
        source = LinearOperator(shape, call, adjoint, dtype=self.dtype or float)
        bare = replace(self, row_sums=None, into=None)
        return replace(bare, shape=shape, call=call, adjoint=adjoint, source=source)


class NoAdjointError(NotImplementedError, TypeError):
    """The first base is what SciPy raises for an operator without `rmatvec`."""


def _call_adjoint(name: str, adjoint: Callable[[Any], Any] | None, vector: Any) -> Any:
    if adjoint is not None:
        with contextlib.suppress(NotImplementedError):
            return adjoint(vector)
    raise NoAdjointError(
        f"{name} has no rmatvec, which the transposed system needs: give it as a matrix, or as a "
        "LinearOperator with rmatvec"
    )


def _conjugated(call: Callable[[Any], Any], vector: Any) -> Any:
    return np.conj(call(vector.conj()))


def _adjoint_of(value: Any) -> Callable[[Any], Any] | None:
    """For an operator, a factorisation, or the method of one that applies it."""
    is_method = getattr(value, "__name__", None) in ("solve", "matvec")
    owner = getattr(value, "__self__", value) if is_method else value
    if isinstance(owner, SuperLU) or foreign.is_device_factor(owner):
        return partial(owner.solve, trans="H")
    if callable(rmatvec := getattr(owner, "rmatvec", None)):
        return partial(rmatvec)
    has_transpose = hasattr(type(owner), "T") and not hasattr(owner, "solve")
    return partial(_conjugated, partial(_transposed_product, owner)) if has_transpose else None


def _transposed_product(owner: Any, vector: Any) -> Any:
    return owner.T @ vector


def as_function(
    name: str, shape: tuple[int, int], call: Callable[[Any], Any], value: Any, thread_safe: bool
) -> Function:
    """`call` is `value` itself, or a method of it."""
    is_on_host = isinstance(getattr(call, "__self__", None), LinearOperator | SuperLU)
    dtype, adjoint = _declared_dtype(value), _adjoint_of(value)
    return Function(name, shape, call, dtype, thread_safe, value, math.inf, adjoint, is_on_host)


Operand: TypeAlias = Matrix | Function


class ComplexOutput(Exception):
    """A function that declared no complex type returned complex numbers."""


def is_matrix(value: Any) -> bool:
    dense_or_own = (Matrix, SparseMatrix, np.ndarray, list, tuple)
    return (
        isinstance(value, dense_or_own)
        or scipy.sparse.issparse(value)
        or foreign.is_device_matrix(value)
        or array_likes.is_array_like(value)
    )


def is_zero_block(value: Any) -> bool:
    """The scalar 0 stands for a zero block of any shape."""
    return numbers.is_number(value) and not isinstance(value, bool) and numbers.is_zero(value)


def _declared_dtype(value: Any) -> np.dtype[Any] | None:
    owner = getattr(value, "__self__", value)
    if isinstance(owner, SuperLU):  # it has no dtype, and refuses vectors of a wider one
        value = owner.solve(np.zeros(owner.shape[0], np.float32))
    elif foreign.is_device_factor(owner):  # it has none either, and casts them without a word
        value = owner.L
    dtype = getattr(value, "dtype", None)
    try:
        return None if dtype is None else np.dtype(dtype)
    except TypeError:
        return None


def checked_operand(value: Any, name: str, thread_safe: bool, may_share: bool = False) -> Operand:
    """A matrix, or anything with `shape` and `matvec` or `@`."""
    if isinstance(value, (Function, Matrix)):
        return value
    if numbers.is_number(value):
        raise TypeError(f"{name} must be a matrix or an operator, not the number {value}")
    if is_matrix(value):
        return checked_matrix(value, name, may_share)
    if foreign.is_petsc(value, "Mat"):
        return from_petsc(value, name)
    if not hasattr(value, "shape") or not (
        hasattr(value, "matvec") or hasattr(value, "__matmul__")
    ):
        raise TypeError(
            f"{name} must be a matrix, or have `shape` and `matvec` or `@`; "
            f"got {type(value).__name__}"
        )
    if len(value.shape) != 2:
        raise ValueError(f"{name} must be two-dimensional, but has shape {value.shape}")
    call = value.matvec if hasattr(value, "matvec") else partial(operator.matmul, value)
    shape = (int(value.shape[0]), int(value.shape[1]))
    return as_function(name, shape, call, value, thread_safe)


def from_petsc(source: Any, name: str) -> Function:
    call, transposed, shape, dtype, work = petsc_objects.as_callables(source)
    return Function(name, shape, call, dtype, False, source, work, partial(_conjugated, transposed))


def checked_output(result: Any, function: Function) -> Any:
    size, result = function.shape[0], number_types.ordinary(result)
    if result.shape not in ((size,), (size, 1), (1, size)):
        raise ValueError(
            f"{function.name} must return a vector of length {size}, "
            f"but returned shape {result.shape}"
        )
    return result.reshape(size)
