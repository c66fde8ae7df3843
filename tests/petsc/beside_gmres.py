"""Run by test_petsc.py: the same KSP with GPMR and with PETSc's own GMRES."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from petsc4py import PETSc
from petsc_systems import (
    Reason,
    fields_between,
    ksp_for,
    mat,
    solved,
    sub_solvers,
    two_fields,
    vec,
    whole,
    world,
)
from ranks import run_checks

from gpmr_cy import BlockOperator, gallery

FGMRES = {"ksp_type": "fgmres", "ksp_gmres_restart": 500}
LEFT_GMRES = {"ksp_type": "gmres", "ksp_gmres_restart": 500}
C = gallery.convection_diffusion(12)
if np.dtype(PETSc.ScalarType).kind == "c":
    C = C + 0.3j * scipy.sparse.triu(C)
op = BlockOperator.from_matrix(C, 72)
saddle = gallery.oseen(8).operator


def both(make, peer=FGMRES, **options):
    return [ksp_for(*make(), **options | own) for own in ({}, peer)]


def exact(peer=FGMRES, **options):
    return both(lambda: two_fields(op), peer, **sub_solvers("lu") | options)


def outcome(ksp):
    return ksp.getConvergedReason(), ksp.getIterationNumber()


def check_overlapping_fields():
    ours, theirs = both(lambda: fields_between(mat(C), 90, 60), **sub_solvers("lu"))
    assert max(solved(ours)[1], solved(theirs)[1]) <= 1e-9
    assert outcome(ours) == outcome(theirs)
    assert solved(ours, transposed=True)[1] <= 1e-9


def check_fields_that_miss_rows():
    ours, theirs = both(lambda: fields_between(mat(C), 60, 70), ksp_max_it=50, **sub_solvers("lu"))
    assert solved(theirs)[1] > 0.01
    with pytest.raises((ValueError, PETSc.Error)) as caught:
        solved(ours)
    assert "leave out 10 of the 144 rows" in f"{caught.value}{caught.value.__cause__}"


def check_success_is_verified_on_the_users_matrix():
    class Inconsistent:
        def mult(self, _, x, y):
            K.mult(x, y)
            y.scale(2)

        def createSubMatrix(self, _, rows, columns, out):
            return K.createSubMatrix(rows, columns)

    K, fields = two_fields(op)
    shell = PETSc.Mat().createPython(K.getSizes(), Inconsistent())
    shell.setUp()
    ksp = ksp_for(K, fields, **sub_solvers("lu"))
    ksp.setOperators(shell, K)
    assert solved(ksp)[1] > 0.5
    assert ksp.getPythonContext().result.converged
    assert ksp.getConvergedReason() == Reason.DIVERGED_BREAKDOWN


def check_reassembly_without_set_operators():
    other = (C + 3 * scipy.sparse.triu(C, 1)).tocsr()
    for kind in ("additive", "schur"):
        ours, theirs = exact(pc_fieldsplit_type=kind)
        fresh = exact(pc_fieldsplit_type=kind)[0]
        for ksp in (ours, theirs, fresh):
            if ksp is not fresh:
                solved(ksp)
            mat(other).copy(K := ksp.getOperators()[0], PETSc.Mat.Structure.SAME)
            K.assemble()
            assert solved(ksp)[1] <= 1e-9
        assert outcome(ours) == outcome(fresh)
        assert ours.getIterationNumber() <= theirs.getIterationNumber()


def check_null_space():
    """The last field is known only up to a constant."""
    G = scipy.sparse.csr_array(np.eye(72, 40) - np.eye(72, 40, 1))[:39]
    G = scipy.sparse.vstack([G, scipy.sparse.csr_array((33, 40))])
    K = BlockOperator(G, G.T, op.M, scipy.sparse.csr_array(G.T @ G), mu=-1).assemble()
    null, rhs = np.r_[np.zeros(72), np.full(40, 40**-0.5)], K @ np.cos(np.arange(112)) ** 2

    def make():
        matrix = mat(K)
        matrix.setNullSpace(PETSc.NullSpace().create(vectors=[vec(matrix, null)]))
        return fields_between(matrix, 72, 72)

    pair = both(make, LEFT_GMRES, **sub_solvers("sor"), ksp_rtol=1e-12)
    for offset in (0, 5):
        ours, theirs = (
            whole(solved(ksp, vec(ksp.getOperators()[0], offset * null), rhs)[0]) for ksp in pair
        )
        assert_allclose(ours, theirs, atol=1e-7)
        assert_allclose(null @ ours, offset, atol=1e-12)


def check_monitors_get_the_iterate():
    for side in ("left", "right"):
        ksp, norms = exact(ksp_monitor_solution=":solution.txt", ksp_pc_side=side)[0], []
        K = ksp.getOperators()[0]

        def monitor(ksp, _, norm, K=K, norms=norms):
            K.mult(ksp.buildSolution(), r := K.createVecLeft())
            norms.append((norm, (r - ksp.getRhs()).norm()))

        ksp.setMonitor(monitor)
        z, residual = solved(ksp)
        assert residual <= 1e-9
        assert_allclose(*np.transpose(norms), rtol=1e-4)
        assert (ksp.buildSolution() - z).norm() == 0


def check_transposed_solves():
    nest = PETSc.Mat().createNest([[mat(op.M), mat(op.A)], [mat(op.B), mat(op.N)]])
    for ours, theirs in (
        exact(LEFT_GMRES, ksp_rtol=1e-11),
        both(lambda: [nest], LEFT_GMRES, pc_type="jacobi", ksp_rtol=1e-11),
    ):
        for transposed in (True, False):
            (z, residual), (expected, _) = (
                solved(k, transposed=transposed) for k in (ours, theirs)
            )
            assert residual <= 1e-11
            assert_allclose(whole(z), whole(expected), atol=1e-8)
            assert ours.getIterationNumber() <= theirs.getIterationNumber()
    assert solved(exact(pc_fieldsplit_type="schur")[0], transposed=True)[1] <= 1e-9


def check_options_of_the_convergence_test():
    for options in (
        {"ksp_convergence_test": "skip", "ksp_max_it": 6, "ksp_rtol": 0.5},
        {"ksp_converged_maxits": True, "ksp_max_it": 4},
        {"ksp_max_it": 4},
    ):
        ours, theirs = exact(**options)
        solved(ours), solved(theirs)
        assert outcome(ours) == outcome(theirs), options
    ours = exact(ksp_convergence_test="skip", ksp_max_it=500)[0]
    assert solved(ours)[1] < 1e-13
    assert ours.getConvergedReason() == Reason.CONVERGED_ITS


def check_the_norm_that_rtol_refers_to():
    near, _ = solved(exact(ksp_rtol=1e-5)[0])
    for name, guess, low, high in (
        ("ksp_converged_use_initial_residual_norm", near, 0, 1e-9),
        ("ksp_converged_use_min_initial_residual_norm", near, 0, 1e-9),
        ("ksp_converged_use_initial_residual_norm", 1e3 * near, 1e-3, 0.1),
        ("ksp_converged_use_min_initial_residual_norm", 1e3 * near, 1e-6, 1e-4),
    ):
        for ksp in exact(ksp_rtol=1e-4, **{name: True}):
            assert low < solved(ksp, guess)[1] <= high
            assert ksp.getConvergedReason() == Reason.CONVERGED_RTOL
    for ksp in exact():
        solved(ksp, 1e9 * near)
        assert outcome(ksp) == (Reason.DIVERGED_DTOL, 0)


def check_a_failed_preconditioner():
    broken = C.tolil()
    broken[:5, :72] = 0
    broken = scipy.sparse.csr_array(broken) + 1e-300 * scipy.sparse.csr_array(np.eye(144))
    for kind in ("additive", "schur"):
        for failing in (
            {"fieldsplit_x_pc_type": "bjacobi", "fieldsplit_x_sub_pc_type": "lu"},
            {"fieldsplit_x_ksp_type": "richardson", "fieldsplit_x_pc_type": "none"},
        ):
            options = sub_solvers("jacobi") | {"pc_fieldsplit_type": kind} | failing
            for ksp in both(lambda: fields_between(mat(broken), 72, 72), **options):
                solved(ksp)
                assert ksp.getConvergedReason() == Reason.DIVERGED_PCSETUP_FAILED, options


def check_schur_fieldsplits():
    for system in (saddle, op):
        for kind in ("full", "upper", "lower", "diag"):
            for pc in ("lu", "bjacobi"):
                options = sub_solvers(pc) | {
                    "pc_fieldsplit_type": "schur",
                    "pc_fieldsplit_schur_fact_type": kind,
                    "pc_fieldsplit_schur_precondition": "selfp",
                }
                ours, theirs = both(lambda system=system: two_fields(system), **options)
                assert solved(ours)[1] <= 1e-9
                assert solved(theirs)[1] <= 1e-6  # it does not recompute its residual
                counts = ours.getIterationNumber(), theirs.getIterationNumber()
                assert counts[0] <= (0.7 if kind == "diag" else 1.1) * counts[1], (options, counts)


run_checks(globals(), world)
