"""Run by test_petsc.py on one and two ranks, against SciPy and PETSc's own solvers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from petsc4py import PETSc
from petsc_systems import Reason, ksp_for, mat, solved, sub_solvers, two_fields, vec, whole, world
from ranks import run_checks

from gpmr_cy import BlockOperator, GPMRSolver, gallery

problem = gallery.helmholtz(16, 2, damping=0)
op = BlockOperator.from_matrix(
    problem.operator.assemble().real + gallery.convection_diffusion(16), 128
)
serial = GPMRSolver(op, rtol=1e-9).solve(*np.split(np.sin(np.arange(256)), 2))


def check_objects_are_accepted_directly():
    A, B, M, N = map(mat, (op.A, op.B, op.M, op.N))
    direct = PETSc.KSP().create()
    direct.setOperators(M)
    direct.setType("preonly")
    direct.getPC().setType("lu")
    b, c = vec(A, np.sin(np.arange(128))), vec(B, np.sin(np.arange(128, 256)))
    for operator in (
        BlockOperator(A, B, M, N),
        BlockOperator(A, B, N=N, M_solve=direct),
        BlockOperator(A, B, M, N, M_solve=direct.getPC()),
        BlockOperator.from_matrix(PETSc.Mat().createNest([[M, A], [B, N]])),
    ):
        result = GPMRSolver(operator, rtol=1e-9).solve(b, c)
        assert (result.iterations, result.backend) == (
            serial.iterations,
            "mpi" if world.size > 1 else "cpu",
        )
        assert_allclose(whole(result.x), serial.x, atol=1e-9)
    cut = BlockOperator.from_matrix(mat(op.assemble()), 128)
    assert world.allreduce(cut.block_sizes[0]) == 128


def check_steps_taken_in_blocks():
    large = gallery.red_black(200)
    A, B = mat(large.operator.A), mat(large.operator.B)
    result = GPMRSolver(BlockOperator(A, B), rtol=1e-10).solve(vec(A, large.b), vec(B, large.c))
    alone = GPMRSolver(large.operator, rtol=1e-10).solve(large.b.astype(PETSc.ScalarType), large.c)
    assert_allclose(result.residual_history, alone.residual_history, rtol=1e-4)
    assert result.basis_bytes <= 1.01 * alone.basis_bytes / world.size


def check_exact_sub_solvers_monitors_and_history():
    ksp, seen = ksp_for(*two_fields(op), **sub_solvers("lu")), []
    ksp.setMonitor(lambda _, iteration, norm: seen.append(iteration))
    ksp.setConvergenceHistory()
    z, residual = solved(ksp)
    assert (ksp.getConvergedReason(), ksp.getIterationNumber()) == (
        Reason.CONVERGED_RTOL,
        serial.iterations,
    )
    assert residual <= 1e-9
    assert seen == list(range(serial.iterations + 1))
    assert_allclose(ksp.getConvergenceHistory(), serial.residual_history, rtol=1e-4)
    solved(ksp, guess=z)
    assert (ksp.getConvergedReason(), ksp.getIterationNumber()) == (Reason.CONVERGED_RTOL, 0)
    ksp.getOperators()[0].shift(1.0)
    assert solved(ksp, guess=z)[1] <= 1e-9


def check_inexact_sub_solvers():
    ours, theirs = (
        ksp_for(*two_fields(op), **sub_solvers("sor"), **options)
        for options in ({}, {"ksp_type": "fgmres", "ksp_gmres_restart": 200})
    )
    assert max(solved(ours)[1], solved(theirs)[1]) <= 1e-9
    assert ours.getIterationNumber() <= theirs.getIterationNumber()


def check_converged_reasons():
    for options, reason in (
        ({"ksp_max_it": 3}, Reason.DIVERGED_MAX_IT),
        ({"ksp_atol": 1e-3}, Reason.CONVERGED_ATOL),
        ({"ksp_gpmr_restart": 3}, Reason.CONVERGED_RTOL),
    ):
        solved(ksp := ksp_for(*two_fields(op), **sub_solvers("lu"), **options))
        assert ksp.getConvergedReason() == reason
    assert ksp.getPythonContext().result.restarts > 0
    ksp.setConvergenceTest(lambda _, iteration, norm: Reason.CONVERGED_ITS * (iteration >= 2))
    solved(ksp)
    assert (ksp.getConvergedReason(), ksp.getIterationNumber()) == (Reason.CONVERGED_ITS, 2)


def check_a_nest_with_an_empty_block():
    saddle = gallery.oseen(6).operator
    K = PETSc.Mat().createNest([[mat(saddle.M), mat(saddle.A)], [mat(saddle.B), None]])
    assert solved(ksp_for(K, pc_type="none"))[1] <= 1e-9
    options = sub_solvers("lu") | {"fieldsplit_y_pc_type": "none"}
    assert solved(ksp_for(K, K.getNestISs()[0], **options))[1] <= 1e-9
    assert BlockOperator.from_matrix(K).mu == 0


def check_one_field_is_refused():
    with pytest.raises((ValueError, PETSc.Error)):
        solved(ksp_for(mat(op.assemble()), pc_type="none"))


def check_new_values_and_transposes():
    parts = [mat(X) for X in (op.A, op.B, op.M, op.N)]
    solves = {} if world.size == 1 else {"M_solve": jacobi(parts[2]), "N_solve": jacobi(parts[3])}
    changed = BlockOperator(*parts, **solves).replace(M=mat(2 * op.M))
    K, m = op.replace(M=2 * op.M).assemble(), op.block_sizes[0]
    z = np.sin(np.arange(K.shape[0]))
    for own, d in ((changed, K @ z), (changed.T, K.T @ z)):
        result = GPMRSolver(own, rtol=1e-11).solve(vec(parts[2], d[:m]), vec(parts[3], d[m:]))
        assert_allclose(np.r_[whole(result.x), whole(result.y)], z, atol=1e-7)


def jacobi(matrix):
    pc = PETSc.PC().create()
    pc.setOperators(matrix)
    pc.setType("jacobi")
    return pc


run_checks(globals(), world)
