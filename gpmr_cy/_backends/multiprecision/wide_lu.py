"""Sparse LU in the working precision, for blocks that double precision cannot invert.

It runs in Python, so it is slow, and only the way out.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from ... import _watch as watch
from ..._data.matrices import CsrMatrix
from ..._factors import singular_block
from ..._types import Array

_PIVOT_THRESHOLD = 0.1


class ExactLU:
    """Eliminates the sparsest column next, with its shortest row that is large enough."""

    def __init__(self, block: CsrMatrix, values: Array):
        rows: list[dict[int, Any]] = [defaultdict(int) for _ in range(block.shape[0])]
        columns: dict[int, set[int]] = {j: set() for j in range(block.shape[0])}
        for i, j, value in zip(block.rows.tolist(), block.indices.tolist(), values, strict=True):
            rows[i][j] += value
            columns[j].add(i)
        scales = [max(map(abs, row.values()), default=0) or 1 for row in rows]
        self._steps: list[tuple[int, int, Any, dict[int, Any], dict[int, Any]]] = []
        counts = np.array([len(column) for column in columns.values()], float)
        while columns:
            watch.check()
            j = int(counts.argmin())
            counts[j] = np.inf
            sizes = {i: abs(rows[i][j]) / scales[i] for i in columns.pop(j)}
            if not (largest := max(sizes.values(), default=0)):
                raise singular_block(block.name)
            eligible = (i for i, size in sizes.items() if size >= _PIVOT_THRESHOLD * largest)
            p = min(eligible, key=lambda i: (len(rows[i]), i))
            pivot, upper = rows[p].pop(j), rows[p]
            lower = {i: rows[i].pop(j) / pivot for i in sizes if i != p}
            for column, value in upper.items():
                for i, multiplier in lower.items():
                    rows[i][column] -= multiplier * value
                columns[column].update(lower)
                columns[column].remove(p)
                counts[column] = len(columns[column])
            self._steps.append((p, j, pivot, lower, upper))

    def solve(self, rhs: Array) -> list[Any]:
        b, x = list(rhs), list(rhs)
        for p, _, _, lower, _ in self._steps:
            for i, multiplier in lower.items():
                b[i] -= multiplier * b[p]
        for p, j, pivot, _, upper in reversed(self._steps):
            x[j] = (b[p] - sum(value * x[k] for k, value in upper.items())) / pivot
        return x
