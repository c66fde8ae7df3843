"""The calls of PETSc that petsc4py does not wrap."""

import atexit
import contextlib
import ctypes
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._extras import require
from .._types import Array

_INITIAL_MATRIX = 0  # of MatReuse
_python_solvers: dict[int, None] = {}  # their handles, in the same order on every rank


class Rows(NamedTuple):
    indptr: Array
    indices: Array
    values: Array
    columns: Array | None = None
    """Those of all ranks that the `indices` stand for; None if they are this rank's own."""


@functools.cache
def petsc() -> Any:
    return require("petsc4py.PETSc", "mpi")


@functools.cache
def _library() -> ctypes.PyDLL:
    """It keeps the GIL, since PETSc may call back into Python."""
    return ctypes.PyDLL(petsc().__file__)


def _call(name: str, *arguments: Any) -> None:
    typed = (ctypes.c_void_p(a.handle) if isinstance(a, petsc().Object) else a for a in arguments)
    if code := _library()[name](*typed):
        raise petsc().Error(code)


def _integer(value: int = 0) -> Any:
    return np.ctypeslib.as_ctypes_type(petsc().IntType)(value)


def _field(pc: Any, number: int) -> ctypes.c_void_p:
    """The index set of that field of a fieldsplit."""
    field = ctypes.c_void_p()
    _call("PCFieldSplitGetISByIndex", pc, _integer(number), ctypes.byref(field))
    return field


def known_fields(pc: Any) -> int:
    """Of a fieldsplit; none until it has the rows of them all."""
    found = list[bool]()
    with contextlib.suppress(petsc().Error):  # it does not tell their number
        while True:
            found.append(bool(_field(pc, len(found)).value))
    return len(found) * all(found)


def field_nodes(pc: Any, number: int) -> int:
    """The block size of a field."""
    _call("ISGetBlockSize", _field(pc, number), ctypes.byref(size := _integer()))
    return int(size.value)


def field_rows(pc: Any, number: int) -> Array:
    """The rows that this rank gives to a field of a fieldsplit, in the global numbering."""
    field, size, rows = _field(pc, number), _integer(), ctypes.c_void_p()
    _call("ISGetLocalSize", field, ctypes.byref(size))
    _call("ISGetIndices", field, ctypes.byref(rows))
    indices = _view(rows, size.value, np.dtype(petsc().IntType)).copy()
    _call("ISRestoreIndices", field, ctypes.byref(rows))
    return indices


def local_rows(mat: Any) -> Rows:
    """Copies of this rank's rows of an AIJ matrix, with the columns of all ranks. `getValuesCSR`
    gives the same, but fetches each row twice."""
    with contextlib.ExitStack() as stack:
        if mat.getType() == "mpiaij":
            merged = ctypes.c_void_p()
            _call("MatMPIAIJGetLocalMat", mat, _INITIAL_MATRIX, ctypes.byref(merged))
            stack.callback(_call, "MatDestroy", ctypes.byref(merged))
            rows = stack.enter_context(_arrays_of(merged))
        else:
            (rows,) = stack.enter_context(stored_rows(mat))
        return Rows(*map(np.array, rows[:3]))


@contextlib.contextmanager
def stored_rows(mat: Any) -> Iterator[list[Rows]]:
    """This rank's rows of an AIJ matrix, not copied, in parts that number their own columns."""
    if mat.getType() == "seqaij":
        with _arrays_of(mat) as rows:
            yield [rows]
    else:
        own, others, columns = (ctypes.c_void_p() for _ in range(3))
        _call("MatMPIAIJGetSeqAIJ", mat, *map(ctypes.byref, (own, others, columns)))
        _call("MatGetSize", others, None, ctypes.byref(count := _integer()))
        ghosts = _view(columns, count.value, np.dtype(petsc().IntType))
        with _arrays_of(own) as first, _arrays_of(others) as second:
            yield [first, second._replace(columns=ghosts)]


@contextlib.contextmanager
def _arrays_of(sequential: Any) -> Iterator[Rows]:
    integer, scalar = np.dtype(petsc().IntType), np.dtype(petsc().ScalarType)
    count, base = _integer(), _integer()
    starts, columns, values, is_done = (ctypes.c_void_p() for _ in range(4))
    pattern = sequential, base, False, False, *map(ctypes.byref, (count, starts, columns, is_done))
    _call("MatGetRowIJ", *pattern)
    _call("MatSeqAIJGetArrayRead", sequential, ctypes.byref(values))
    try:
        indptr = _view(starts, count.value + 1, integer)
        yield Rows(indptr, _view(columns, indptr[-1], integer), _view(values, indptr[-1], scalar))
    finally:
        _call("MatSeqAIJRestoreArrayRead", sequential, ctypes.byref(values))
        _call("MatRestoreRowIJ", *pattern)


def _view(pointer: ctypes.c_void_p, count: int, dtype: np.dtype[Any]) -> Array:
    if not (count and pointer.value):
        return np.zeros(count, dtype)
    memory = (ctypes.c_char * (int(count) * dtype.itemsize)).from_address(pointer.value)
    return np.frombuffer(memoryview(memory), dtype)


def is_schur(pc: Any) -> bool:
    _call("PCFieldSplitGetType", pc, ctypes.byref(kind := ctypes.c_int()))
    return bool(kind.value == petsc().PC.CompositeType.SCHUR)


def check_solve(ksp: Any, pc: Any, solution: Any) -> None:
    """As a fieldsplit does: if its sub-solver failed, `pc` has too, and `solution` is Inf."""
    _call("KSPCheckSolve", ksp, pc, solution)


def failed_reason(pc: Any) -> int:
    """On this rank; zero if it has not failed."""
    _call("PCGetFailedReason", pc, ctypes.byref(reason := ctypes.c_int()))
    return reason.value


def uses_test(ksp: Any, name: str) -> bool:
    """Whether its convergence test is PETSc's function of that name."""
    _call("KSPGetConvergenceTest", ksp, ctypes.byref(test := ctypes.c_void_p()), None, None)
    return test.value == ctypes.cast(_library()[name], ctypes.c_void_p).value


def retire_at_exit(ksp: Any) -> None:
    """PETSc 3.18 destroys what is left only after Python has ended, and then crashes on a solver
    that is written in Python. So those become FGMRES, which any later solve can still use."""
    _register_exit()
    _python_solvers[ksp.handle] = None


def forget(ksp: Any) -> None:
    _python_solvers.pop(ksp.handle, None)


@functools.cache
def _register_exit() -> None:
    atexit.register(_retire_all)


def _retire_all() -> None:
    while _python_solvers and not petsc().Sys.isFinalized():
        _call("KSPSetType", ctypes.c_void_p(_python_solvers.popitem()[0]), b"fgmres")
