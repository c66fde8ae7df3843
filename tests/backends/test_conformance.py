"""One suite for every backend and precision, against dense arithmetic with more digits."""

import mpmath
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from systems import TARGETS, normal

from gpmr_cy import BlockOperator, Schur, gallery
from gpmr_cy._backends import choose_backend
from gpmr_cy._data.functions import checked_operand
from gpmr_cy._data.matrices import CsrMatrix, checked_matrix
from gpmr_cy._factors import Factorised
from gpmr_cy._operators.block_operator import setup_of
from gpmr_cy._teams import team_of
from gpmr_cy.backends import NonFiniteError, Precision, Request


def _exact(value):
    if not hasattr(value, "precision"):
        return mpmath.mpmathify(value)
    parts = (map(int, part.as_mantissa_exp()) for part in (value.real, value.imag))  # gmpy2's
    return mpmath.mpc(*(mpmath.ldexp(*part) for part in parts))


class Bench:
    """Its own arrays have 64 bits against single and double, and 400 against more."""

    def __init__(self, backend):
        self.backend, self.precision = backend, backend.precision
        self.eps = 2.0 ** (1 - self.precision.bits)
        self.dtype = Precision(min(53, self.precision.bits), self.precision.is_complex).dtype
        self.rng = np.random.default_rng(0)

    def wide(self, array):
        array = np.asarray(array)
        if self.precision.is_native:
            return (array.astype(complex) if array.dtype == object else array).astype(
                np.clongdouble
            )
        return np.vectorize(_exact, [object])(array.astype(object))

    def random(self, *shape):
        """Exact in every precision that is tested."""
        return normal(self.rng, shape, self.dtype)

    def vector(self, array):
        return self.backend.copy(self.backend.load(array, "x"))

    def back(self, vector):
        return self.wide(self.backend.on_host(vector))

    def applied(self, f, x):
        out = self.vector(self.random(f.shape[0]))  # a map must overwrite it
        self.backend.apply([(f, self.vector(x), out)])
        return self.back(out)

    def extend(self, basis, array):
        self.backend.assign(basis[basis.size], self.vector(array))
        return self.wide(self.backend.extend([basis])[0])

    def columns(self, basis):
        return np.column_stack([self.back(basis[j]) for j in range(basis.size)])

    def norm(self, array):
        return (abs(self.wide(array)) ** 2).sum() ** 0.5

    def check(self, actual, expected, slack=30, size=None):
        actual, expected = self.wide(actual), self.wide(expected)
        size = np.max(abs(expected), initial=0) if size is None else size
        assert actual.shape == expected.shape
        assert np.max(abs(actual - expected), initial=0) <= slack * self.eps * size


pytestmark = pytest.mark.parametrize(
    "target, bench",
    [
        pytest.param(name, Precision(bits, bool(field)), id=f"{name}-{bits}{field}", marks=marks)
        for name, marks in TARGETS.items()
        for bits in (24, 53, 113, 237)[: 4 if name.startswith("multiprecision") else 2]
        for field in ("", "complex")
    ],
    indirect=True,
)


@pytest.fixture
def bench(request, target):
    backend = choose_backend(target.backend, Request(request.param, 2, team=team_of(target.comm)))
    with backend.context(), mpmath.workprec(400):
        yield Bench(backend)


