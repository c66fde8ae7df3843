"""Two fields that exchange heat, each with its own solver, as the exchange gets stronger.

A solid on a fine grid is solved inexactly by one multigrid cycle, and a coolant on a coarse grid by
a factorisation. Neither is set up again when the coupling changes. Needs matplotlib.
"""

import matplotlib.pyplot as plt
import numpy as np
import pyamg
import scipy.sparse

from gpmr_cy import BlockOperator, GPMRSolver, gallery

FINE, COARSE = 128, 32
solid = pyamg.gallery.poisson((FINE, FINE), format="csr") * (FINE + 1) ** 2
coolant = gallery.convection_diffusion(COARSE) * (COARSE + 1) ** 2
spread = scipy.sparse.csr_array(np.eye(COARSE).repeat(FINE // COARSE, axis=0))
to_fine = scipy.sparse.kron(spread, spread, format="csr")
to_coarse = to_fine.T * (COARSE / FINE) ** 2

op = BlockOperator(-to_fine, -to_coarse, solid, coolant, M_solve="amg", N_solve="lu").factorize()
x, y = np.meshgrid(*[np.linspace(0, 1, FINE)] * 2)
heating, none = 1e3 * np.exp(-80 * ((x - 0.3) ** 2 + (y - 0.4) ** 2)).ravel(), np.zeros(COARSE**2)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for strength in (1, 10, 30):
    coupled = op.replace(A=-strength * to_fine, B=-strength * to_coarse)
    result = GPMRSolver(coupled, rtol=1e-9).solve(heating, none)
    print(f"strength {strength}: {result}")
    result.plot(left, label=f"strength {strength}")
figure.colorbar(right.imshow(result.y.reshape(COARSE, COARSE), origin="lower", extent=(0, 1, 0, 1)))
right.set(title="Coolant temperature")
figure.savefig("coupled_fields.png")
