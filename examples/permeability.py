"""Recover the permeability of an aquifer from the pressures in a few wells.

Water is pumped from each well in turn, and the pressure is read in all the others. On a grid of
cells, Darcy's law and the conservation of mass are a saddle point in the fluxes `u` through the
faces and the pressures `p`, which are zero outside the square:

    u / k + G p = 0
          G^T u = -source.

JAX differentiates the misfit through that solve, in the logarithm of `k`. Each evaluation has one
set-up, for all the wells and their adjoints. Needs JAX and matplotlib.
"""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse as sp
from scipy.optimize import minimize

from gpmr_cy.jax import solve

jax.config.update("jax_enable_x64", True)
SIDE, NOISE, SMOOTHING = 40, 0.01, 2.0

step, same = np.eye(SIDE + 1, SIDE) - np.eye(SIDE + 1, SIDE, -1), np.eye(SIDE)
G = sp.coo_array(sp.vstack([sp.kron(step, same, "coo"), sp.kron(same, step, "coo")]))
FACES, CELLS = G.shape
rows = np.concatenate([np.arange(FACES), G.row, FACES + G.col])
columns = np.concatenate([np.arange(FACES), FACES + G.col, G.row])

places = np.linspace(3, SIDE - 4, 6).round().astype(int)
wells = FACES + (SIDE * places[:, None] + places).ravel()
sources = np.zeros((FACES + CELLS, len(wells)))
sources[wells, np.arange(len(wells))] = -1
is_read = np.triu(np.ones((len(wells), len(wells)), bool), 1)


def pressures(log_k):
    """A face has the resistance of the half cells on its two sides."""
    resistances = jnp.zeros(FACES).at[G.row].add(jnp.exp(-log_k)[G.col] / 2)
    values = jnp.concatenate([resistances, G.data, G.data])
    return solve((values, (rows, columns)), sources)[wells][is_read]


# A permeable channel, and a lens of clay.
s, t = (np.indices((SIDE, SIDE)).reshape(2, -1) + 0.5) / SIDE
truth = 2 * np.exp(-(((t - 0.3 - 0.12 * np.sin(2 * np.pi * s)) / 0.1) ** 2))
truth -= 2 * np.exp(-(((s - 0.4) / 0.2) ** 2) - ((t - 0.72) / 0.12) ** 2)
measured = pressures(truth) * (1 + NOISE * np.random.default_rng(0).standard_normal(is_read.sum()))


@jax.jit
@jax.value_and_grad
def cost(log_k):
    misfit = jnp.log(pressures(log_k) / measured) / NOISE
    roughness = sum(jnp.sum(jnp.diff(log_k.reshape(SIDE, SIDE), axis=a) ** 2) for a in (0, 1))
    return jnp.sum(misfit**2) + SMOOTHING * roughness


fit = minimize(cost, np.zeros(CELLS), jac=True, method="L-BFGS-B", options={"maxiter": 100})
error = np.linalg.norm(fit.x - truth) / np.linalg.norm(truth)
print(f"{fit.nfev} evaluations; the error of log k is {error:.0%}")
assert error < 0.3

figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
titles = "the true field", f"recovered from {is_read.sum()} pressures with {NOISE:.0%} noise"
for ax, field, title in zip(axes, (truth, fit.x), titles, strict=True):
    style = {"origin": "lower", "extent": (0, 1, 0, 1), "cmap": "RdBu", "vmin": -2, "vmax": 2}
    image = ax.imshow(field.reshape(SIDE, SIDE).T, **style)
    ax.plot(s[wells - FACES], t[wells - FACES], "k.")
    ax.set(title=title)
figure.colorbar(image, ax=axes, label="log permeability; dots are wells")
figure.savefig("permeability.png")
