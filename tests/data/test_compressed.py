"""The passes over compressed rows, against dense arrays."""

from itertools import chain

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from sparse_matrices import KINDS, canonical, sparse

from gpmr_cy import MatrixSolver
from gpmr_cy._data.matrices import checked_matrix, joined_blocks
from gpmr_cy._data.sparse import canonical_arrays
from gpmr_cy._kernels import compressed

SEEDS, SIZES, DENSITIES = st.integers(0, 999), st.integers(1, 12), st.floats(0, 1)


def arrays(dense):
    matrix = canonical(dense)
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data


@pytest.mark.parametrize("dtype", [float, complex])
@given(SEEDS, SIZES, DENSITIES, st.sampled_from(KINDS))
def test_the_diagonal_the_transpose_and_symmetry(dtype, seed, n, density, kind):
    own = arrays(X := sparse(seed, n, density, dtype, kind))
    assert_array_equal(compressed.diagonal(*own), X.diagonal())
    for found, expected in zip(compressed.transposed(*own)[::-1], arrays(X.T), strict=True):
        assert_array_equal(found, expected)
    assert compressed.equals_transpose(*own, False) == np.array_equal(X, X.T)
    assert compressed.equals_transpose(*own, True) == np.array_equal(X, X.conj().T)


@given(SEEDS, SIZES, DENSITIES, st.floats(0.1, 10))
def test_symmetry_to_within_a_bound(seed, n, density, bound):
    X = sparse(seed, n, density, kind="symmetric") + sparse(seed + 1, n, density / 4)
    rows, columns = 2.0 ** np.random.default_rng(seed).integers(-1, 2, (2, n))
    expected = abs(rows[:, np.newaxis] * (X - X.T) * columns).max() <= bound
    assert compressed.equals_transpose(*arrays(X), False, bound, (rows, columns)) == expected


@given(st.lists(st.lists(st.integers(-1, 4), max_size=3), max_size=4))
def test_rows_are_sorted_only_if_they_rise_within_the_columns(rows):
    indptr, indices = np.cumsum([0, *map(len, rows)]), np.fromiter(chain(*rows), np.int64)
    expected = all(row == sorted(set(row) & set(range(4))) for row in rows)
    assert compressed.are_sorted(indptr.astype(np.int64), indices, 4) == expected


FLAWS = {
    "unsorted": ("indices", 0, 2),
    "a stored zero": ("data", 1, 0),
    "NaN": ("data", 1, np.nan),
    "infinity": ("data", 1, -np.inf),
    "a negative column": ("indices", 0, -1),
    "a column too many": ("indices", 4, 3),
    "a row beyond the end": ("indptr", 1, 99),
    "a negative start": ("indptr", 1, -9),
}


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flawed_matrix_is_not_taken_as_it_is(flaw):
    K, (name, place, value) = sp.csr_array([[2.0, 1, 0], [0, 3, 0], [1, 0, 4]]), FLAWS[flaw]
    assert canonical_arrays(K, may_share=False)
    getattr(K, name)[place] = value
    assert canonical_arrays(K, may_share=False) is None
    if flaw not in ("unsorted", "a stored zero"):
        with pytest.raises(ValueError, match="K "):
            MatrixSolver(K)


@pytest.mark.parametrize("dtype", [float, complex])
@given(SEEDS, SIZES, DENSITIES, st.integers(0, 12), st.integers(0, 12))
def test_cutting_into_blocks_and_joining_them(dtype, seed, n, density, top, left):
    K = checked_matrix(canonical(X := sparse(seed, n, density, dtype)), "K")
    rows, columns = ((slice(0, min(k, n)), slice(min(k, n), n)) for k in (top, left))
    blocks = [[K.cut(i, j, "a block").to_scipy() for j in columns] for i in rows]
    assert_array_equal(blocks[1][0].toarray(), X[top:, :left])
    assert_array_equal(joined_blocks(blocks).toarray(), X)


@pytest.mark.parametrize("dtype", [float, complex])
def test_single_entries_and_the_counts_of_columns(dtype):
    X = canonical(sp.csr_array(sparse(0, 30, 0.2, dtype)))
    rows, columns = np.indices(X.shape).reshape(2, -1)
    found = compressed.entries_at(X.indptr, X.indices, X.data, rows, columns)
    assert_array_equal(found, X.toarray().ravel())
    assert_array_equal(compressed.column_counts(X.indices, 30), (X.toarray() != 0).sum(axis=0))


def test_negated_rows_of_a_symmetric_matrix_are_found():
    X, signs = sparse(1, 40, 0.2), np.where(np.arange(40) % 3, 1.0, -1)
    X = canonical(sp.csr_array(signs[:, np.newaxis] * (X + X.T + 99 * np.eye(40))))
    assert_array_equal(compressed.symmetrising_signs(X.indptr, X.indices, X.data, signs), signs)
