"""A chain that hangs over a floor, by a primal-dual interior-point method with inertia correction.

Its links have fixed lengths, so the problem is not convex. Newton's method alone cannot tell the
hanging chain from the arch that it starts near. A step leads downhill if the KKT matrix has one
negative eigenvalue for each constraint, and the Hessian is shifted until `inertia` says so. Each
count leaves the factors that the step is then solved with. Needs matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp

from gpmr_cy import MatrixSolver

LINKS, LENGTH, FLOOR = 40, 1.6, -0.4
JOINTS, LINK = LINKS - 1, LENGTH / LINKS
# The unknowns are the joints' horizontal positions, and then their heights.
difference = sp.csr_array(np.diff(np.eye(LINKS + 1), axis=0)[:, 1:-1])
weight = np.r_[np.zeros(JOINTS), np.full(JOINTS, LINK)]


def links(u):
    return np.diff(np.r_[0, u[:JOINTS], 1]), np.diff(np.r_[0, u[JOINTS:], 0])


def stretch(u):
    dx, dy = links(u)
    return (dx**2 + dy**2 - LINK**2) / (2 * LINK)


def diagonal(values):
    return sp.dia_array(([values], [0]), (len(values), len(values)))


def merit(u, barrier):
    return weight @ u - barrier * np.log(u[JOINTS:] - FLOOR).sum() + 2 * abs(stretch(u)).sum()


def longest_step(values, change):
    return min(1, 0.99 * np.min(-values[change < 0] / change[change < 0], initial=np.inf))


along = np.linspace(0, 1, LINKS + 1)[1:-1]
u, tension, support = np.r_[along, 2.2 * along * (1 - along)], -np.ones(LINKS), np.ones(JOINTS)
solver, barrier, shift, shapes, shifts = None, 1e-3, 0, [u], []
while barrier > 1e-9:
    gap = u[JOINTS:] - FLOOR
    J = sp.hstack([diagonal(d / LINK) @ difference for d in links(u)])
    stiffness = difference.T @ diagonal(tension / LINK) @ difference
    H = sp.block_diag([stiffness, stiffness + diagonal(support / gap)])
    gradient = weight - np.r_[np.zeros(JOINTS), barrier / gap]
    d = -np.r_[gradient + J.T @ tension, stretch(u)]
    if abs(d).max() < 10 * barrier:
        barrier /= 10
        continue

    for trial in 0, *(max(shift / 3, 1e-4) * 8.0 ** np.arange(20)):
        shifted = H + diagonal(np.full(2 * JOINTS, trial))
        K = sp.vstack([sp.hstack([shifted, J.T]), sp.hstack([J, sp.csr_array((LINKS, LINKS))])])
        solver = solver.replace(K) if solver else MatrixSolver(K, [2 * JOINTS, LINKS])
        if solver.inertia() == (2 * JOINTS, LINKS, 0):
            break
    shift = trial or shift
    du, dtension = np.split(solver @ d, [2 * JOINTS])
    dsupport = (barrier - support * du[JOINTS:]) / gap - support

    step = longest_step(gap, du[JOINTS:])
    while merit(u + step * du, barrier) > merit(u, barrier) + barrier and step > 1e-6:
        step /= 2
    u, tension = u + step * du, tension + step * dtension
    support = support + longest_step(support, dsupport) * dsupport
    shapes.append(u)
    shifts.append(trial)
    assert len(shifts) < 500, "the method has stalled"

print(f"{len(shifts)} steps, {np.count_nonzero(shifts)} of them with a shifted Hessian")
print(f"lowest joint at {u[JOINTS:].min():.6f}, largest stretch {abs(stretch(u)).max():.1e}")
assert abs(u[JOINTS:].min() - FLOOR) < 1e-5 and (tension > 0).all()

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for number, shape in enumerate(shapes):
    is_last = number == len(shapes) - 1
    style = {"color": "C0", "marker": "."} if is_last else {"color": "0.7", "linewidth": 0.5}
    left.plot(np.r_[0, shape[:JOINTS], 1], np.r_[0, shape[JOINTS:], 0], **style)
left.axhline(FLOOR, color="k")
left.set(title="From an arch to the chain at rest", aspect="equal")
right.semilogy(np.where(shifts, shifts, np.nan), ".")
right.set(title="Shifts that the inertia called for", xlabel="step", xlim=(0, len(shifts)))
figure.savefig("primal_dual.png", dpi=120)
