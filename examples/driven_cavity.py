"""Navier-Stokes in a driven cavity: GPMR solves each Picard step, beside SciPy's GMRES.

Both use the same block solves: LU for the velocity, and the pressure mass matrix in place of
the Schur complement. Needs scikit-fem and matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
import skfem
from scipy.sparse.linalg import LinearOperator, gmres, splu
from skfem.helpers import dot, grad, mul
from skfem.models.general import divergence
from skfem.models.poisson import mass, vector_laplace

from gpmr_cy import BlockOperator, GPMRSolver

VISCOSITY, RTOL = 1 / 100, 1e-8
mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, 21)] * 2)
velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
pressure = velocity.with_element(skfem.ElementTriP1())
free = velocity.complement_dofs(velocity.get_dofs())


@skfem.BilinearForm
def convection(u, v, w):
    return dot(mul(grad(u), w["wind"]), v)


lid, moving = velocity.zeros(), velocity.get_dofs(lambda x: x[1] == 1).all("u^1")
lid[moving] = 1 - (2 * velocity.doflocs[0, moving] - 1) ** 4
diffusion = VISCOSITY * vector_laplace.assemble(velocity)
B = -divergence.assemble(velocity, pressure)[1:]  # one pressure is fixed at zero
schur = splu((mass.assemble(pressure)[1:, 1:] / VISCOSITY).tocsc())
zero, m = scipy.sparse.csr_array(schur.shape), len(free)

u, counts = lid.copy(), []
for step in range(1, 30):
    F = diffusion + convection.assemble(velocity, wind=velocity.interpolate(u))
    lu = splu(F[free][:, free].tocsc())
    op = BlockOperator(B[:, free].T, B[:, free], F[free][:, free], zero, M_solve=lu, N_solve=schur)
    b, c = -(F @ lid)[free], -B @ lid
    result = GPMRSolver(op, rtol=RTOL).solve(b, c)

    K, norms = op.assemble(), []
    right_preconditioned = LinearOperator(
        K.shape, lambda v, K=K, lu=lu: K @ np.r_[lu.solve(v[:m]), schur.solve(v[m:])], dtype=float
    )
    options = {"rtol": RTOL, "restart": 500, "callback": norms.append, "callback_type": "pr_norm"}
    assert gmres(right_preconditioned, np.r_[b, c], **options)[1] == 0

    change, u[free] = abs(result.x - u[free]).max(), result.x
    counts.append((result.iterations, len(norms)))
    print(f"Picard step {step}: change {change:.1e}, GPMR {counts[-1][0]}, GMRES {counts[-1][1]}")
    if change < 1e-4:
        break
assert change < 1e-4

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
ux, uy = u[velocity.nodal_dofs].reshape(2, 21, 21).transpose(0, 2, 1)
left.streamplot(*[np.linspace(0, 1, 21)] * 2, ux, uy, color=np.hypot(ux, uy), density=1.3)
left.set(title="Streamlines at Re = 100", aspect="equal", xlim=(0, 1), ylim=(0, 1))
right.plot(range(1, len(counts) + 1), counts, "o-", label=["GPMR", "SciPy GMRES"])
right.set(xlabel="Picard step", ylabel="iterations", ylim=(0, None))
right.legend()
figure.savefig("driven_cavity.png")
