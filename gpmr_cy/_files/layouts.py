"""What a table stands for: a dense matrix, the entries of a sparse one, or vectors."""

import itertools
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.arrays import as_doubles
from .._types import Array
from .._wording import settings
from . import counts
from .contents import FormatError, check_dimensions, complex_pairs, sparse_matrix
from .hints import Hints
from .table import WRAPPED_WIDTH, Table

_ROW_NAME = re.compile(r"i|r|ii|ia|rows?([ _.]?(ind(ex)?|idx|id|no))?", re.IGNORECASE).fullmatch
_COLUMN_NAME = re.compile(
    r"j|c|jj|ja|col(umn)?s?([ _.]?(ind(ex)?|idx|id|no))?", re.IGNORECASE
).fullmatch


def as_vectors(table: Table, hints: Hints) -> Array:
    """As columns."""
    size = hints.size
    if hints.labels is None:
        table = counts.without_counts(table, size)
        if size is None and table.is_wrapped and len(table.rows) > WRAPPED_WIDTH:
            _warn_of_wrapping(
                table,
                f"give {counts.size_or()}{settings('labels', 'none')} if they are five vectors",
            )
        if table.may_have_header and _vector_has_header(table, size):
            table = table.without(header=True)
        if table.may_have_index:
            rest = table.without(index=True)
            if table.header is None and not (rest.is_all_decimals or _has_fractions(rest.values)):
                _warn_of_labels(table, "index", hints)
            # The triplets of one column have its number second, the same as that of the first row.
            is_one_column = (
                rest.values.shape[1] == 2 and (rest.values[:, 0] == table.values[0, 0]).all()
            )
            table = (
                rest.without(index=True)
                if is_one_column and table.rows[0].cells[1].isdigit()
                else rest
            )
    values = table.values.T if len(table.rows) == 1 and size != 1 else table.values
    if len(values) != size and len(table.rows) > 1:
        pairs = itertools.pairwise(row.line for row in table.rows)
        blank = [line for above, below in pairs for line in range(above + 1, below)]
        _check_gaps(table.gaps or (blank if len(values) + len(blank) == size else ()))
    return values


def _vector_has_header(table: Table, size: int | None) -> bool:
    rest, line = table.without(header=True), table.rows[0].line
    if size is not None:
        if len(table.rows) == size and rest.pads_whole_numbers:
            warnings.warn(
                f"line {line} is taken for values, since only so are there {size}; but it looks "
                "like a header of pandas, and then a value is missing",
                stacklevel=2,
            )
        return len(rest.rows) == size or (len(rest.rows) == 1 and rest.values.size == size > 2)
    doubt = f"line {line}: {', '.join(table.rows[0].cells[:3])} may be a header of pandas"
    advice = f"give {counts.size_or()}{settings('labels', 'header', 'none')}"
    if rest.pads_whole_numbers:
        raise FormatError(f"{doubt}, or part of the vector; {advice}")
    if rest.is_all_decimals:
        warnings.warn(f"{doubt}, but is read as part of the vector; {advice}", stacklevel=2)
    return False


def _warn_of_wrapping(table: Table, advice: str) -> None:
    warnings.warn(
        f"line {table.rows[0].line}: its five columns are read as they stand, but R's write() "
        f"breaks one vector into such lines; {advice}",
        stacklevel=2,
    )


def _check_gaps(lines: Sequence[int]) -> None:
    if lines:
        raise FormatError(f"line {lines[0]} is empty, so a value is missing")


