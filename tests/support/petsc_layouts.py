"""SciPy's matrices as PETSc's, on all the ranks of a script."""

import numpy as np
import scipy.sparse as sp
from mpi4py import MPI
from petsc4py import PETSc

WORLD = MPI.COMM_WORLD


def share(size, nodes=1):
    """This rank's rows."""
    return slice(*(nodes * (size // nodes * r // WORLD.size) for r in (WORLD.rank, WORLD.rank + 1)))


def mat(K, rows=None, columns=None, kind="aij", nodes=1):
    K = sp.csr_array(K)
    rows, columns = rows or share(K.shape[0], nodes), columns or rows or share(K.shape[1], nodes)
    own = K[rows]
    own.sort_indices()
    sizes = (own.shape[0], K.shape[0]), (columns.stop - columns.start, K.shape[1])
    csr = own.indptr.astype(PETSc.IntType), own.indices.astype(PETSc.IntType), own.data
    result = PETSc.Mat().createAIJ(sizes, bsize=nodes, csr=csr)
    if kind == "sbaij":
        result.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return result if kind == "aij" else result.convert(kind, PETSc.Mat())


def vec(values):
    """From this rank's rows."""
    return PETSc.Vec().createWithArray(np.array(values, PETSc.ScalarType), (len(values), None))


def whole(rows):
    return np.concatenate(
        WORLD.allgather(np.array(rows.array_r if isinstance(rows, PETSc.Vec) else rows))
    )


def index_sets(labels, rows):
    own = labels[rows]
    return [
        PETSc.IS().createGeneral((rows.start + np.flatnonzero(own == n)).astype(PETSc.IntType))
        for n in np.unique(labels)
    ]


def nest(K, sizes, kind="aij"):
    """With the user's number of each of its rows on this rank. Zero blocks are left out."""
    spans = [slice(stop - size, stop) for size, stop in zip(sizes, np.cumsum(sizes), strict=True)]
    K = sp.csr_array(K)
    table = [
        [mat(K[i][:, j], kind=kind if i == j else "aij") if K[i][:, j].nnz else None for j in spans]
        for i in spans
    ]
    rows = [np.arange(K.shape[0])[span][share(span.stop - span.start)] for span in spans]
    return PETSc.Mat().createNest(table), np.concatenate(rows)
