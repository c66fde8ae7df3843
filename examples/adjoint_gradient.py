"""Where does a catalyst do most good? One adjoint solve answers for every cell at once.

A pollutant `x` drifts across a square, and turns into a product `y` at the rate `k` of each cell.
The product diffuses, and slowly turns back. With `T` for the transport and `L` for the diffusion,

    (T + k) x - r y = source
       -k x + (L + r) y = 0.

The cost `J` is the pollutant near the outflow. If `K^T (p, q) = (dJ/dx, 0)`, then
`dJ/dk = (q - p) x`. The transposed solve reuses the set-up of the first. Needs matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from gpmr_cy import BlockOperator, GPMRSolver, gallery

SIDE, RTOL = 60, 1e-12
s, t = np.indices((SIDE, SIDE)).reshape(2, -1) / (SIDE - 1)
source = np.exp(-200 * ((s - 0.2) ** 2 + (t - 0.3) ** 2))
sensor = np.exp(-200 * ((s - 0.8) ** 2 + (t - 0.7) ** 2))
nothing = np.zeros(SIDE**2)


def diagonal(values):
    return sp.dia_array(([values], [0]), (len(values), len(values)))


T = gallery.convection_diffusion(SIDE)
L, r = (T + T.T) / 2, diagonal(np.full(SIDE**2, 0.002))


def blocks(k):
    """Those that depend on the rates."""
    return {"M": T + diagonal(k), "B": -diagonal(k)}


k = np.full(SIDE**2, 0.005)
op = BlockOperator(A=-r, N=L + r, **blocks(k))
x, y = GPMRSolver(op, rtol=RTOL).solve(source, nothing)
p, q = GPMRSolver(op.T, rtol=RTOL).solve(sensor, nothing)
gradient = (q - p) * x


def cost(k):
    return sensor @ GPMRSolver(op.replace(**blocks(k)), rtol=RTOL).solve(source, nothing).x


# Central differences along a random direction approach it with the square of the step.
direction = k * np.random.default_rng(0).uniform(0, 1, SIDE**2)
slope, steps = gradient @ direction, np.geomspace(1e-1, 1e-4, 4)
differences = [(cost(k + h * direction) - cost(k - h * direction)) / (2 * h) for h in steps]
errors = abs(np.array(differences) / slope - 1)
for h, difference, error in zip(steps, differences, errors, strict=True):
    print(f"step {h:.0e}: differences {difference:.8f}, adjoint {slope:.8f}, error {error:.0e}")
assert errors[-1] < 1e-7

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
figure.colorbar(left.imshow(gradient.reshape(SIDE, SIDE).T, origin="lower", extent=(0, 1, 0, 1)))
left.set(title="dJ/dk")
right.loglog(steps, errors, "o-")
right.set(xlabel="step", ylabel="relative error of the differences")
figure.savefig("adjoint_gradient.png")
