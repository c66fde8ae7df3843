"""A small residual is not a small error: a Hilbert saddle point in four precisions.

Its entries are exact fractions, rounded only to the precision of each solve. Needs gmpy2 and
matplotlib.
"""

from fractions import Fraction

import matplotlib.pyplot as plt
import numpy as np

from gpmr_cy import BlockOperator, precision_study

A = np.array([[Fraction(1, i + j + 1) for j in range(9)] for i in range(30)])
op = BlockOperator(A, A.T, mu=0)
study = precision_study(op, 1 + A.sum(axis=1), A.sum(axis=0))  # the solution is all ones
print(study)
assert study.rows[1]["forward_error"] > 1e-6 > 1e-30 > study.rows[3]["forward_error"]

study.plot()
plt.savefig("precision_study.png")
