"""Navier-Stokes in a driven cavity, by Newton's method with the default solves.

Only the velocity block of the Jacobian changes from step to step, so `replace` keeps the split and
the orderings. The Reynolds number rises in stages. Needs scikit-fem and matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
import skfem
from skfem.helpers import dot, grad, mul
from skfem.models.general import divergence
from skfem.models.poisson import vector_laplace

from gpmr_cy import BlockOperator, GPMRSolver

REYNOLDS_NUMBERS, POINTS = (100, 400), np.linspace(0, 1, 25)
mesh = skfem.MeshTri.init_tensor(POINTS, POINTS)
velocity = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
pressure = velocity.with_element(skfem.ElementTriP1())
free = velocity.complement_dofs(velocity.get_dofs())


@skfem.LinearForm
def inertia(v, w):
    return dot(mul(grad(w["u"]), w["u"]), v)


@skfem.BilinearForm
def inertia_derivative(du, v, w):
    return dot(mul(grad(du), w["u"]) + mul(grad(w["u"]), du), v)


diffusion = vector_laplace.assemble(velocity)
B = -divergence.assemble(velocity, pressure)[1:]  # one pressure is fixed at zero
u, p = velocity.zeros(), np.zeros(B.shape[0])
lid = velocity.get_dofs(lambda x: x[1] == 1).all("u^1")
u[lid] = 1 - (2 * velocity.doflocs[0, lid] - 1) ** 4

op, histories = None, {reynolds: [] for reynolds in REYNOLDS_NUMBERS}
for reynolds, norms in histories.items():
    for step in range(10):
        wind = velocity.interpolate(u)
        momentum = (diffusion @ u / reynolds + inertia.assemble(velocity, u=wind) + B.T @ p)[free]
        norms.append(np.linalg.norm(np.r_[momentum, B @ u]))
        if norms[-1] < 1e-11:
            break
        F = (diffusion / reynolds + inertia_derivative.assemble(velocity, u=wind))[free][:, free]
        op = op.replace(M=F) if op else BlockOperator(B[:, free].T, B[:, free], M=F, N=0)
        result = GPMRSolver(op, rtol=1e-6).solve(-momentum, -B @ u)
        u[free] += result.x
        p += result.y
        print(f"Re {reynolds}, step {step}: residual {norms[-1]:.1e}, ", end="")
        print(f"{result.iterations} iterations with {result.strategy}")
    assert norms[-1] < 1e-11

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
ux, uy = u[velocity.nodal_dofs].reshape(2, len(POINTS), -1).transpose(0, 2, 1)
left.streamplot(POINTS, POINTS, ux, uy, color=np.hypot(ux, uy), density=1.3)
left.set(title=f"Streamlines at Re = {reynolds}", aspect="equal", xlim=(0, 1), ylim=(0, 1))
for reynolds, norms in histories.items():
    right.semilogy(norms, "o-", label=f"Re = {reynolds}")
right.set(xlabel="Newton step", ylabel="nonlinear residual")
right.legend()
figure.savefig("driven_cavity.png")
