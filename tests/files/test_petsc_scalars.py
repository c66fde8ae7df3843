"""PETSc's binary files do not say their scalar type."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

from gpmr_cy import gallery, read_matrix, read_vector

LAPLACIAN = 4 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1)
RANDOM = np.random.default_rng(0).standard_normal((2, 6, 6))
REAL = LAPLACIAN, RANDOM[0], gallery.convection_diffusion(4).toarray()
COMPLEX = RANDOM[0] + 1j * RANDOM[1], LAPLACIAN + 0.3j * np.eye(6)


def quad(number):
    """From the definition of binary128."""
    if not (size := abs(Fraction(number))):
        return bytes(16)
    exponent = int(np.floor(np.log2(float(size))))
    fraction = round((size / Fraction(2) ** exponent - 1) * 2**112)
    return ((number < 0) * 2**127 + (exponent + 16383) * 2**112 + fraction).to_bytes(16, "big")


def stored(values, kind):
    if kind in ("float128", "complex256"):
        parts = values.astype(complex).view(float) if kind == "complex256" else values
        return b"".join(map(quad, parts.tolist()))
    return values.astype(np.dtype(kind).newbyteorder(">")).tobytes()


def file_of(folder, matrix, kind):
    csr, path = scipy.sparse.csr_array(matrix), folder / "system"
    head = np.array([1211216, *csr.shape, csr.nnz, *np.diff(csr.indptr), *csr.indices], ">i4")
    vector = np.array([1211214, len(matrix)], ">i4").tobytes() + stored(matrix[0], kind)
    path.write_bytes(head.tobytes() + stored(csr.data, kind) + vector)
    return path


@pytest.mark.parametrize(
    "kind", ["float32", "float64", "float128", "complex64", "complex128", "complex256"]
)
def test_a_stated_type_is_read(tmp_path, kind):
    matrix = COMPLEX[0] if "complex" in kind else RANDOM[0]
    expected = matrix.astype(kind) if kind in ("float32", "complex64") else matrix
    path = file_of(tmp_path, matrix, kind)
    assert_array_equal(read_matrix(path, scalar_type=kind).toarray(), expected)
    assert_array_equal(read_vector(path, scalar_type=kind), expected[0])


@pytest.mark.parametrize("kind, matrices", [("complex64", REAL + COMPLEX), ("float128", REAL)])
def test_a_wrong_guess_warns(tmp_path, kind, matrices):
    for matrix in matrices:
        with pytest.warns(UserWarning, match=f"give scalar_type='{kind}'"):
            read_matrix(file_of(tmp_path, matrix, kind))


@pytest.mark.parametrize("kind, matrices", [("float64", REAL), ("complex128", REAL + COMPLEX)])
@pytest.mark.parametrize("scale", [1, 1 / 8, 256, 1e-9, 2.1e11, 10 ** (30 * RANDOM[1, 0, 0])])
def test_a_right_guess_does_not(tmp_path, kind, matrices, scale):
    for matrix in matrices:
        with warnings.catch_warnings(action="error"):
            found = read_matrix(file_of(tmp_path, scale * matrix, kind))
        assert_array_equal(found.toarray(), scale * matrix)


def test_a_type_that_does_not_fit_names_those_that_do(tmp_path):
    with pytest.raises(ValueError, match="as long as those of scalar_type='float32'"):
        read_matrix(path := file_of(tmp_path, LAPLACIAN, "float32"))
    with pytest.raises(ValueError, match="not complex64"):
        read_matrix(path, scalar_type="complex64")
    with pytest.raises(ValueError, match="scalar_type must be one of"):
        read_matrix(path, scalar_type="real")


def test_quads_keep_their_digits(tmp_path, gmpy2):
    (path := tmp_path / "b").write_bytes(
        np.array([1211214, 1], ">i4").tobytes() + quad(Fraction(-1, 3))
    )
    assert read_vector(path, scalar_type="float128")[0] == -1 / 3
    found = read_vector(path, scalar_type="float128", precision="quad")[0]
    assert found == gmpy2.mpfr(gmpy2.mpq(-1, 3), 113)
