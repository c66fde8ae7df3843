"""The fronts on PETSc's matrices, gathered and not, against known solutions."""

import contextlib
import os
import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import petsc4py
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

petsc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402
from petsc_layouts import WORLD, index_sets, mat, nest, share, vec, whole  # noqa: E402
from ranks import run_checks  # noqa: E402

from gpmr_cy import (  # noqa: E402
    BlockOperator,
    ConvergenceWarning,
    GMRESSolver,
    GPMRSolver,
    MatrixSolver,
    Schur,
    Status,
    gallery,
    gpmr,
)
from gpmr_cy._ranks import engines  # noqa: E402
from gpmr_cy._strategy import planner  # noqa: E402

warnings.simplefilter("error", RuntimeWarning)
GATHER = sys.argv[1] == "gathered"
IS_LAST = WORLD.rank == WORLD.size - 1
OPTIONS = {"gather": GATHER, "rtol": 1e-10}


def diagonal(values):
    return sp.csr_array(sp.dia_array((values[np.newaxis], [0]), 2 * (len(values),)))


def identity(n):
    return diagonal(np.ones(n))


def shift(n):
    return sp.csr_array(np.eye(n, k=-1))


def joined(rows):
    return sp.vstack([sp.hstack(row) for row in rows])


def laplacian(*sides):
    K = sp.csr_array((1, 1))
    for n in sides:
        K = sp.kronsum(K, 2 * identity(n) - shift(n) - shift(n).T)
    return sp.csr_array(K)


def flow(n):
    """Stokes flow in a box with an open side, on a staggered grid."""
    D, one = identity(n) - shift(n), identity(n)
    parts = [D, one, one], [one, D, one], [one, one, D]
    B = sp.hstack([sp.kron(a, sp.kron(b, c)) for a, b, c in parts])
    K = sp.csr_array(
        joined([[sp.block_diag(3 * [laplacian(n, n, n)]), B.T], [B, 0 * identity(n**3)]])
    )
    K.eliminate_zeros()
    return K, [3 * n**3, n**3]


def with_solution(K):
    z = np.cos(np.arange(K.shape[0]) / 7) + 2
    return K @ z, z


SMALL, SMALL_SIZES = flow(5)
LARGE, SIZES = flow(20)


def solved(K, fields=None, own=None, rows=None, **options):
    """It is right, and every rank has the same result."""
    (d, z), rows = with_solution(K), share(K.shape[0]) if rows is None else rows
    solver = MatrixSolver(mat(K, rows) if own is None else own, fields, **OPTIONS | options)
    result = solver.solve(d[rows])
    assert result.converged
    assert_allclose(result.z, z[rows], atol=1e-5)
    assert len(set(WORLD.allgather((result.strategy, result.method, result.iterations)))) == 1
    assert ("on PETSc" not in result.strategy) == GATHER or "solves" in options
    return result


def check_a_large_flow_gets_multigrid_however_its_fields_are_given():
    labels, rows = np.repeat([0, 1], SIZES), share(sum(SIZES))
    for fields in (
        SIZES,
        labels[rows],
        np.array(["u", "v"])[labels[rows]],
        index_sets(labels, rows),
        None,
    ):
        result = solved(LARGE, fields)
        assert "amg" in result.strategy and "schur" in result.strategy and result.iterations < 80
    assert result.error_estimates and max(result.error_estimates) < 1e-6


def check_each_type_of_matrix():
    for kind, nodes in (("aij", 1), ("baij", 5), ("sbaij", 1), ("sbaij", 5), ("dense", 1)):
        rows = share(500, nodes)
        solved(SMALL, SMALL_SIZES, mat(SMALL, rows, kind=kind, nodes=nodes), rows)
    for kind in ("aij", "sbaij"):
        for sizes in (SMALL_SIZES, 4 * [125]):
            own, rows = nest(SMALL, sizes, kind)
            solved(SMALL, None, own, rows)


def check_four_fields_in_any_order():
    order = np.random.default_rng(0).permutation(sum(SIZES))
    labels = np.repeat([3, 0, 2, 1], SIZES[1])[order]
    result = solved(
        LARGE[order][:, order], labels[share(len(order))], solves=["amg", None, "amg", "amg"]
    )
    assert len(result.error_estimates) == 4 and "schur for field 1" in result.strategy


def check_one_field():
    assert "amg" in solved(laplacian(36, 36, 36)).strategy
    assert solved(gallery.convection_diffusion(12)).direct


