"""Finding a system among the named arrays of a file. A struct's field is named `struct.field`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.matrices import SparseMatrix
from .._types import Array
from .contents import FREE_DIMENSION, Contents, FormatError

_MATRICES, _RIGHT_HAND_SIDES = ("A", "K", "C"), ("b", "d", "rhs")
_SHIFTS = {"lambda": "lam", "lam": "lam", "mu": "mu"}
_BESIDE_BLOCKS = "M", "N", *_SHIFTS
_MOST_LISTED = 8


@dataclass(frozen=True)
class Unread:
    """A variable whose value is not known. It is an error only where the answer depends on it."""

    cause: str
    """What follows its name in a message."""
    line: int | None = None
    may_be_matrix: bool = False

    def describe(self, name: str) -> str:
        return f"{f'line {self.line}: ' if self.line else ''}{name[:40]} {self.cause}"


def dense(value: Any) -> Array:
    if hasattr(value, "toarray") and value.shape[0] * value.shape[1] > 10 * FREE_DIMENSION:
        raise FormatError(f"a matrix of shape {value.shape} stands where vectors are expected")
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value)


def as_columns(value: Any) -> Array:
    """A row or a flat array becomes one column."""
    array = dense(value)
    return array.reshape(-1, 1) if array.ndim < 2 or len(array) == 1 else array


def interpret(variables: Mapping[str, Any]) -> Contents:
    """A SuiteSparse `Problem`; or blocks named as in `BlockOperator`; or a matrix and `b`.

    An empty array counts as absent, as `M = []` does in MATLAB.
    """
    checked = {name: _checked(value) for name, value in variables.items()}
    present = {n: v for n, v in checked.items() if isinstance(v, Unread) or 0 not in v.shape}
    if "Problem.A" in present:
        return _whole(
            _Scope({n: present[f"Problem.{n}"] for n in "Ab" if f"Problem.{n}" in present})
        )
    scope = _scope_of_system(present)
    return _blocks(scope) if scope.named.keys() >= {"A", "B"} else _whole(scope)


def _checked(value: Any) -> Any:
    if isinstance(value, Unread | SparseMatrix):
        return value
    if value.dtype.kind not in "biufcO":
        return Unread("is not an array of numbers")
    return Unread(f"has {value.ndim} dimensions") if value.ndim > 2 else value


def _is_matrix(value: Any) -> bool:
    return not isinstance(value, Unread) and len(value.shape) == 2 and min(value.shape) > 1


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(name[:40] for name in names)
    return ", ".join(ordered[:_MOST_LISTED] + ["..."] * (len(ordered) > _MOST_LISTED))


class _Scope:
    """The variables among which the system is. `outside` are the full names of the others."""

    def __init__(self, named: dict[str, Any], outside: Iterable[str] = ()):
        self.named, self.outside, self._used = named, list(outside), set[str]()

    def take(self, name: str) -> Any:
        """A variable that the answer depends on."""
        self._used.add(name)
        if isinstance(value := self.named[name], Unread):
            raise FormatError(value.describe(name))
        return value

    def unused(self) -> dict[str, Any]:
        return {name: value for name, value in self.named.items() if name not in self._used}

    def namesakes(self, names: Iterable[str]) -> list[str]:
        """Fields elsewhere with one of these names, which the scope itself lacks."""
        lacking = set(names) - self.named.keys()
        return [name for name in self.outside if name.rpartition(".")[2] in lacking]

    def matrix_doubt(self, read: str, names: Iterable[str]) -> str | None:
        """About whatever else could be the system or a part of it, besides right-hand sides."""
        rest = {n: v for n, v in self.unused().items() if n not in _RIGHT_HAND_SIDES}
        if others := [n for n, v in rest.items() if _is_matrix(v)] + self.namesakes(names):
            return f"only {read} is read, but it also holds {_listed(others)}"
        unread = ((name, value) for name, value in rest.items() if isinstance(value, Unread))
        unknown = (v.describe(n) for n, v in unread if v.may_be_matrix or n in _MATRICES)
        return next((f"{words}; the matrix is taken from {read}" for words in unknown), None)

    def rhs_doubt(self, missing: str, lengths: Iterable[int], names: Iterable[str]) -> str | None:
        """About vectors of these lengths under other names, where a default would fill the gap."""
        shapes = {shape for n in lengths for shape in ((n,), (n, 1), (1, n))}
        others = [n for n, v in self.unused().items() if getattr(v, "shape", None) in shapes]
        others += self.namesakes(names)
        return (
            f"it has no {missing}, and {_listed(others)} is not used for that" if others else None
        )


def _scope_of_system(variables: dict[str, Any]) -> _Scope:
    """The plain variables, unless only a struct holds a matrix: its fields then join them."""
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, value in variables.items():
        struct, _, field = name.rpartition(".")
        groups[struct][field] = value
    plain = groups.pop("", {})
    is_square = (_is_matrix(v) and v.shape[0] == v.shape[1] for v in plain.values())
    owners = []
    if not (any(is_square) or plain.keys() & set(_MATRICES)):
        owners = [struct for struct, own in groups.items() if own.keys() & set(_MATRICES)]
        if not (owners or any(map(_is_matrix, plain.values()))):
            owners = [
                struct for struct, own in groups.items() if any(map(_is_matrix, own.values()))
            ]
            is_alone = len(groups) == 1 and all(isinstance(v, Unread) for v in plain.values())
            owners = owners or (list(groups) if is_alone else [])
    if len(owners) > 1:
        raise FormatError(f"expected one matrix, but found some in each of {_listed(owners)}")
    fields = groups.pop(owners[0]) if owners else {}
    for name in sorted(fields.keys() & plain.keys()):
        plain[name] = Unread(f"is both a variable and a field of {owners[0][:40]}")
    outside = (f"{struct}.{field}" for struct, own in groups.items() for field in own)
    return _Scope(fields | plain, outside)


def _whole(scope: _Scope) -> Contents:
    named = scope.named
    computed = [name for name in _MATRICES if getattr(named.get(name), "may_be_matrix", False)]
    matrices = [name for name, value in named.items() if _is_matrix(value)] + computed
    labelled = [name for name in _MATRICES if name in named]
    if not matrices and not labelled:
        return _only_array(scope)
    if len(matrices) != 1 or matrices[0] in _RIGHT_HAND_SIDES:
        matrices = [name for name in labelled if name in matrices] or labelled or matrices
    for name in matrices if len(matrices) > 1 else ():
        if name in computed:
            scope.take(name)
    if len(matrices) != 1:
        raise _not_one_matrix(scope)
    contents = Contents(matrix := scope.take(matrices[0]))
    if len(matrix.shape) != 2 and len(named) == 1:
        return Contents(rhs=as_columns(matrix))
    contents.matrix_doubt = scope.matrix_doubt(matrices[0], ["B"] * (matrices[0] == "A"))
    with contents.reading_rhs():
        _add_whole_rhs(contents, scope, matrix.shape[0] if matrix.shape else 1)
    return contents


def _only_array(scope: _Scope) -> Contents:
    """Of a file without a matrix. Single numbers beside a vector are only its settings."""
    arrays = [
        name
        for name, value in scope.named.items()
        if (value.may_be_matrix if isinstance(value, Unread) else True)
    ]
    if len(arrays) > 1:
        arrays = [n for n in arrays if max(getattr(scope.named[n], "shape", (2,)), default=1) > 1]
    if len(arrays) != 1:
        raise _not_one_matrix(scope)
    only = scope.take(arrays[0])
    return Contents(only) if len(only.shape) == 2 else Contents(rhs=as_columns(only))


def _not_one_matrix(scope: _Scope) -> FormatError:
    arrays = [name for name, value in scope.named.items() if not isinstance(value, Unread)]
    found = _listed(arrays + scope.outside)
    unread = (f"; {v.describe(n)}" for n, v in scope.named.items() if isinstance(v, Unread))
    return FormatError(
        f"expected one matrix, or blocks named A and B, but found {found or 'no numeric arrays'}"
        + next(unread, "")
    )


def _add_whole_rhs(contents: Contents, scope: _Scope, size: int) -> None:
    names = [name for name in _RIGHT_HAND_SIDES if name in scope.unused()]
    # A `d` of another length may be the dimension, or a diagonal.
    names = [n for n in names if size in getattr(scope.named[n], "shape", (size,))] or names
    if not names:
        contents.rhs_doubt = scope.rhs_doubt("b, d or rhs", [size], _RIGHT_HAND_SIDES)
        return
    contents.rhs = as_columns(scope.take(names[0]))
    if names[1:]:
        contents.rhs_doubt = f"{names[0]} is the right-hand side, but it also holds {names[1]}"


def _blocks(scope: _Scope) -> Contents:
    blocks = {name: scope.take(name) for name in "ABMN" if name in scope.named}
    if len(blocks["A"].shape) != 2:
        raise FormatError("the blocks A and B must be matrices")
    for name in [name for name in _SHIFTS if name in scope.named]:
        if (value := dense(scope.take(name))).size != 1:
            raise FormatError(f"{name} must be one number, but has shape {value.shape}")
        if blocks.setdefault(_SHIFTS[name], value.item()) != value.item():
            raise FormatError("lambda and lam differ, but both name the multiplier of M")
    contents = Contents(blocks=blocks)
    with contents.reading_rhs():
        if scope.named.keys() & {"b", "c"}:
            _add_halves(contents, scope, dict(zip("bc", blocks["A"].shape, strict=True)))
        else:
            _add_whole_rhs(contents, scope, sum(blocks["A"].shape))
            if contents.rhs is None:
                contents.rhs_doubt = contents.rhs_doubt or scope.rhs_doubt(
                    "b or c", blocks["A"].shape, "c"
                )
    contents.matrix_doubt = scope.matrix_doubt(f"the system of {_listed(blocks)}", _BESIDE_BLOCKS)
    return contents


def _add_halves(contents: Contents, scope: _Scope, sizes: dict[str, int]) -> None:
    halves = {name: as_columns(scope.take(name)) for name in sizes if name in scope.named}
    count = next(iter(halves.values())).shape[1]
    for name, size in sizes.items():
        if name not in halves:
            contents.rhs_doubt = scope.rhs_doubt(f"{name}, which is taken for zero", [size], name)
        if halves.setdefault(name, np.zeros((size, count))).shape != (size, count):
            raise FormatError(f"{name} has shape {halves[name].shape}, which does not match A")
    contents.rhs = np.vstack([halves["b"], halves["c"]])
