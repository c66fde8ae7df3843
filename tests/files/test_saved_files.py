"""Files that Octave, R, PETSc, hypre and MATLAB wrote themselves, against what they were given."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from systems import shared

from gpmr_cy import read_matrix, read_vector

K = np.array(
    [
        [4, -1.5, 0, 0, 1e-7, 0],
        [-1, 4.25, -1, 0, 0, 0],
        [0, -2, 5, -1, 0, 3e20],
        [0, 0, -1, 4, -1, 0],
        [0.5, 0, 0, -1, 4, -1],
        [0, 0, 0, 0, -1, 7],
    ]
)
B = np.array([0, 1, 2.5, -3, 1e-9, 6])
SYMMETRIC = np.triu(K) + np.triu(K, 1).T
COMPLEX = K + 1j * scipy.sparse.coo_array(
    ([1, -2, -1.5, 2e-8, -3, 1], ([0, 0, 1, 2, 5, 5], [0, 4, 1, 1, 4, 5]))
)
MATRICES = {
    "octave_K_is_permutation.txt": np.eye(6)[:, [1, 2, 0, 3, 5, 4]],
    "octave_b_is_range.txt": K,
    "octave_complex_sparse.txt": K + 1j * K.T,
    "octave_problem.txt": K,
    "octave_struct_shadows.txt": K,
    "petsc318_complex.m": COMPLEX,
    "petsc318_complex_int64.bin": COMPLEX,
    "petsc318_complex_mpiaij.txt": COMPLEX,
    "petsc318_seqsbaij.txt": SYMMETRIC,
    "petsc326_dense_native.bin": K,
    "petsc326_mpisbaij_bs2.txt": SYMMETRIC,
    "r_writeMM.mtx": K,
    "r_write_csv2_complex.csv": K + 1j * K.T,
    "r_write_table.txt": K,
}
VECTORS = {
    "hypre226_ijvector.txt": [1.5, -2, 0, 4.25],
    "hypre226_parvector_print.txt": [1.5, -2, 0, 4.25],
    "hypre226_parvector_printij.txt": [1.5, -2, 0, 4.25],
    "matlab73_complex.mat": [1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j],
    "octave_K_is_permutation.txt": B,
    "octave_b_is_range.txt": [1, 2, 3, 4, 1e-9, 6],
    "octave_complex_sparse.txt": B - 1j * B[::-1],
    "octave_problem.txt": B,
    "octave_struct_shadows.txt": B,
    "petsc318_mpi_vec.txt": B,
}
REFUSED = {
    "matlab73_sparse.mat": "expected one matrix.*sparse_eye",
    "matlab73_struct.mat": "expected one matrix.*a, s.b, s.c",
    "petsc318_nest.txt": "line 2: .* type nest",
}


def saved(name):
    if name.startswith("matlab73"):
        pytest.importorskip("h5py")
    return shared(f"saved/{name}")


@pytest.mark.parametrize("name", MATRICES)
def test_matrices(name):
    assert_array_equal(scipy.sparse.csr_array(read_matrix(saved(name))).toarray(), MATRICES[name])


@pytest.mark.parametrize("name", VECTORS)
def test_vectors(name):
    assert_array_equal(read_vector(saved(name)), VECTORS[name])


@pytest.mark.parametrize("name", REFUSED)
@pytest.mark.parametrize("read", [read_matrix, read_vector])
def test_refusals(name, read):
    with pytest.raises(ValueError, match=REFUSED[name]):
        read(saved(name))


def test_the_laplacian_of_three_ranks():
    second_difference = 2 * np.eye(10) - np.eye(10, k=1) - np.eye(10, k=-1)
    found = read_matrix(saved("hypre_schw_joined.ij")).toarray()
    assert_allclose(found, scipy.sparse.kronsum(second_difference, second_difference).toarray())


def test_half_a_matrix():
    with pytest.warns(UserWarning, match="sbaij"):
        assert_array_equal(read_matrix(saved("petsc326_seqsbaij.bin")).toarray(), np.triu(K))


def test_a_vector_in_lines_of_five():
    path = saved("r_write_vector.txt")
    assert_array_equal(read_vector(path, size=30), [1.5, *range(2, 31)])
    for read in (read_matrix, read_vector):
        with pytest.warns(UserWarning, match="R's write"):
            read(path)
