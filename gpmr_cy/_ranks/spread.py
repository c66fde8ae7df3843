"""A PETSc matrix with the few operations of a SciPy one that planning needs.

Vectors are arrays of this rank's rows, and every operation is collective.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from .._cache import lazy
from .._data.arrays import real_sizes
from .._data.functions import Function
from .._foreign.petsc_objects import as_aij, petsc
from .._kernels.magnitudes import row_sums
from .._teams import Team
from .._types import Array
from .library import Rows, local_rows, stored_rows


class Spread:
    """`mat` is an assembled AIJ matrix, which is never changed."""

    __array_ufunc__ = None  # so that a NumPy scalar leaves its product to `__rmul__`

    def __init__(self, mat: Any, team: Team):
        self.mat, self.team = mat, team
        self.shape: tuple[int, int] = mat.getLocalSize()
        """Of this rank's part."""

    @classmethod
    def of(cls, K: Any, team: Team, name: str) -> Self:
        """From any matrix with entries, without its stored zeros. It may still be the user's."""
        own = cls(as_aij(K, name), team)
        with team.together(), stored_rows(own.mat) as parts:
            if not all(np.isfinite(part.values).all() for part in parts):
                raise ValueError(f"{name} contains NaN or infinity")
        return own.without_zeros()

    def without_zeros(self) -> Self:
        with stored_rows(self.mat) as parts:
            has_zeros = not all(part.values.all() for part in parts)
        if not any(self.team.gathered(has_zeros)):
            return self
        (rows := self.rows()).eliminate_zeros()
        return self.like(rows)

    def like(self, rows: Any, columns: int | None = None) -> Self:
        """On the same ranks, from this one's rows and the columns that it is to own."""
        PETSc, own = petsc(), self.shape[1] if columns is None else columns
        rows.sort_indices()
        arrays = (array.astype(PETSc.IntType, copy=False) for array in (rows.indptr, rows.indices))
        csr = *arrays, rows.data.astype(PETSc.ScalarType, copy=False)
        sizes = (rows.shape[0], PETSc.DETERMINE), (own, rows.shape[1])
        return type(self)(PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.mat.getComm()), self.team)

    def with_diagonal(self, values: Array) -> Self:
        """A diagonal matrix on the same ranks."""
        sizes = self.team.gathered(count := len(values))
        first, places = sum(sizes[: self.team.rank]), np.arange(count + 1)
        rows = scipy.sparse.csr_array((values, first + places[:-1], places), (count, sum(sizes)))
        return self.like(rows, count)

    # This rank's part

    def rows(self) -> Any:
        """A fresh `csr_array`, with the columns of all ranks."""
        return _csr(self.mat)

    def own_block(self) -> Any:
        """A fresh `csr_array` of the columns that this rank owns."""
        return _csr(self.mat if self.team.is_alone else self.mat.getDiagonalBlock())

    @lazy
    def indptr(self) -> Array:
        with stored_rows(self.mat) as parts:
            return np.asarray(np.sum([part.indptr for part in parts], axis=0))

    @property
    def first_row(self) -> int:
        return int(self.mat.getOwnershipRange()[0])

    def diagonal(self) -> Array:
        return np.array(self.mat.getDiagonal().array_r)

    # Over all ranks

    @property
    def size(self) -> int:
        """The rows."""
        return int(self.mat.getSize()[0])

    @lazy
    def nnz(self) -> int:
        return int(self.mat.getInfo(self.mat.InfoType.GLOBAL_SUM)["nz_used"])

    def function(self, name: str) -> Function:
        dtype, sums = np.dtype(petsc().ScalarType), partial(_row_sums, self.mat)
        own = Function(name, self.shape, self.__matmul__, dtype, False, self.mat, self.nnz)
        return replace(own, adjoint=lambda x: self._adjoint @ x, row_sums=sums, into=self._multiply)

    @lazy
    def _adjoint(self) -> Self:
        return self.transposed(conjugate=True)

    @lazy
    def _multiply(self) -> Callable[[Array, Array], None]:
        return on_arrays(self.mat.mult, self.mat)

    def __matmul__(self, x: Array) -> Array:
        self._multiply(x, out := np.empty(self.shape[0], petsc().ScalarType))
        return out

    def __abs__(self) -> Self:
        return self.like(abs(self.rows()))

    def __add__(self, other: Self) -> Self:
        return self.like(self.rows() + other.rows()) if self.nnz else other

    def __rmul__(self, factor: complex) -> Self:
        (mat := self.mat.copy()).scale(factor)
        return type(self)(mat, self.team)

    def transposed(self, conjugate: bool = False) -> Self:
        mat = self.mat.transpose(petsc().Mat())
        if conjugate:
            mat.conjugate()
        return type(self)(mat, self.team)

    def paired(self, other: Self) -> "Parted":
        """Each entry times its mirror image in the other."""
        mirror = other.transposed()
        with stored_rows(self.mat) as mine, stored_rows(mirror.mat) as theirs:
            pairs = zip(mine, theirs, strict=True)
            return self._parted([self._view(a).multiply(self._view(b)) for a, b in pairs], mine)

    def pattern(self) -> "Parted":
        """With a one for each entry."""
        with stored_rows(self.mat) as parts:
            ones = (part._replace(values=np.ones(len(part.values))) for part in parts)
            return self._parted([self._view(part).copy() for part in ones], parts)

    def _view(self, part: Rows) -> Any:
        indptr, indices, values, columns = part
        if columns is None:
            return scipy.sparse.csr_array((values, indices, indptr), self.shape)
        shape = self.shape[0], self.mat.getSize()[1]
        return scipy.sparse.csr_array((values, columns[indices], indptr), shape)

    def _parted(self, matrices: list[Any], parts: list[Rows]) -> "Parted":
        pairs = zip(map(scipy.sparse.csr_array, matrices), parts, strict=True)
        return Parted([own if part.columns is None else self.like(own) for own, part in pairs])

    def through(self, weights: Array, other: Self) -> Self:
        """`self @ diag(weights) @ other`."""
        scaled, vector = other.mat.copy(), other.mat.createVecLeft()
        vector.setArray(weights)
        scaled.diagonalScale(L=vector)
        return type(self)(self.mat.matMult(scaled), self.team)

    def part(self, rows: Array, columns: Array, components: int = 1) -> Self:
        """A copy of these rows and columns of each rank, by their numbers there."""
        PETSc, comm = petsc(), self.mat.getComm()
        starts = self.first_row, self.mat.getOwnershipRangeColumn()[0]
        sets = [
            PETSc.IS().createGeneral((start + own).astype(PETSc.IntType), comm=comm)
            for start, own in zip(starts, (rows, columns), strict=True)
        ]
        for own in sets:
            own.setBlockSize(components)
        return type(self)(self.mat.createSubMatrix(*sets), self.team)

    @classmethod
    def joined(cls, blocks: "list[list[Spread]]") -> Self:
        """Each rank has its rows of the first blocks, and then those of the next."""
        first = blocks[0][0]
        table = [[block.mat for block in row] for row in blocks]
        nest = petsc().Mat().createNest(table, comm=first.mat.getComm())
        return cls(as_aij(nest, "the matrix"), first.team)


