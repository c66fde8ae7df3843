"""PETSc's objects from SciPy's, on all the ranks."""

import itertools

import numpy as np
import scipy.sparse
from mpi4py import MPI
from petsc4py import PETSc

world = MPI.COMM_WORLD
Reason = PETSc.KSP.ConvergedReason
_numbers = itertools.count()


def mat(matrix):
    matrix = scipy.sparse.csr_array(matrix)
    own = [np.array_split(np.arange(size), world.size)[world.rank] for size in matrix.shape]
    local = matrix[own[0]].sorted_indices().astype(PETSc.ScalarType)
    csr = local.indptr.astype(PETSc.IntType), local.indices.astype(PETSc.IntType), local.data
    return PETSc.Mat().createAIJ([(len(own[i]), matrix.shape[i]) for i in range(2)], csr=csr)


def vec(matrix, values):
    vector = matrix.createVecLeft()
    vector.setArray(values[slice(*vector.getOwnershipRange())])
    return vector


def whole(vector):
    return np.concatenate(world.allgather(vector.array_r))


def ksp_for(K, fields=(), **options):
    database = PETSc.Options()
    options = {
        "ksp_type": "python",
        "ksp_python_type": "gpmr_cy.petsc.GPMR",
        "ksp_rtol": 1e-9,
        **options,
    }
    ksp = PETSc.KSP().create()
    ksp.setOptionsPrefix(prefix := f"k{next(_numbers) % 10}_")  # the database holds only 512
    for name in [name for name in database.getAll() if name.startswith(prefix)]:
        del database[name]
    for name, value in options.items():
        database[prefix + name] = value
    ksp.setOperators(K)
    ksp.setFromOptions()
    if fields:
        ksp.getPC().setFieldSplitIS(*zip("xy", fields, strict=True))
    return ksp


def solved(ksp, guess=None, rhs=None, transposed=False):
    """The solution, and its true relative residual."""
    K = ksp.getOperators()[0]
    z, d = (PETSc.Vec().createMPI((K.getLocalSize()[0], None)) for _ in range(2))
    rows = np.arange(*d.getOwnershipRange())
    d.setArray(np.sin(rows) if rhs is None else rhs[rows])
    if guess is not None:
        guess.copy(z)
        ksp.setInitialGuessNonzero(True)
    (ksp.solveTranspose if transposed else ksp.solve)(d, z)
    (K.multTranspose if transposed else K.mult)(z, r := d.duplicate())
    return z, (r - d).norm() / d.norm()


def two_fields(op):
    return fields_between(mat(op.assemble()), *2 * [op.block_sizes[0]])


def fields_between(K, end_of_first, start_of_second):
    rows = np.arange(*K.getOwnershipRange(), dtype=PETSc.IntType)
    halves = rows[rows < end_of_first], rows[rows >= start_of_second]
    return K, [PETSc.IS().createGeneral(half) for half in halves]


def sub_solvers(pc):
    options = {
        f"fieldsplit_{f}_{k}": v
        for f in "xy"
        for k, v in (("ksp_type", "preonly"), ("pc_type", pc))
    }
    return {"pc_type": "fieldsplit", "pc_fieldsplit_type": "additive", **options}
