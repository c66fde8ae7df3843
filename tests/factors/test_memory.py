import re
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from interruptions import needs_address_limits, under_limit
from numpy.testing import assert_allclose
from sparse_matrices import canonical, laplacian

from gpmr_cy import BlockOperator, GPMRSolver, gallery, gpmr, partition
from gpmr_cy import _machine as machine
from gpmr_cy._factors import memory, multifrontal
from gpmr_cy._factors.balanced import Balanced
from gpmr_cy._factors.factorize import Draft

C = gallery.convection_diffusion(26, 3)
D = C @ np.ones(C.shape[0])


@pytest.fixture
def leave_free(monkeypatch):
    return lambda mebibytes: monkeypatch.setattr(machine, "free_memory", lambda: mebibytes << 20)


@pytest.mark.parametrize("matrix", [C, laplacian(24, 3), laplacian(150, 2, 1j)])
def test_the_prediction_is_close_to_the_factors(matrix):
    draft = Draft.of(Balanced(canonical(matrix)))
    factors = draft.factors().triangles
    triangles = {id(each): each for each in (factors.lower, factors.upper)}.values()
    taken = sum(each.values.nbytes + each.below.nbytes for each in triangles)
    assert taken <= draft.bytes_needed[0] < 1.3 * taken


@pytest.mark.parametrize(("m", "name"), [(17_000, "M"), (500, "N")])
def test_factors_that_cannot_fit_are_refused_beforehand(m, name, leave_free, monkeypatch):
    op = BlockOperator.from_matrix(C, m)
    with monkeypatch.context() as patch:
        patch.setattr(multifrontal, "factorize", lambda *_: pytest.fail("it began"))
        leave_free(20)
        with pytest.raises(MemoryError, match=f"20 MiB are free.*{name}_solve") as caught:
            GPMRSolver(op, adapt=False).solve(D[:m], D[m:])
    needed = int(re.search(r"needs about (\d+) MiB", str(caught.value))[1])
    assert re.search(rf"\d\d MiB for {name}", str(caught.value))
    leave_free(needed + 1)
    assert_allclose(GPMRSolver(op, rtol=1e-10, adapt=False).solve(D[:m], D[m:]).x, 1)


def test_the_remedy_helps(leave_free):
    leave_free(18)
    with pytest.raises(MemoryError, match="strategy='plain'"):
        gpmr(C, D, adapt=False)
    split = partition(C, strategy="plain")
    A, B, M, N = (getattr(split.operator, name) for name in "ABMN")
    op = BlockOperator(A, B, M, N, M_solve=lambda v: v / 6, N_solve=lambda v: v / 6)
    z = split.join(*GPMRSolver(op, rtol=1e-9, max_memory=2**27).solve(*split.split(D)))
    assert_allclose(z, 1, rtol=1e-6)


def test_blocks_that_fit_only_in_turn_are_not_factorised_at_once(leave_free):
    needs = {"M": (20 << 20, 10 << 20), "N": (20 << 20, 10 << 20)}
    leave_free(60)
    assert memory.check(needs)
    leave_free(50)
    assert not memory.check(needs)


def test_a_hopeless_block_is_refused_before_its_analysis_fills_the_memory(leave_free):
    n, rng = 20_000, np.random.default_rng(0)
    entries = rng.standard_normal(4 * n), (np.repeat(np.arange(n), 4), rng.integers(n, size=4 * n))
    op = BlockOperator.from_matrix(scipy.sparse.csr_array(entries) + 5 * laplacian(n, 1), n - 1)
    leave_free(30)
    tracemalloc.start()
    with pytest.raises(MemoryError, match=r"factorising M needs over \d+ MiB"):
        op.factorize()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 30 << 20


IMPORTS = "import numpy; from scipy.sparse import block_diag; from gpmr_cy import gallery, gpmr"
SETTINGS = {
    "a mesh": "C = gallery.convection_diffusion(28, 3)",
    # The repair of its singular block needs LAPACK.
    "a free body": "C = block_diag([[[1, 1], [1, 1]], gallery.convection_diffusion(9)])",
}


@needs_address_limits
@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.parametrize(("mebibytes", "ending"), [(25, "MemoryError"), (400, "0")])
def test_nothing_hangs_or_exits_under_an_address_limit(name, mebibytes, ending, tmp_path):
    before = f"{IMPORTS}; {SETTINGS[name]}"
    after = (
        "try: print(gpmr(C, C @ numpy.arange(C.shape[0]), threads=8, adapt=False)[1])\n"
        "except MemoryError as error: print('factor' in str(error) and 'MemoryError')"
    )
    assert under_limit(tmp_path, before, mebibytes, after).stdout.strip() == ending


@needs_address_limits
def test_metis_is_not_left_to_run_out_of_memory(tmp_path):
    before = "import pymetis, gpmr_cy as g; C = g.gallery.convection_diffusion(500)"
    done = under_limit(tmp_path, before, 70, "g.partition(C, strategy='plain')")
    assert "METIS may need" in done.stderr
    assert "splitting the matrix ran out of memory" in done.stderr.splitlines()[-1]


@needs_address_limits
def test_steps_in_blocks_give_way_where_blas_has_no_room(tmp_path):
    before = "import gpmr_cy as g; p = g.gallery.red_black(300)"
    after = "print(g.GPMRSolver(p.operator, restart=20).solve(p.b, p.c).converged)"
    assert under_limit(tmp_path, before, 40, after).stdout.strip() == "True"
