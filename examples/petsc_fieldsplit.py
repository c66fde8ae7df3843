"""An ordinary petsc4py program with two fields. It switches to GPMR on the command line:

    mpiexec -n 2 python petsc_fieldsplit.py -ksp_monitor \
        -ksp_type python -ksp_python_type gpmr_cy.petsc.GPMR
"""

import sys

import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

grid = PETSc.DMDA().create([40, 40], dof=2, stencil_width=1)
K, stencil = grid.createMatrix(), PETSc.Mat.Stencil
(left, right), (bottom, top) = grid.getRanges()
for i in range(left, right):
    for j in range(bottom, top):
        for field, coupling in ((0, 0.5), (1, -0.8)):
            entries = {(i, j, field): 4.0, (i, j, 1 - field): coupling}
            for x, y in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)):
                if 0 <= x < 40 and 0 <= y < 40:
                    entries[x, y, field] = -1.0
            row, column = stencil(), stencil()
            row.index, row.field = (i, j), field
            for (x, y, other), value in entries.items():
                column.index, column.field = (x, y), other
                K.setValueStencil(row, column, value)
K.assemble()

ksp = PETSc.KSP().create()
ksp.setOperators(K)
ksp.setTolerances(rtol=1e-8)
ksp.getPC().setType("fieldsplit")
ksp.getPC().setFieldSplitType(PETSc.PC.CompositeType.ADDITIVE)
ksp.setFromOptions()
z, d = K.createVecs()
d.set(1)
ksp.solve(d, z)
PETSc.Sys.Print(f"{ksp.getIterationNumber()} iterations, solution norm {z.norm():.6g}")
