"""How JAX and PyTorch store a matrix: an array of values, and for a sparse one two of indices."""

from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse

from .._types import Array
from .recognition import is_instance


class MatrixStorage(NamedTuple):
    format: Literal["dense", "coo", "csr"]
    """The indices of "coo" are rows and columns; those of "csr" are `indptr` and columns."""
    shape: tuple[int, ...]
    is_padded: bool = False
    """Whether an entry beyond the shape is ignored, as JAX has it. Otherwise it is an error."""

    def matrix(self, values: Array, *indices: Array) -> Any:
        """For SciPy or NumPy. It may share their memory."""
        if self.format == "dense":
            return values
        try:
            return (self._csr if self.format == "csr" else self._coo)(values, *indices)
        except ValueError as error:
            raise ValueError(f"the sparse matrix has an invalid index: {error}") from None

    def _csr(self, values: Array, indptr: Array, columns: Array) -> Any:
        """SciPy ignores the padding that is after the last row."""
        if not self.is_padded and indptr[-1] != len(values):
            raise ValueError(f"indptr ends at {indptr[-1]}, but there are {len(values)} values")
        matrix = scipy.sparse.csr_array((values, columns, indptr), self.shape)
        if self.is_padded and matrix.indices.max(initial=0) >= self.shape[1]:
            rows = np.repeat(np.arange(self.shape[0]), np.diff(indptr))
            return self._coo(matrix.data, rows, matrix.indices)
        return matrix

    def _coo(self, values: Array, rows: Array, columns: Array) -> Any:
        height, width = self.shape
        if self.is_padded and not (kept := (rows < height) & (columns < width)).all():
            values, rows, columns = values[kept], rows[kept], columns[kept]
        is_by_rows = (
            len(rows) and 0 <= rows[0] <= rows[-1] < height and (rows[:-1] <= rows[1:]).all()
        )
        if not is_by_rows:
            return scipy.sparse.coo_array((values, (rows, columns)), self.shape)
        # As both libraries usually have them, which spares SciPy's sorting.
        rows = rows.astype(np.promote_types(rows.dtype, np.int32), copy=False)
        indptr = np.searchsorted(rows, np.arange(height + 1, dtype=rows.dtype))
        kind = rows.dtype if len(rows) < 2**31 else indptr.dtype
        return scipy.sparse.csr_array((values, columns, indptr.astype(kind)), self.shape)


def is_jax_sparse(value: Any) -> bool:
    return is_instance(value, "jax.experimental.sparse", "BCOO", "BCSR")


def stored_by_jax(matrix: Any) -> tuple[MatrixStorage, list[Any]]:
    """With the values and the indices of a `BCOO` or a `BCSR`, which may be traced."""
    if len(shape := tuple(matrix.shape)) != 2:
        raise ValueError(f"a matrix must be two-dimensional, but this one has shape {shape}")
    if hasattr(matrix, "indptr"):
        return MatrixStorage("csr", shape, True), [matrix.data, matrix.indptr, matrix.indices]
    if matrix.n_sparse != 2:
        matrix = matrix.update_layout(n_batch=0, n_dense=0)
    return MatrixStorage("coo", shape, True), [
        matrix.data,
        matrix.indices[:, 0],
        matrix.indices[:, 1],
    ]
