"""A lid-driven cavity of Stokes flow in dolfinx. Two PETSc options are all that it has of ours.

`make example-dolfinx` runs it on two ranks. Further PETSc options can follow on the command line,
with the prefix `stokes_`.
"""

import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)

import ufl  # noqa: E402
from dolfinx import fem, mesh  # noqa: E402
from dolfinx.fem.petsc import LinearProblem  # noqa: E402
from mpi4py import MPI  # noqa: E402

cube = mesh.create_unit_cube(MPI.COMM_WORLD, 12, 12, 12)
V, Q = fem.functionspace(cube, ("Lagrange", 2, (3,))), fem.functionspace(cube, ("Lagrange", 1))
u, v, p, q = ufl.TrialFunction(V), ufl.TestFunction(V), ufl.TrialFunction(Q), ufl.TestFunction(Q)

# The lid moves along x, and the bottom is open, which fixes the level of the pressure.
lid = fem.Function(V)
lid.interpolate(lambda x: np.outer([1, 0, 0], np.isclose(x[2], 1)))
walls = mesh.locate_entities_boundary(
    cube, 2, lambda x: np.isclose(x[:2], 0).any(0) | np.isclose(x, 1).any(0)
)
no_slip = fem.dirichletbc(lid, fem.locate_dofs_topological(V, 2, walls))

viscous = ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx
gradient, divergence = -ufl.inner(p, ufl.div(v)) * ufl.dx, -ufl.inner(ufl.div(u), q) * ufl.dx
problem = LinearProblem(
    [[viscous, gradient], [divergence, None]],
    [ufl.ZeroBaseForm((v,)), ufl.ZeroBaseForm((q,))],
    u=[velocity := fem.Function(V), fem.Function(Q)],
    bcs=[no_slip],
    kind="nest",
    petsc_options_prefix="stokes_",
    petsc_options={
        "ksp_type": "python",
        "ksp_python_type": "gpmr_cy.petsc.Auto",
        "ksp_rtol": 1e-8,
        "ksp_error_if_not_converged": True,
    },
)
problem.solve()

energy = fem.assemble_scalar(fem.form(ufl.inner(velocity, velocity) / 2 * ufl.dx))
energy, result = cube.comm.allreduce(energy), problem.solver.getPythonContext().result
if cube.comm.rank == 0:
    print(f"{result.iterations} iterations: {result.strategy}")
    print(f"kinetic energy: {energy.real:.6f}")