def check_a_region_of_diffusion_on_one_rank_gets_coarse_levels():
    size, free = 3600, 1200
    K = sp.csr_array(laplacian(60, 60) + diagonal(100.0 * (np.arange(size) >= free)))
    starts = [0, *np.linspace(free, size, WORLD.size).astype(int)] if WORLD.size > 1 else [0, size]
    rows = slice(*starts[WORLD.rank : WORLD.rank + 2])
    assert solved(K, own=mat(K, rows), rows=rows, solves=["amg"]).iterations < 25


def check_a_repeated_operator_is_coarsened_once():
    K = sp.csr_array(sp.kron(laplacian(24, 24, 24), identity(3), "csr"))
    size, words = K.shape[0], "one of 3 components"
    for rows in (share(size, 3), slice(0, size * IS_LAST)):
        result = solved(K, own=mat(K, rows, nodes=3), rows=rows, solves=["amg"])
        assert result.iterations < 30 and (words in result.strategy) != GATHER
    rows = share(size, 3)
    last = WORLD.bcast(rows.stop - 1)
    if WORLD.size > 1:  # each rank's own block still repeats
        other = K[[last]].indices.max()
        K[last, other] = K[other, last] = -0.5
        assert words not in solved(K, own=mat(K, rows), rows=rows, solves=["amg"]).strategy


def check_a_rank_without_rows():
    rows = slice(0, 500) if IS_LAST else slice(0, 0)
    solved(SMALL, SMALL_SIZES, rows=rows)
    solved(SMALL, SMALL_SIZES, rows=rows, solves=["amg", "schur"])


def check_stored_zeros_change_nothing():
    rng, size = np.random.default_rng(0), sum(SIZES)
    pattern = sp.csr_array(
        LARGE + sp.csr_array((np.full(size, 1e-300), (np.arange(size), rng.permutation(size))))
    )
    pattern.data[abs(pattern.data) < 1e-200] = 0
    padded, plain = solved(LARGE, SIZES, mat(pattern)), solved(LARGE, SIZES)
    assert pattern.nnz > LARGE.nnz and padded.iterations == plain.iterations


def check_each_approximation_of_the_schur_complement():
    K, sizes = flow(8)
    for name in ("diagonal", "sparse", "commutator", "additive", "augmented"):
        result = solved(K, sizes, solves=["amg", Schur(name)])
        assert f"{name} schur" in result.strategy and result.iterations < 200
    own, rows = nest(K, sizes)
    given = Schur(mat(1e6 * identity(sizes[1])))
    assert solved(K, None, own, rows, solves=["lu", given]).iterations < 40
    L, one = laplacian(40, 40), identity(1600)
    control = sp.csr_array(joined([[1e-3 * one, L], [L, -one]]))
    assert solved(control, [1600, 1600], solves=["lu", Schur("square")]).iterations < 60


def check_vectors_columns_guesses_and_hooks():
    (d, z), rows, seen = with_solution(SMALL), share(500), []
    solver = MatrixSolver(
        mat(SMALL),
        SMALL_SIZES,
        solves=["amg", "schur"],
        **OPTIONS,
        callback=lambda state: seen.append(state.solution()),
    )
    result = solver.solve(vec(d[rows]))
    assert isinstance(result.z, np.ndarray) and len(seen) == result.iterations > 2
    assert_allclose(seen[-1], z[rows], atol=1e-5)
    assert solver.solve(d[rows], z[rows]).iterations == 0
    both = solver.solve(np.c_[d, 2 * d][rows])
    assert_allclose(both.z, np.c_[z, 2 * z][rows], atol=1e-5)
    assert_allclose(both.columns[1].z, 2 * z[rows], atol=1e-5)
    assert_allclose(solver @ (1j * d[rows]), 1j * z[rows], atol=1e-5)


def check_one_rank_keeps_the_halves_of_its_result():
    if WORLD.size > 1 or not GATHER:
        return
    d, z = with_solution(K := gallery.convection_diffusion(4))
    x, y = MatrixSolver(mat(K), [6, 10], solves=[np.array, np.array], **OPTIONS).solve(vec(d))
    assert_allclose(x, z[:6])
    assert_allclose(y, z[6:])


def check_sleeping_ranks_lend_their_cores():
    if not (GATHER and hasattr(os, "sched_setaffinity")):
        return
    before, seen = os.sched_getaffinity(0), []
    every = sorted(set().union(*WORLD.allgather(before)))
    os.sched_setaffinity(0, own := {every[WORLD.rank % len(every)]})
    try:
        solved(LARGE, SIZES, callback=lambda _: seen.append(os.sched_getaffinity(0)))
        assert os.sched_getaffinity(0) == own
    finally:
        os.sched_setaffinity(0, before)
    assert seen[0] == (own if WORLD.rank else set(every[: WORLD.size]))


