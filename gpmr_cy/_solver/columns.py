"""Right-hand sides: one, or several given as columns."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .. import _watch as watch
from .._backends import Backend
from .._data.columns import as_columns, columns_of, count_columns
from .._data.vectors import Input
from .._operators.demand import loaded
from .._types import Pair
from .._wording import argument
from .result import Result, Timings

_LARGE = 100_000  # entries, which take longer to copy than a thread does to start


@dataclasses.dataclass
class Column:
    """One right-hand side, and the halves of its guess that were given."""

    b: Input
    c: Input
    x0: Input | None
    y0: Input | None
    factor: float = 1
    """A power of two, by which these vectors are larger than the user's."""

    @classmethod
    def checked(
        cls, sizes: tuple[int, int], b: Any, c: Any, x0: Any = None, y0: Any = None
    ) -> "Column":
        m, n = sizes
        return cls(
            Input.checked(b, m, "b"),
            Input.checked(c, n, "c"),
            None if x0 is None else Input.checked(x0, m, "x0"),
            None if y0 is None else Input.checked(y0, n, "y0"),
        )

    @property
    def inputs(self) -> list[Input]:
        return list(filter(None, (self.b, self.c, self.x0, self.y0)))

    def loaded(self, backend: Backend) -> tuple[Pair, Pair | None]:
        """The right-hand side, and a copy of the guess if there is one."""
        b, c = loaded(backend, [self.b, self.c])
        if not (self.x0 or self.y0):
            return (b, c), None
        x, y = (
            backend.copy(*loaded(backend, [half])) if half else backend.zeros(len(like))
            for half, like in ((self.x0, b), (self.y0, c))
        )
        return (b, c), (x, y)


def checked_columns(
    sizes: tuple[int, int], vectors: Sequence[Any], threads: int | None
) -> list[Column]:
    """`vectors` are `b`, `c`, `x0` and `y0`."""
    b, c, x0, y0 = vectors
    if x0 is y0 is None and type(b) is type(c) is np.ndarray and b.ndim == c.ndim == 1:
        return [
            Column(Input.checked(b, sizes[0], "b"), Input.checked(c, sizes[1], "c"), None, None)
        ]
    guess = {name: value for name, value in (("x0", x0), ("y0", y0)) if value is not None}
    columns = _split({"b": b, "c": c, **guess}, threads)
    return [Column.checked(sizes, **column) for column in columns]


def _copied(
    copy: Callable[[Any], Any], halves: Iterable[Any], threads: int | None, sample: Any
) -> list[Any]:
    """Side by side, if they are like this large array on the host."""
    if type(sample) is not np.ndarray or sample.size < _LARGE:
        return list(map(copy, halves))
    with watch.Watch.starting_now(threads=threads).active():
        return watch.side_by_side([partial(copy, half) for half in halves])


def _split(vectors: dict[str, Any], threads: int | None) -> list[dict[str, Any]]:
    """The arguments of one solve for each column."""
    counts = {name: count_columns(value) for name, value in vectors.items()}
    if len(set(counts.values())) > 1:
        found = ", ".join(dict.fromkeys(f"{argument(name)} has {n}" for name, n in counts.items()))
        raise ValueError(f"the vectors must have the same number of columns, but {found}")
    if not counts["b"]:
        raise ValueError(f"{argument('b')} has no columns, so there is nothing to solve for")
    sample = vectors["b"] if counts["b"] > 1 else None
    columns = zip(*_copied(columns_of, vectors.values(), threads, sample), strict=True)
    return [dict(zip(vectors, column, strict=True)) for column in columns]


def _largest(estimates: Sequence[tuple[float, ...] | None]) -> tuple[float, ...] | None:
    return tuple(map(max, zip(*filter(None, estimates), strict=True))) or None


def joined_result(results: Sequence[Result], backend: Backend) -> Result:
    """Norms are Frobenius norms. A column that has finished keeps its last residual."""
    iterations = max(result.iterations for result in results)
    histories = [
        np.pad(result.residual_history, (0, iterations - result.iterations), "edge")
        for result in results
    ]
    x, y = _copied(as_columns, zip(*results, strict=True), backend.threads, results[0].x)
    return dataclasses.replace(
        next((result for result in results if not result.converged), results[0]),
        x=x,
        y=y,
        iterations=iterations,
        restarts=max(result.restarts for result in results),
        residual_norm=backend.hypot(*(result.residual_norm for result in results)),
        residual_history=np.array(
            [backend.hypot(*norms) for norms in zip(*histories, strict=True)]
        ),
        tolerance=backend.hypot(*(result.tolerance for result in results)),
        residual_norms=(
            backend.hypot(*(result.residual_norms[0] for result in results)),
            backend.hypot(*(result.residual_norms[1] for result in results)),
        ),
        backward_error=max(result.backward_error for result in results),
        error_estimates=_largest([result.error_estimates for result in results]),
        inconsistent=any(result.inconsistent for result in results),
        strategy="; ".join(dict.fromkeys(result.strategy for result in results)),
        basis_bytes=max(result.basis_bytes for result in results),
        timings=Timings(
            sum(result.timings.setup for result in results),
            sum(result.timings.solve for result in results),
        ),
        columns=tuple(results),
    )
