"""One suite for every backend, against NumPy."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from systems import DTYPES, host, normal

from gpmr_cy import gallery
from gpmr_cy._backends import NonFiniteError, Request, choose_backend
from gpmr_cy._data.matrices import CsrMatrix, checked_matrix
from gpmr_cy._data.precision import Precision


class Bench:
    def __init__(self, backend, dtype):
        self.backend, self.dtype = backend, dtype
        self.rng = np.random.default_rng(0)

    def random(self, *shape):
        return normal(self.rng, shape, self.dtype)

    def vector(self, array):
        return self.backend.copy(self.backend.load(array, "x"))

    def back(self, vector):
        return host(self.backend.export(vector))

    def applied(self, f, x):
        out = self.vector(self.random(f.shape[0]))  # a map must overwrite it
        self.backend.apply([(f, self.vector(x), out)])
        return self.back(out)

    def extend(self, basis, array):
        self.backend.assign(basis[basis.size], self.vector(array))
        return host(self.backend.extend([basis])[0])

    def columns(self, basis):
        return np.column_stack([self.back(basis[j]) for j in range(basis.size)])

    def check(self, actual, expected, slack=30):
        size = abs(np.asarray(expected)).max(initial=0)
        assert_allclose(actual, expected, rtol=0, atol=slack * np.finfo(self.dtype).eps * size)


@pytest.fixture(params=DTYPES)
def bench(request, target):
    team = target.operator([[1]], [[1]])._team()
    backend = choose_backend(
        target.backend, Request(Precision.of_dtype(request.param), 2, team=team)
    )
    with backend.context():
        yield Bench(backend, request.param)


@pytest.mark.parametrize("n", [0, 1, 31, 700])
def test_vector_arithmetic(bench, n):
    backend, (x, y), alpha = bench.backend, bench.random(2, n), bench.random(1)[0].item()
    u, v = bench.vector(x), bench.vector(y)
    bench.check(float(backend.norm(u)), np.linalg.norm(x))
    assert complex(backend.dots([(u, v)])[0]) == pytest.approx(np.vdot(host(x), host(y)), abs=1e-3)
    backend.add(v, alpha, u)
    backend.divide(v, 3)
    bench.check(bench.back(v), (y + alpha * x) / 3)
    backend.fill_zero(v[n // 2 :])
    assert np.count_nonzero(bench.back(v)) == n // 2


@pytest.mark.parametrize("power", [-0.95, 0.95])
def test_norms_neither_overflow_nor_underflow(bench, power):
    scale = float(np.finfo(bench.dtype).max) ** power
    x = bench.random(40)
    scaled = (host(x) * scale).astype(bench.dtype)
    bench.check(float(bench.backend.norm(bench.vector(scaled))) / scale, np.linalg.norm(x))
    bench.check(bench.extend(bench.backend.basis(40), scaled) / scale, [np.linalg.norm(x)])


def test_combinations(bench):
    W, weights = bench.random(7, 300), bench.random(3, 7)
    outputs = bench.backend.combined(bench.backend.small(weights), list(map(bench.vector, W)), 300)
    bench.check(list(map(bench.back, outputs)), host(weights) @ host(W))


def test_orthogonalisation_of_nearly_dependent_vectors(bench):
    eps = np.finfo(bench.dtype).eps
    Z = (bench.random(300, 1) + eps**0.7 * bench.random(300, 9)).astype(bench.dtype)
    basis = bench.backend.basis(300)
    columns = [bench.extend(basis, z) for z in Z.T]
    V = bench.columns(basis)
    bench.check(V.conj().T @ V, np.eye(9))
    for z, column in zip(Z.T, columns, strict=True):
        assert column[-1].imag == 0 < column[-1].real
        bench.check(V[:, : len(column)] @ column, z)


def test_breakdown_adds_no_vector(bench):
    basis, (x, y, z, w) = bench.backend.basis(3), bench.random(4, 3)
    sizes = [len(bench.extend(basis, v)) for v in (0 * x, x, 2 * x, y, x - y, z, w)]
    assert sizes == [0, 1, 1, 2, 2, 3, 3]
    bench.check(bench.columns(basis) @ bench.extend(basis, w), w)


def test_non_finite_candidate(bench):
    basis = bench.backend.basis(5)
    bench.backend.assign(basis[0], bench.vector(bench.random(5)))
    bench.backend.divide(basis[0], float("nan"))
    with pytest.raises(NonFiniteError):
        bench.backend.extend([basis])


def test_recombination(bench):
    basis = bench.backend.basis(1100)
    for z in bench.random(3, 1100):
        bench.extend(basis, z)
    V, Q = bench.columns(basis), np.linalg.qr(bench.random(3, 2))[0]
    basis.recombine(bench.backend.small(Q.T))
    bench.check(bench.columns(basis), V @ Q)


@pytest.mark.parametrize("layout", ["dense", "int32", "int64"])
def test_products(bench, layout):
    A = bench.random(40, 90) * (bench.rng.random((40, 90)) < np.linspace(0, 1, 40)[:, None])
    matrix = checked_matrix(A if layout == "dense" else scipy.sparse.csr_array(A), "A")
    if layout == "int64":
        matrix.indptr, matrix.indices = (
            matrix.indptr.astype(np.int64),
            matrix.indices.astype(np.int64),
        )
    x = bench.random(90)
    bench.check(bench.applied(bench.backend.product(matrix), x), host(A) @ x)


@pytest.mark.parametrize("kind", ["mesh", "diagonal", "upper", "dense", "permuted"])
def test_solves_whole_and_restricted(bench, kind):
    mesh = gallery.convection_diffusion(9).toarray() + np.diag(0.3 * bench.random(81))
    M = {
        "mesh": mesh,
        "diagonal": np.diag(np.diag(mesh)),
        "upper": np.triu(mesh),
        "dense": mesh + 0.02 * bench.random(81, 81),
        "permuted": mesh[bench.rng.permutation(81)],
    }[kind].astype(bench.dtype)
    backend, inverse = bench.backend, np.linalg.inv(host(M))
    solve, x = backend.inverse(checked_matrix(M, "M")), bench.random(81)
    bench.check(bench.applied(solve, x), inverse @ x, slack=300)
    inputs, outputs = np.array([3, 40, 77]), np.array([2, 3, 41, 80])
    part = backend.restricted(solve, *(CsrMatrix.selection(s, 81) for s in (inputs, outputs)))
    bordered = backend.bordered(part, bench.vector(column := bench.random(4)))
    for x in bench.random(2, 4):
        expected = inverse[np.ix_(outputs, inputs)] @ x[:3] + column * x[3]
        bench.check(bench.applied(bordered, x), [*expected, 0], slack=300)