@pytest.mark.parametrize("n", [0, 1, 31, 700])
def test_vector_arithmetic(bench, n):
    backend, (x, y), alpha = bench.backend, bench.random(2, n), bench.random(1)[0].item()
    u, v = bench.vector(x), bench.vector(y)
    x, y = bench.wide(x), bench.wide(y)
    bench.check(backend.norm(u), bench.norm(x))
    bench.check(backend.dots([(u, v)])[0], x.conj() @ y, slack=2, size=abs(x) @ abs(y))
    backend.add(v, alpha, u)
    backend.divide(v, 3)
    bench.check(bench.back(v), (y + alpha * x) / 3, slack=4)
    backend.fill_zero(v[n // 2 :])
    assert np.count_nonzero(bench.back(v)) == n // 2


@pytest.mark.parametrize("power", [-0.95, 0.95])
def test_norms_neither_overflow_nor_underflow(bench, power):
    scale = 2.0 ** round(np.finfo(bench.dtype).maxexp * power)
    x = bench.random(40)
    scaled = (x * np.float64(scale)).astype(bench.dtype)
    bench.check(bench.backend.norm(bench.vector(scaled)), bench.norm(scaled))
    bench.check(bench.extend(bench.backend.basis(40), scaled), [bench.norm(scaled)])


def test_combinations(bench):
    W, weights = bench.random(7, 300), bench.random(3, 7)
    outputs = bench.backend.combined(bench.backend.small(weights), list(map(bench.vector, W)), 300)
    bench.check(list(map(bench.back, outputs)), bench.wide(weights) @ bench.wide(W))


def test_orthogonalisation_of_nearly_dependent_vectors(bench):
    closeness = np.finfo(bench.dtype).eps ** 0.7
    Z = (bench.random(300, 1) + closeness * bench.random(300, 9)).astype(bench.dtype)
    basis = bench.backend.basis(300)
    columns = [bench.extend(basis, z) for z in Z.T]
    V = bench.columns(basis)
    bench.check(V.conj().T @ V, np.eye(9))
    for z, column in zip(Z.T, columns, strict=True):
        assert column[-1].imag == 0 < column[-1].real
        bench.check(V[:, : len(column)] @ column, z)


def test_breakdown_adds_no_vector(bench):
    basis, (x, y, z, w) = bench.backend.basis(3), np.round(64 * bench.random(4, 3))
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
    bench.check(bench.columns(basis), V @ bench.wide(Q))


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
    bench.check(bench.applied(bench.backend.product(matrix), x), bench.wide(A) @ bench.wide(x))


def test_functions(bench):
    class Reversal:
        shape = (9, 9)

        def matvec(self, v):
            return v[::-1]

    f, x = bench.backend.product(checked_operand(Reversal(), "A", False)), bench.random(9)
    bench.check(bench.applied(f, x), x[::-1], slack=0)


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
    (rows, columns), inverse = np.nonzero(M), np.linalg.inv(M.astype(complex))
    entries = bench.wide(M[rows, columns])

    def solved(b):
        """Refined: each step gains more than 40 bits."""
        x = 0 * b
        for _ in range(bench.precision.bits // 40 + 2):
            residual = b.copy()
            np.subtract.at(residual, rows, entries * x[columns])
            x = x + bench.wide(inverse @ residual.astype(complex))
        return x

    backend = bench.backend
    solve, x = backend.inverse(Factorised(checked_matrix(M, "M"))), bench.random(81)
    bench.check(bench.applied(solve, x), solved(bench.wide(x)), slack=300)
    inputs, outputs = np.array([3, 40, 77]), np.array([2, 3, 41, 80])
    part = backend.restricted(solve, *(CsrMatrix.selection(s, 81) for s in (inputs, outputs)))
    bordered = backend.bordered(part, bench.vector(column := bench.random(4)))
    for x in bench.random(2, 4):
        (b := bench.wide(np.zeros(81)))[inputs] = bench.wide(x[:3])
        expected = solved(b)[outputs] + bench.wide(column) * bench.wide(x)[3]
        bench.check(bench.applied(bordered, x), [*expected, 0], slack=300)


def test_fresh_vectors_and_inner_products(bench):
    backend, X, alpha = bench.backend, bench.random(7, 45), bench.random(1)[0].item()
    xs, X = list(map(bench.vector, X)), bench.wide(X)
    bench.check(list(map(bench.back, backend.quotients(xs[:2], [3, 5]))), [X[0] / 3, X[1] / 5])
    bench.check(bench.back(backend.multiple(alpha, xs[0])), alpha * X[0])
    bench.check(backend.inner_products(xs[:5], xs[2:]), X[2:] @ X[:5].conj().T)
    bench.check(bench.back(backend.multiple(0.75, xs[0], overwrite=True)), 0.75 * X[0])


@pytest.mark.parametrize("kind", ["general", "hermitian"])
def test_columns_and_stages_agree_with_single_solves(bench, kind):
    backend, M = bench.backend, gallery.convection_diffusion(12).toarray()
    M = M + 0.05 * (M != 0) * bench.random(144, 144)
    matrix = checked_matrix((M if kind == "general" else M + M.conj().T).astype(bench.dtype), "M")
    solve, X = (
        backend.inverse(Factorised(matrix)),
        bench.random(37 if backend.name == "cpu" else 4, 144),
    )
    maps = [solve, backend.product(matrix)]
    images = backend.applied_to_all(maps, [[bench.vector(x)] * 2 for x in X])
    for x, row in zip(X, images, strict=True):
        for f, image in zip(maps, row, strict=True):
            bench.check(bench.back(image), bench.applied(f, x), slack=300)
    if stages := backend.stages(
        solve, *(CsrMatrix.selection(np.array(s), 144) for s in ([3], [9]))
    ):
        halfway, whole = (
            backend.applied([stages.first], [bench.vector(X[0])]),
            bench.back(images[0][0]),
        )
        bench.check(bench.back(backend.applied([stages.last], halfway)[0]), whole, slack=300)
        peeked = bench.back(backend.applied([stages.peek], halfway)[0])
        bench.check(peeked, whole[9:10], slack=300, size=max(abs(whole)))


@pytest.mark.parametrize("layout", ["dense", "sparse", "diagonal", "multiple"])
def test_products_that_add(bench, layout):
    backend, A, (x, y) = bench.backend, bench.random(40, 40), bench.random(2, 40)
    if layout in ("dense", "sparse"):
        A = A * (bench.rng.random((40, 40)) < np.linspace(0, 1, 40)[:, None])
        f = backend.matrix(
            checked_matrix(A if layout == "dense" else scipy.sparse.csr_array(A), "A")
        )
    else:
        A = np.diag(A[0].real if layout == "diagonal" else np.full(40, 0.25)).astype(float)
        f = backend.diagonal("A", np.diag(A).copy())
    base, out, product = bench.vector(y), bench.vector(x), bench.wide(A) @ bench.wide(x)
    f.add_to(backend, bench.vector(x), base, out)
    f.add_to(backend, bench.vector(x), out, out)
    bench.check(bench.back(out), bench.wide(y) + 2 * product)


def test_the_measures_of_the_scaling(bench):
    backend, (r, d), (p, sizes) = bench.backend, bench.random(2, 700), bench.rng.random((2, 700))
    p[:5] = d[:5] = 0
    ours, given = (backend.measured(bench.vector(x)) for x in (r, d))
    r_unit, d_unit, r, d = float(ours.unit), float(given.unit), r.astype(complex), d.astype(complex)
    assert float(ours.largest()) == pytest.approx(abs(r.view(float)).max())
    assert_allclose(r_unit * ours.magnitudes(np.array([7, 3])), abs(r[[7, 3]]), rtol=1e-6)
    assert ours.largest_ratio(2 / r_unit, sizes) == pytest.approx((abs(r) / 2 / sizes).max())
    r, d = (abs(x.real) + abs(x.imag) for x in (r[5:], d[5:]))
    s = 0.5 * d + 3 * p[5:]
    found = ours.relative_squares(2 * r_unit, given, 0.5 * d_unit, (p, 3), (np.ones(1), 0))
    assert_allclose(found, [sum((2 * r / s) ** 2), sum((0.5 * d / s) ** 2), sum(s**2), 5])


@pytest.mark.parametrize("name", ["multigrid", "diagonal schur"])
def test_solves_without_factors(bench, name):
    """A cycle must shrink the error. The inverse of a diagonal approximation is known."""
    backend, M = bench.backend, gallery.convection_diffusion(24)
    if name == "multigrid":
        A, x = np.ones((576, 1)), bench.random(576) + 1
        solve = setup_of(BlockOperator(A, A.T, M, M_solve="amg")).solves[0].bind(backend).solve
        assert bench.norm(bench.applied(solve, M @ x) - bench.wide(x)) < 0.5 * bench.norm(x)
    else:
        A, x = scipy.sparse.csr_array(np.eye(576, 50) - np.eye(576, 50, -1)), bench.random(50)
        op = BlockOperator(A, A.T, M, 0, N_solve=Schur("diagonal"))
        bench.check(bench.applied(setup_of(op).solves[1].bind(backend).solve, x), -2 * x)