def as_matrix(table: Table, hints: Hints) -> Any:
    """Sparse for triplets, and otherwise an array."""
    if hints.layout != "dense":
        entries = table
        if hints.labels is None and table.may_have_header and table.values.shape[1] == 3:
            rest = table.without(header=True)
            entries = rest if _has_whole_indices_beside_decimals(rest) else table
        if hints.layout or _are_triplets(entries, hints):
            base = int(hints.layout[-1]) if hints.layout and hints.layout[-1].isdigit() else None
            return from_triplets(entries, base, is_square=hints.is_square)
    if not hints.labels:
        table = _without_counting_labels(counts.without_shape(table), hints)
        is_settled = hints.layout or hints.is_square or hints.is_block
        if (
            not is_settled
            and table.is_wrapped
            and table.values.shape[1] == WRAPPED_WIDTH != len(table.rows)
        ):
            _warn_of_wrapping(table, f"give {settings('layout', 'dense')} if they are a matrix")
    values = table.values
    if values.shape[0] != values.shape[1]:
        _check_gaps(table.gaps)
    return values


def _without_counting_labels(table: Table, hints: Hints) -> Table:
    if table.may_have_header:
        rest = table.without(header=True)
        if _are_labels(table, rest, "header", hints):
            return rest
    if table.may_have_index:
        rest = table.without(index=True)
        if _are_labels(table, rest, "index", hints):
            return rest
    return table


def _are_labels(table: Table, rest: Table, labels: str, hints: Hints) -> bool:
    """Whether the first row or column, which counts, is labels. `rest` lacks it."""
    was_square, is_square = (len(set(own.values.shape)) == 1 for own in (table, rest))
    is_short = table.values.shape[labels == "header"] < 3  # 0, 1 is a likely pair of values
    if hints.is_square:
        return is_square
    if rest.pads_whole_numbers or (rest.is_all_decimals and is_square):
        return True
    if is_square:
        _warn_of_labels(table, labels, hints)
        return True
    if is_short or was_square != rest.is_all_decimals:
        return not (is_short or was_square)
    raise FormatError(
        f"{_counting(table, labels)}, so it may be labels or values; {_advice(labels)}"
    )


def _counting(table: Table, labels: str) -> str:
    part = "row" if labels == "header" else "column"
    return f"line {table.rows[0].line}: the first {part} only counts"


def _advice(labels: str) -> str:
    return f"give {settings('labels', labels, 'none')}"


def _warn_of_labels(table: Table, labels: str, hints: Hints) -> None:
    advice = "" if hints.size else f"; {_advice(labels)}"
    warnings.warn(f"{_counting(table, labels)}, so it is taken for labels{advice}", stacklevel=2)


def _named_indices(table: Table) -> list[int] | None:
    """The columns that its header calls the row and the column."""
    names = table.header or ()
    found = [[i for i, own in enumerate(names) if fits(own)] for fits in (_ROW_NAME, _COLUMN_NAME)]
    return found[0] + found[1] if len(found[0]) == len(found[1]) == 1 else None


def _are_triplets(table: Table, hints: Hints) -> bool:
    count, width = table.values.shape
    if width <= 4 and _named_indices(table):
        return True
    indices = as_doubles(table.values[:, :2])
    if width not in (3, 4) or _are_no_indices(indices).any():
        return False
    indices = indices.real
    is_regular = _is_regular(indices)
    if count == width:
        is_dense = width == 4 or table.had_index or (hints.is_square and not is_regular)
    elif hints.is_square:  # dense, it could be square only without labels that count
        is_wide = count + 1 == width and table.may_have_index and not is_regular
        return not (is_wide or (count == width + 1 and table.may_have_header))
    elif width == 4:
        is_dense = table.may_have_header or not is_regular or _has_repeats(indices)
    else:
        is_a_system = (
            is_regular and count > 1 and (_has_fractions(table.values) or not _has_repeats(indices))
        )
        if is_a_system or _has_whole_indices_beside_decimals(table):
            return True
        is_dense = table.may_have_header
    if is_dense:
        return False
    raise FormatError(
        f"its {count} rows of {width} values may be a dense matrix, or the row, the column and the "
        f"value of each entry; give {settings('layout', 'dense', 'triplets')}"
    )


def _has_repeats(indices: Array) -> bool:
    return len(np.unique(indices, axis=0)) < len(indices)