def check_transposes_and_new_values():
    K = sp.csr_array(LARGE + 0.1 * sp.triu(LARGE, 1))
    (d, z), rows = with_solution(K.T), share(sum(SIZES))
    first = (solver := MatrixSolver(own := mat(K), SIZES, **OPTIONS)).solve(d[rows])
    assert_allclose(solver.T @ d[rows], z[rows], atol=1e-5)
    own.scale(2)
    assert_allclose(solver @ d[rows], first.z, atol=1e-5)
    later = (heir := solver.replace(own)).solve(d[rows])
    assert_allclose(2 * later.z, first.z, atol=1e-5)
    assert "it has worked" in heir.explain() and "after trying" not in later.strategy


def check_a_null_space_is_used():
    L = laplacian(12, 12, 12)
    K, rows = sp.csr_array(L - diagonal(L @ np.ones(L.shape[0]))), share(L.shape[0])
    (own := mat(K)).setNullSpace(PETSc.NullSpace().create(constant=True))
    d, z = with_solution(K)
    assert_allclose(whole(MatrixSolver(own, **OPTIONS) @ d[rows]), z - z.mean(), atol=1e-6)
    assert_allclose(whole(gpmr(own, vec(d[rows]), **OPTIONS)[0]), z - z.mean(), atol=1e-6)


def check_a_near_null_space_is_used():
    """What this matrix nearly sends to zero has random signs."""
    signs = np.random.default_rng(0).choice([-1.0, 1], 60**2)
    K, rows = sp.csr_array(diagonal(signs) @ laplacian(60, 60) @ diagonal(signs)), share(60**2)
    (own := mat(K)).setNearNullSpace(PETSc.NullSpace().create(vectors=[vec(signs[rows] / 60)]))
    assert solved(K, None, own, solves=["amg"]).iterations < 30


def check_gpmr_with_a_matrix_and_with_an_operator():
    (d, z), rows = with_solution(K := gallery.convection_diffusion(10)), share(100)
    shell = PETSc.Mat().createPython((own := mat(K)).getSizes(), Shell(own))
    shell.setUp()
    for C in (own, shell):
        x, info = gpmr(C, vec(d[rows]), **OPTIONS)
        assert info == 0
        assert_allclose(x, z[rows], atol=1e-6)
    assert gpmr(shell, d[rows], maxiter=1, restart=2)[1] == 1


class Shell:
    def __init__(self, own):
        self.mult = lambda _, x, y: own.mult(x, y)
        self.multTranspose = lambda _, x, y: own.multTranspose(x, y)


def check_gpmr_solver_plans_for_blocks():
    (d, z), (m, n) = with_solution(LARGE), SIZES
    M, A, B = mat(LARGE[:m][:, :m] / 2), mat(LARGE[:m][:, m:]), mat(LARGE[m:][:, :m])
    b, c = vec(d[:m][share(m)]), vec(d[m:][share(n)])
    for solves in ({}, {"M_solve": "amg"}):
        solver = GPMRSolver(BlockOperator(A, B, M, mu=0, lam=2, **solves), **OPTIONS)
        x, y = result = solver.solve(b, c)
        assert "amg" in result.strategy and "amg" in solver.explain()
        assert_allclose(np.r_[whole(x), whole(y)], z, atol=1e-5)
    B.scale(2)
    assert_allclose(whole(solver.solve(b, 2 * c).x), z[:m], atol=1e-5)
    with pytest.raises(TypeError, match="needs GPMRSolver"):
        GMRESSolver(solver.op).solve(b, c)


def check_a_cut_of_any_type_with_a_null_space():
    L = laplacian(6, 5)
    K, rows = sp.csr_array(L - diagonal(L @ np.ones(30))), share(30)
    scales = np.linspace(1, 2, 30)
    K, null, mask = (
        sp.csr_array(diagonal(scales) @ K @ diagonal(scales)),
        1 / scales,
        np.arange(30) % 3 > 0,
    )
    d, z = with_solution(K)
    z -= null * (null @ z) / (null @ null)
    for kind in ("aij", "sbaij"):
        op = BlockOperator.from_matrix(mat(K, kind=kind), mask, null_space=null[rows])
        for solver in (GPMRSolver(op, **OPTIONS), GMRESSolver(op, rtol=1e-10)):
            x, y = solver.solve(d[rows][mask[rows]], d[rows][~mask[rows]])
            assert_allclose(np.r_[whole(x), whole(y)], np.r_[z[mask], z[~mask]], atol=1e-6)


