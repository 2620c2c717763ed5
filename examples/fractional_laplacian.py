r"""
A fractional Laplacian
======================

What does :math:`(-\Delta)^s u = 1` look like on an L-shaped membrane?

The lower the order s, the flatter the solution, and the steeper its fall at the edge.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse.linalg

from fastops import MatrixPower

POINTS = 127
x, h = np.linspace(-1, 1, POINTS + 2, retstep=True)
is_inside = (x[1:-1, None] < 0) | (x[1:-1] < 0)
line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(POINTS, POINTS)) / h**2
A = scipy.sparse.kronsum(line, line, "csr")[is_inside.ravel()][:, is_inside.ravel()]
load = np.ones(A.shape[0])

figure, panels = plt.subplots(1, 3, figsize=(9, 2.7), layout="constrained")
for s, axes in zip([0.1, 0.5, 0.9], panels, strict=True):
    u = MatrixPower(A, -s, tol=1e-8) @ load
    picture = np.full(is_inside.shape, np.nan)
    picture[is_inside] = u
    image = axes.imshow(picture, vmin=0, origin="lower", extent=(-1, 1, -1, 1), cmap="magma")
    axes.set(title=f"s = {s}", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    figure.colorbar(image, shrink=0.9)

# The powers -0.9 and -0.1 together must give the plain solution.
plain = scipy.sparse.linalg.spsolve(A.tocsc(), load)
error = np.linalg.norm(MatrixPower(A, -0.1, tol=1e-8) @ u - plain) / np.linalg.norm(plain)
print(f"error {error:.1e} against a sparse solve, on {len(load)} unknowns")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