def _has_fractions(values: Array) -> bool:
    return bool((as_doubles(values).real % 1).any())


def _are_no_indices(values: Array) -> Array:
    is_bad: Array = (values.imag != 0) | (values.real < 0) | (values.real % 1 != 0)
    return is_bad


def _has_whole_indices_beside_decimals(table: Table) -> bool:
    """As a program writes them that keeps indices and values in different types."""
    is_whole = all(row.cells[0].isdigit() and row.cells[1].isdigit() for row in table.rows)
    return is_whole and not any(row.cells[2].lstrip("+-").isdigit() for row in table.rows)


def _is_regular(indices: Array) -> bool:
    """Whether they make a square matrix without an empty row or column."""
    rows, columns = np.unique(indices[:, 0]), np.unique(indices[:, 1])
    return bool(
        np.array_equal(rows, columns) and rows[0] <= 1 and rows[-1] - rows[0] + 1 == len(rows)
    )


def from_triplets(
    table: Table, base: int | None, shape: Sequence[int] | None = None, is_square: bool = False
) -> Any:
    """Each row is a row index, a column index and a value, which may be in two parts. Unless the
    `shape` is given, a first row may tell it, as in Matrix Market; else the last entries do."""
    size, indices, values = triplets_of(table, base, shape, is_square)
    return sparse_matrix(size, indices[0], indices[1], values)


def triplets_of(
    table: Table, base: int | None, shape: Sequence[int] | None, is_square: bool = False
) -> tuple[tuple[int, int], Array, Array]:
    """The shape; the rows and the columns, counted from zero; and the values."""
    if (width := table.values.shape[1]) not in (3, 4):
        raise FormatError(f"line {table.rows[0].line} has {width} values, but a triplet has 3")
    places, lines = _named_indices(table) or [0, 1], [row.line for row in table.rows]
    indices, values = as_doubles(table.values[:, places]), np.delete(table.values, places, axis=1)
    _check_indices(lines, _are_no_indices(indices), "no whole number from 0 on")
    indices = indices.real
    if shape is None and _starts_with_sizes(indices, values[0, 0], lines[0]):
        shape, indices, values, lines = indices[0].tolist(), indices[1:], values[1:], lines[1:]
    base = _base_of(indices) if base is None else base
    if shape is None:
        ends = indices.max(axis=0) + 1 - base
        shape = 2 * [ends.max()] if is_square else ends
    m, n = map(int, shape)
    check_dimensions(m, n, len(lines))
    _check_indices(
        lines,
        (indices < base) | (indices >= np.add((m, n), base)),
        f"outside a {m} x {n} matrix that counts from {base}",
    )
    if width == 4 and values.dtype.kind == "c":
        raise FormatError("it has four columns, so the parts of each value must be real")
    values = complex_pairs(values.ravel()) if width == 4 else values[:, 0]
    return (m, n), indices.astype(np.int64).T - base, values


def _starts_with_sizes(indices: Array, third: Any, line: int) -> bool:
    """The rows, the columns and the entries; which could also be the last entry of the matrix."""
    first, rest = indices[0], indices[1:]
    if len(rest) < 2 or third != len(rest) or (rest > first).any():
        return False
    is_in_order = (np.diff(rest, axis=0) >= 0).all(axis=0).any()
    if not (is_in_order or (rest < first).all() or (rest == first).all(axis=1).any()):
        warnings.warn(
            f"line {line} is taken for the sizes of the matrix; if it is an entry, move it down",
            stacklevel=2,
        )
    return True


def _base_of(indices: Array) -> int:
    if (least := int(indices.min())) > 1:
        raise FormatError(
            "no index is 0 or 1, so they may count from either; give "
            + settings("layout", "triplets0", "triplets1")
        )
    return least


def _check_indices(lines: Sequence[int], is_bad: Array, fault: str) -> None:
    if is_bad.any():
        raise FormatError(f"line {lines[int(is_bad.any(axis=1).argmax())]}: an index is {fault}")
