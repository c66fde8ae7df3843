"""Stands in for both `cupyx.scipy.sparse` and its `linalg`, with the traps of the real ones."""

import cupy_stand_in as cupy
import numpy as np


class spmatrix:
    """From one of SciPy's, whose format it keeps."""

    def __init__(self, matrix):
        self._host, self.shape, self.dtype = matrix.copy(), matrix.shape, matrix.dtype

    def get(self):
        return self._host.copy()

    def __matmul__(self, x):
        return cupy._allocated(self._host @ cupy._unwrapped(x))

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")


def csr_matrix(matrix):
    return spmatrix(matrix.tocsr())


def csc_matrix(matrix):
    return spmatrix(matrix.tocsc())


def coo_matrix(matrix):
    return spmatrix(matrix.tocoo())


def issparse(value):
    return isinstance(value, spmatrix)


class LinearOperator:
    def __init__(self, shape, matvec, dtype):
        self.shape, self.matvec, self.dtype = shape, matvec, dtype


def aslinearoperator(A):
    return LinearOperator(A.shape, A.__matmul__, A.dtype)


class SuperLU:
    """It has no `dtype`, and casts a vector to that of its factors."""

    def __init__(self, obj):
        self._host, self.shape, self.L = obj, obj.shape, spmatrix(obj.L)

    def solve(self, rhs, trans="N"):
        if not isinstance(rhs, cupy.ndarray):
            raise TypeError("rhs must be a cupy.ndarray")
        values = rhs._host if self.L.dtype.kind == "c" else np.real(rhs._host)
        return cupy._allocated(self._host.solve(values.astype(self.L.dtype), trans))