class Parted(NamedTuple):
    """A sum of matrices, for products alone. Only the few entries in other ranks' columns need
    PETSc, whose assembly of them all would cost more than a dozen products."""

    terms: list[Any]

    def __matmul__(self, x: Array) -> Array:
        return np.asarray(sum(term @ x for term in self.terms))


def on_arrays(apply: Callable[[Any, Any], None], mat: Any) -> Callable[[Array, Array], None]:
    """`apply` takes a vector of `mat` and fills another. The result does that in the memory of two
    arrays; the second must be contiguous, and of PETSc's type."""
    rows, columns = mat.getSizes()
    argument, result = (  # on memory that is never touched, which `createVecs` would zero
        petsc()
        .Vec()
        .createWithArray(np.empty(own[0], petsc().ScalarType), own, size, mat.getComm())
        for own, size in zip((columns, rows), mat.getBlockSizes()[::-1], strict=True)
    )

    def into(x: Array, out: Array) -> None:
        argument.placeArray(np.require(x, out.dtype, ["C", "W"]))
        result.placeArray(out)
        try:
            apply(argument, result)
        finally:
            argument.resetArray()
            result.resetArray()

    return into


def _row_sums(mat: Any) -> Array:
    with stored_rows(mat) as parts:
        sums = [row_sums(*part[:2], real_sizes(part.values), None) for part in parts]
    return np.asarray(np.sum(sums, axis=0))


def _csr(mat: Any) -> Any:
    indptr, indices, values, _ = local_rows(mat)
    shape = len(indptr) - 1, mat.getSize()[1]
    return scipy.sparse.csr_array(
        (values.astype(np.result_type(values, float), copy=False), indices, indptr), shape
    )
