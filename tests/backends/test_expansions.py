"""The vector loops of the formats that have expansions, against MPFR with bits to spare."""

import numpy as np
import pytest
import scipy.sparse
from numpy._core._multiarray_umath import __cpu_features__

from gpmr_cy import GPMRSolver, gallery
from gpmr_cy._backends import Request
from gpmr_cy._backends.multiprecision import MultiprecisionBackend
from gpmr_cy._backends.multiprecision.storage import ObjectStorage, PackedStorage
from gpmr_cy._data.matrices import CsrMatrix
from gpmr_cy._data.precision import Precision

gmpy2 = pytest.importorskip("gmpy2")

SETS = ["baseline"]
if all(map(__cpu_features__.get, ("AVX2", "FMA3"))):
    SETS += ["avx2", "avx512"] if __cpu_features__.get("AVX512F") else ["avx2"]
SUM_BITS = {8: 46, 11: 46, 113: 148, 237: 250}  # that a sum keeps of its largest terms


class Loops:
    """Takes and returns object arrays. Outside its calls, the context is all but exact."""

    def __init__(self, kind, bits, is_complex):
        self.storage = (ObjectStorage if kind == "objects" else PackedStorage)(
            Precision(bits, is_complex)
        )
        self.bits, self.is_complex, self.rng = bits, is_complex, np.random.default_rng(bits)

    def rounded(self, values):
        with gmpy2.context(precision=self.bits):
            return np.array([self.storage.kind(value) for value in values], object)

    def random(self, size, exponents=(-3, 3)):
        def part():
            significand = int.from_bytes(self.rng.bytes(32)) - 2**255
            return significand * gmpy2.exp2(int(self.rng.integers(*exponents)) - 255)

        return self.rounded(
            gmpy2.mpc(part(), part()) if self.is_complex else part() for _ in range(size)
        )

    def _packed(self, *arrays):
        return [self.storage.from_numbers(list(array)) for array in arrays]

    def dots(self, vectors, x, threads=2):
        with gmpy2.context(precision=self.bits):
            *vectors, x = self._packed(*vectors, x)
            return self.storage.to_numbers(self.storage.dots(vectors, x, threads))

    def combine(self, y, weights, vectors, adds=True, threads=2):
        with gmpy2.context(precision=self.bits):
            y, weights, *vectors = self._packed(y, weights, *vectors)
            self.storage.combine(y, weights, vectors, threads, adds)
            return self.storage.to_numbers(y)

    def multiply(self, pattern, values, x, out, adds=True, threads=2):
        with gmpy2.context(precision=self.bits):
            values, x, out = self._packed(values, x, out)
            self.storage.multiply(CsrMatrix.sharing("A", pattern), values, x, out, threads, adds)
            return self.storage.to_numbers(out)

    def check(self, results, sums):
        """Each is rounded once, from a sum whose error is far below that of the format."""
        assert len(results) == len(sums)
        for result, terms in zip(results, sums, strict=True):
            exact = sum(terms, gmpy2.mpfr(0))
            slack = sum(map(abs, terms)) * gmpy2.exp2(-SUM_BITS[self.bits])
            for got, wanted in ((result.real, exact.real), (result.imag, exact.imag)):
                with gmpy2.context(precision=self.bits):
                    assert wanted - slack <= got <= wanted + slack
            assert result.real.precision == self.bits

    def check_all(self, make, n=70, k=19):
        """`make(size)` gives the numbers."""
        vectors, x, y, weights = [make(n) for _ in range(k)], make(n), make(n), make(k)
        self.check(self.dots(vectors, x), [np.conj(vector) * x for vector in vectors])
        terms = np.array(vectors).T * weights
        self.check(self.combine(y, weights, vectors), np.c_[terms, y])
        self.check(self.combine(y, weights, vectors, adds=False), terms)
        filled = self.rng.random((n, n)) < 0.05
        filled[n // 9], filled[n // 5 : n // 2] = True, False
        A = scipy.sparse.csr_array(filled.astype(float))
        values = make(A.nnz)
        rows = np.split(values * x[A.indices], A.indptr[1:-1])
        self.check(self.multiply(A, values, x, y, adds=False), rows)
        self.check(self.multiply(A, values, x, y), list(map(np.append, rows, y)))


@pytest.fixture(params=SUM_BITS)
def bits(request):
    with gmpy2.context(precision=1000):
        yield request.param


@pytest.fixture(params=[*SETS, "objects"])
def kind(request, monkeypatch):
    monkeypatch.setenv("GPMR_CY_SIMD", request.param)
    return request.param


@pytest.fixture(params=["real", "complex"])
def loops(request, kind, bits):
    loops = Loops(kind, bits, request.param == "complex")
    assert kind == "objects" or loops.storage.loops.instruction_set == kind
    return loops


@pytest.mark.parametrize(
    "exponents", [(-3, 3), (-150, 150), (-339, -330), (330, 340), (-345, -335), (-5000, 5000)]
)
def test_sums_are_rounded_once_at_any_exponent(loops, exponents):
    loops.check_all(lambda size: loops.random(size, exponents), n=37, k=18)


def test_a_few_numbers_out_of_range_among_zeros_and_ordinary_ones(loops):
    choices = [0, 1, gmpy2.exp2(-900), gmpy2.exp2(900)]

    def make(size):
        scales = loops.rng.choice(choices, size, p=[0.3, 0.694, 0.003, 0.003])
        return loops.rounded(loops.random(size) * scales)

    loops.check_all(make, n=300, k=3)


@pytest.mark.parametrize("lost", [5, 30, 60, 110, 170, 230])
def test_cancellation(loops, lost):
    x, w = loops.random(50), loops.random(1)[0]
    near = loops.rounded(-x + loops.random(50) * gmpy2.exp2(-lost))
    terms = np.c_[w * x, w * near]
    loops.check(loops.combine(x, [w, w], [x, near], adds=False), terms)
    both, weights = np.r_[x, near], np.full(100, w)
    loops.check(loops.dots([weights], both), [np.conj(weights) * both])


def test_ties_go_to_even_and_carries_reach_the_exponent(loops):
    ulp = gmpy2.exp2(1 - loops.bits)
    y = loops.rounded([1, 1 + ulp, 2 - ulp, -1, -1 - ulp, ulp - 2, 1 + 2 * ulp, 0] * 3)
    ones = loops.rounded([1] * len(y))
    for step in (ulp / 2, ulp / 4, ulp / 2 + ulp / 128, ulp / 2 - ulp / 128, 1):
        for weight in loops.rounded([step, -step]):
            assert list(loops.combine(y, [weight], [ones])) == list(loops.rounded(y + weight))


@pytest.mark.parametrize("bad", ["nan", "inf"])
def test_numbers_that_are_not_finite_spread_only_where_they_should(loops, bad):
    x, y = loops.random(40), loops.random(40)
    x[17] = loops.storage.kind(bad)
    assert not gmpy2.is_finite(loops.dots([y], x)[0])
    is_finite = list(map(gmpy2.is_finite, loops.combine(y, y[:1], [x])))
    assert is_finite == [i != 17 for i in range(40)]


@pytest.mark.parametrize("is_complex", [False, True])
def test_long_sums_have_the_same_bits_on_any_threads_and_instructions(
    bits, is_complex, monkeypatch
):
    """It fails if the compiler contracts a product, since only some instruction sets can."""
    maker, results = Loops("objects", bits, is_complex), set()
    x, y = maker.random(4500), maker.random(4500)
    for kind, threads in [(SETS[0], 1), *((kind, 3) for kind in SETS)]:
        monkeypatch.setenv("GPMR_CY_SIMD", kind)
        loops = Loops(kind, bits, is_complex)
        results.add((*loops.dots([x, y], y, threads), *loops.combine(y, x[:2], [x, y], 1, threads)))
    (result,) = results
    maker.check(result[:2], [np.conj(x) * y, np.conj(y) * y])


@pytest.mark.parametrize("precision", [113, 237])
def test_a_solve_far_outside_the_range_of_expansions_loses_nothing(precision):
    problem = gallery.red_black(8)
    solver = GPMRSolver(problem.operator, precision=precision, rtol=2.0 ** (10 - precision))
    with gmpy2.context(precision=precision):
        plain, unit = solver.solve(problem.b, problem.c), gmpy2.exp2(-40_000)
        tiny = solver.solve(problem.b.astype(object) * unit, problem.c.astype(object) * unit)
        assert abs(tiny.x / unit - plain.x).max() < 2.0 ** (15 - precision)


@pytest.mark.parametrize("lost", [0, 3, 20, 90])
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_basis_stays_orthonormal_however_much_a_candidate_cancels(lost, is_complex):
    maker = Loops("objects", 113, is_complex)
    backend = MultiprecisionBackend(Request(Precision(113, is_complex)))
    basis, vectors = backend.basis(40), []
    for k in range(25):
        with gmpy2.context(precision=1000):
            z = maker.rounded(maker.random(40) * gmpy2.exp2(-lost) + 3 * sum(vectors[-3:]))
        with backend.context():
            backend.assign(basis[k], backend.load(z, "z"))
            (coordinates,) = backend.extend([basis])
            vectors.append(backend.export(basis[k]))
        with gmpy2.context(precision=1000):
            V = np.array(vectors)
            assert abs(coordinates @ V - z).max() < 4 * backend.eps * abs(z).max()
            assert abs(np.conj(V) @ V[k] - np.eye(k + 1)[k]).max() < 16 * backend.eps
