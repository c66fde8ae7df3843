"""What is set up, how often, and what is kept."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from differentiable import random, sample
from numpy.testing import assert_allclose

from gpmr_cy._autodiff import kept

S = sample(12)


def loss(library, **options):
    return lambda values, d: (library.solve(S.given(values), d, **options) ** 2).sum()


def check(library, K, d=S.d, matrix=None, **options):
    z = library.numpy(library.solve(K, d, **options))
    assert_allclose((K if matrix is None else matrix) @ z, d, atol=1e-6)
    return z


@pytest.fixture
def alive(monkeypatch):
    """Counts the solvers that something still holds."""
    solvers, construct = weakref.WeakSet(), kept.Kept.__init__

    def noted(self, *arguments):
        construct(self, *arguments)
        solvers.add(self.solver)

    monkeypatch.setattr(kept.Kept, "__init__", noted)
    return lambda: (gc.collect(), len(solvers))[1]


def test_one_factorisation_serves_all_derivatives(library, factorisations, solves):
    values, d = library.array(S.values), library.array(S.d)
    library.grad(loss(library), (0, 1))(values, d)
    assert (len(factorisations), solves) == (1, [1, 1])
    library.hessian(loss(library), 1)(values, d)
    assert (len(factorisations), solves[2:]) == (1, [1, S.size, 1, S.size])


def test_a_batch_of_loads_goes_as_columns(library, factorisations, solves):
    values, loads = library.array(S.values), library.array(random([8, S.size]))
    library.vmap(library.grad(loss(library)), (None, 0))(values, loads)
    assert (len(factorisations), solves) == (1, [8, 8])


def test_a_batch_of_values_goes_through_replace(library, factorisations, constructions):
    values = library.array(S.values * (1 + random([8, S.K.nnz]) / 20))
    library.vmap(library.grad(loss(library)), (0, None))(values, library.array(S.d))
    assert (len(factorisations), len(constructions)) == (8, 1)


def test_a_batch_beyond_the_bound_repeats_only_what_it_must(library, factorisations):
    library.ours.limit_cache(5)
    values = library.array(S.values * (1 + random([8, S.K.nnz]) / 20))
    library.vmap(library.grad(loss(library)), (0, None))(values, library.array(S.d))
    assert len(factorisations) == (8 if library.xp.__name__ == "torch" else 11)


def test_only_options_that_shape_the_set_up_repeat_it(library, constructions, factorisations):
    seen = []
    for rtol in (1e-8, 1e-9):
        check(library, S.K, rtol=rtol, fields=[100, 44], callback=lambda _, r=rtol: seen.append(r))
    assert len(constructions) == 1 and set(seen) == {1e-8, 1e-9}
    check(library, S.K, fields=[100, 44], threads=1)
    check(library, S.K, fields=[44, 100])
    check(library, S.K.astype(complex), fields=[44, 100])
    assert len(constructions) == 4


def test_no_change_in_place_goes_unseen(library):
    values, rows, columns = (array.copy() for array in (S.values, S.rows, S.columns))

    def check_now():
        check(library, (values, (rows, columns)), matrix=sp.coo_array((values, (rows, columns))))

    check_now()
    values[301] += 0.5
    check_now()
    values[[301, 302]] = values[[302, 301]]
    check_now()
    columns[302] = 0
    check_now()


def test_a_null_space_is_never_stale(library):
    K, null, d = np.diag([1.0, 2, 0, 0]), np.array([0.0, 0, 1, 0]), np.array([1.0, 2, 0, 0])
    K[2:, 2:] = [[0, 1], [0, 1]]
    check(library, K, d, null_space=null)
    null[0] = 1
    with pytest.raises(ValueError, match="does not send vector 0"):
        library.solve(K, d, null_space=null)
    null[0], K[2, 2] = 0, 3
    with pytest.raises(ValueError, match="does not send vector 0"):
        library.solve(K, d, null_space=null)


def test_solves_of_the_users_own_are_told_apart(library, constructions):
    class Solve:
        __hash__ = None

        def __call__(self, r):
            return np.linalg.solve(S.K.toarray(), r)

    first, second = Solve(), Solve()
    for solves in ([first], [first], [second], {0: second}, {0: second}):
        check(library, S.K, solves=solves)
    assert len(constructions) == 3


def test_what_is_kept_is_bounded_and_can_be_cleared(library, alive):
    for i in range(20):
        library.grad(loss(library))(library.array((1 + i) * S.values), library.array(S.d))
    assert alive() == 16
    library.ours.limit_cache(entries=3 * S.K.nnz)
    assert alive() == 3
    library.ours.limit_cache(entries=0)
    assert alive() == 1
    library.ours.clear_cache()
    assert alive() == 0
    library.ours.limit_cache(0)
    check(library, S.K)
    assert alive() == 0
    with pytest.raises((TypeError, ValueError), match="solvers"):
        library.ours.limit_cache(None)


def test_a_graph_of_pytorch_holds_its_solver_until_backward(alive, factorisations):
    library = pytest.importorskip("with_torch")
    library.ours.limit_cache(0)
    total = loss(library)(library.array(S.values).requires_grad_(), library.array(S.d))
    assert alive() == 1
    total.backward()
    assert (alive(), len(factorisations)) == (0, 1)


def test_threads_share_what_is_kept(library, factorisations):
    def work(i):
        scale = 1 + i % 3
        own = lambda d: library.solve(scale * S.K, d).sum()  # noqa: E731
        return scale * library.numpy(library.grad(own)(library.array(S.d)))

    expected = np.linalg.solve(S.K.T.toarray(), np.ones(S.size))
    with ThreadPoolExecutor(6) as pool:
        assert_allclose(list(pool.map(work, range(24))), 24 * [expected], rtol=1e-7)
        assert len(factorisations) == 3
        library.ours.limit_cache(1)
        assert_allclose(list(pool.map(work, range(24))), 24 * [expected], rtol=1e-7)
