"""Tomography with an unmatched back-projector: a whole regularisation path from one basis.

With a projector `A` and a back-projector `B` that is not its transpose, the image `y` of
`[I A; B -alpha I] [x; y] = [data; 0]` solves `(B A + alpha I) y = B data`. Needs matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

from gpmr_cy import BlockOperator, GPMRSolver

SIDE, RAYS, ANGLES = 48, 69, np.linspace(0, np.pi, 45, endpoint=False)
px, py = (axis.ravel() - (SIDE - 1) / 2 for axis in np.indices((SIDE, SIDE)))
position = np.outer(np.cos(ANGLES), px) + np.outer(np.sin(ANGLES), py) + (RAYS - 1) / 2


def projector(ray: np.ndarray, weight: np.ndarray) -> scipy.sparse.csr_array:
    """Each pixel adds `weight` times its value to one ray of each angle."""
    rows = (ray.astype(int) + RAYS * np.arange(len(ANGLES))[:, None]).ravel()
    where = rows, np.tile(np.arange(SIDE**2), len(ANGLES))
    return scipy.sparse.csr_array((weight.ravel(), where), (RAYS * len(ANGLES), SIDE**2))


below, fraction = np.divmod(position, 1)
A = projector(below, 1 - fraction) + projector(below + 1, fraction)  # linear interpolation
B = projector(np.rint(position), np.ones_like(position)).T  # nearest neighbour

phantom = 1.0 * (px**2 / 20**2 + py**2 / 15**2 < 1) - 0.6 * ((px - 6) ** 2 + py**2 < 36)
phantom += 0.8 * ((abs(px + 9) < 3) & (abs(py - 3) < 4))
data = A @ phantom + 1.5 * np.random.default_rng(0).standard_normal(A.shape[0])

alphas = np.geomspace(3, 3000, 16)
solver = GPMRSolver(BlockOperator(A, B), rtol=1e-6)
path = solver.solve_shifts(data, np.zeros(SIDE**2), [(1, -alpha) for alpha in alphas])
errors = [np.linalg.norm(result.y - phantom) / np.linalg.norm(phantom) for result in path]
best = int(np.argmin(errors))
print(f"{len(path)} images from {path[0].iterations} iterations; best alpha = {alphas[best]:.0f}")
assert 0 < best < len(path) - 1

figure, axes = plt.subplots(1, 4, figsize=(12, 3.2), layout="constrained")
axes[0].semilogx(alphas, errors, "o-")
axes[0].set(xlabel="alpha", ylabel="relative error")
for ax, index in zip(axes[1:], (0, best, -1), strict=True):
    ax.imshow(path[index].y.reshape(SIDE, SIDE), cmap="gray", vmin=0, vmax=1.8)
    ax.set(title=f"alpha = {alphas[index]:.0f}", xticks=[], yticks=[])
figure.savefig("tomography.png")