def check_an_integer_cut_makes_nothing_of_the_whole_length():
    own, arange = mat(laplacian(400)), np.arange

    def short(*arguments, **options):
        values = arange(*arguments, **options)
        assert len(values) <= 400 // WORLD.size + 1
        return values

    with mock.patch.object(np, "arange", short):
        assert sum(WORLD.allgather(BlockOperator.from_matrix(own, 100).block_sizes[0])) == 100


def check_what_happens_on_one_rank_reaches_all():
    own, d = mat(LARGE), with_solution(LARGE)[0][share(sum(SIZES))]

    def solve(d=d, fields=SIZES, **options):
        return MatrixSolver(own, fields, **OPTIONS | options).solve(d)

    def failing(state):
        if IS_LAST and state.iteration == 3:
            raise ValueError("a fault in the hook")

    with pytest.raises(ValueError, match="a fault in the hook"):
        solve(callback=failing)
    with pytest.raises(ValueError, match="NaN"):
        solve(d * (np.nan if IS_LAST else 1))
    with pytest.raises(ValueError, match=r"rows|length"):
        solve(d[IS_LAST:])
    with pytest.raises(ValueError, match="overlap"):
        sets = index_sets(np.repeat([0, 1], SIZES), share(sum(SIZES)))
        solve(fields=[*sets, sets[1]])
    stopped = solve(callback=lambda state: IS_LAST and state.iteration == 3)
    assert stopped.status is Status.STOPPED_BY_CALLBACK and stopped.iterations <= 4
    for limit, hook in ((1e-9, None), (1.5, lambda _: time.sleep(0.2))):
        with pytest.warns(ConvergenceWarning, match="max_time"):
            late = solve(max_time=limit if IS_LAST else None, callback=hook)
        assert late.status is Status.MAX_TIME
    if WORLD.size > 1:
        with pytest.raises(ValueError, match="same rtol"):
            solve(rtol=1e-3 if IS_LAST else 1e-4)


def check_a_plan_that_fails_on_one_rank_is_left_by_all():
    if GATHER:
        return
    own, calls = engines.failed_reason, []

    def failing(pc):
        calls.append(None)
        return (IS_LAST and pc.getType() == "hypre") or own(pc)

    with mock.patch.object(engines, "failed_reason", failing):
        result = solved(*flow(14))
    assert calls and "hypre" not in result.strategy and "singular" in result.strategy


def check_what_is_missing_is_named():
    if GATHER:
        return
    with mock.patch.object(engines, "has_package", lambda _: False):
        assert "gamg" in solved(LARGE, SIZES, solves=["amg", "schur"]).strategy
        expected = (
            pytest.raises(ImportError, match="MUMPS")
            if WORLD.size > 1
            else contextlib.nullcontext()
        )
        with expected:
            solved(gallery.convection_diffusion(12), solves=["lu"])


def new_ksp(K, P=None, **options):
    own = {"ksp_type": "python", "ksp_python_type": "gpmr_cy.petsc.Auto", "ksp_rtol": 1e-10}
    database = PETSc.Options(prefix := f"k{len(PREFIXES)}_")
    PREFIXES.append(prefix)
    for name, value in (own | {"ksp_gpmr_gather": GATHER} | options).items():
        database[name] = value
    (ksp := PETSc.KSP().create()).setOptionsPrefix(prefix)
    ksp.setOperators(K, P)
    ksp.setFromOptions()
    return ksp


PREFIXES = []


def by_ksp(ksp, K, rows, transposed=False):
    d, z = with_solution(K.T if transposed else K)
    (ksp.solveTranspose if transposed else ksp.solve)(rhs := vec(d[rows]), x := rhs.duplicate())
    assert ksp.getConvergedReason() > 0
    assert_allclose(x.array_r, z[rows], atol=1e-5)
    return ksp.getPythonContext().result


def viewed(ksp):
    ksp.view(viewer := PETSc.Viewer().createASCII("view.txt"))
    viewer.destroy()
    return WORLD.bcast(None if WORLD.rank else Path("view.txt").read_text())


def check_auto_takes_its_fields_from_a_nest_or_a_fieldsplit_or_finds_them():
    own, rows = nest(LARGE, SIZES)
    assert "schur" in by_ksp(new_ksp(own), LARGE, rows).strategy
    rows = share(sum(SIZES))
    assert "schur" in by_ksp(new_ksp(mat(LARGE)), LARGE, rows).strategy
    ksp, labels = new_ksp(mat(LARGE), pc_type="fieldsplit"), np.repeat(range(4), SIZES[1])
    ksp.getPC().setFieldSplitIS(*((str(i), own) for i, own in enumerate(index_sets(labels, rows))))
    by_ksp(ksp, LARGE, rows)
    assert "schur for field 3" in viewed(ksp)
    by_ksp(new_ksp(mat(SMALL, kind="sbaij")), SMALL, share(500))


def check_auto_keeps_its_plan_through_a_reassembly_and_shows_it():
    K = sp.csr_array(LARGE + 0.1 * sp.triu(LARGE, 1))
    (own, rows), seen = nest(K, SIZES), []
    (ksp := new_ksp(own)).setMonitor(lambda _, iteration, norm: seen.append(iteration))
    assert by_ksp(ksp, K, rows).iterations == len(seen) - 1
    for i, j in ((0, 0), (0, 1), (1, 0)):
        own.getNestSubMatrix(i, j).scale(3)
    with mock.patch("gpmr_cy._strategy.planner.up_to_first", None):
        by_ksp(ksp, 3 * K, rows)
    by_ksp(ksp, 3 * K, rows, transposed=True)
    assert all(words in viewed(ksp) for words in ("plans, in order", "amg"))


def check_auto_plans_once_in_a_newton_loop_and_in_time_steps():
    L, rows = laplacian(20, 20), share(400)
    d, z = with_solution(L)

    def residual(x, f, rate=0):
        own = whole(x)
        f.setArray((L @ own + own**3 - d - z**3)[rows] + rate)

    def jacobian(x, J, shift=0):
        mat(L + diagonal(3 * whole(x) ** 2 + shift)).copy(J)

    def configure(snes):
        snes.setKSP(new_ksp(J))
        snes.setTolerances(rtol=1e-10, atol=1e-10)

    planning = mock.patch.object(planner, "up_to_first", wraps=planner.up_to_first)
    J, x, snes = mat(L), vec(np.ones(400)[rows]), PETSc.SNES().create()
    snes.setFunction(lambda _, x, f: residual(x, f), x.duplicate())
    snes.setJacobian(lambda _, x, J, P: jacobian(x, J), J)
    configure(snes)
    with planning as plans:
        snes.solve(None, x)
    assert snes.getIterationNumber() > 3 and WORLD.allreduce(plans.call_count, max) == 1
    assert_allclose(x.array_r, z[rows], atol=1e-7)

    x, ts = vec(np.ones(400)[rows]), PETSc.TS().create()
    ts.setType("beuler")
    ts.setIFunction(lambda _, t, x, rate, f: residual(x, f, rate.array_r), x.duplicate())
    ts.setIJacobian(lambda _, t, x, rate, shift, J, P: jacobian(x, J, shift), J)
    ts.setTimeStep(1)
    ts.setMaxSteps(8)
    ts.setExactFinalTime(ts.ExactFinalTime.STEPOVER)
    configure(ts.getSNES())
    with planning as plans:
        ts.solve(x)
    assert WORLD.allreduce(plans.call_count, max) == 1
    assert_allclose(x.array_r, z[rows], atol=1e-4)  # near the steady state


def check_auto_uses_a_preconditioning_matrix():
    m, rows = SIZES[0], share(sum(SIZES))
    P = sp.block_diag([LARGE[:m][:, :m], identity(SIZES[1])])
    assert "given schur" in by_ksp(new_ksp(mat(LARGE), mat(P)), LARGE, rows).strategy
    K = gallery.convection_diffusion(20)
    shell = PETSc.Mat().createPython((own := mat(K)).getSizes(), Shell(own))
    shell.setUp()
    ksp = new_ksp(shell, mat(K + 1e-3 * identity(400)))
    assert by_ksp(ksp, K, share(400)).iterations < 12
    assert by_ksp(ksp, K, share(400), transposed=True).iterations < 12


def check_the_gpmr_ksp_warns_without_a_preconditioner_and_takes_sbaij():
    K, kind = sp.csr_array(laplacian(6, 6) + identity(36)), "gpmr_cy.petsc.GPMR"
    own, rows = nest(K, [18, 18])
    with pytest.warns(Warning, match="no preconditioner.*Auto"):
        by_ksp(new_ksp(own, ksp_python_type=kind), K, rows)
    if WORLD.size > 1:  # PETSc's fieldsplit itself cannot cut such a matrix there
        return
    ksp = new_ksp(
        mat(K, kind="sbaij"),
        ksp_python_type=kind,
        pc_type="fieldsplit",
        fieldsplit_pc_type="jacobi",
    )
    sets = index_sets(np.arange(36) % 2, share(36))
    ksp.getPC().setFieldSplitIS(("x", sets[0]), ("y", sets[1]))
    by_ksp(ksp, K, share(36))


run_checks(globals(), WORLD)
