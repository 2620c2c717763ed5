"""
Forces in rock salt
===================

What pulls on the ions when a periodic crystal has lost one?

In the perfect crystal all forces cancel, and each ion's potential is Madelung's constant. A
missing cation leaves a net charge, which a uniform background makes up for. The hole then pushes
the anions away and draws the cations in.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from fastops import KernelSum, kernels

SIDE, MADELUNG = 24, 1.747564594633  # in distances between nearest neighbours
ions = np.indices((SIDE,) * 3).reshape(3, -1).T - SIDE // 2
charges = (-1.0) ** ions.sum(axis=1)
coulomb = KernelSum(kernels.power(1), ions, period=SIDE, tol=1e-9)
error = np.abs(charges * (coulomb @ charges) + MADELUNG).max()

charges[(ions == 0).all(axis=1)] = 0
forces = -charges[:, None] * coulomb.gradient(charges)

figure, (plane, decay) = plt.subplots(1, 2, figsize=(8, 3.6), layout="constrained")
is_shown = (ions[:, 2] == 0) & (np.abs(ions).max(axis=1) <= 3) & (charges != 0)
x, y = ions[is_shown, :2].T
plane.scatter(x, y, s=90, c=charges[is_shown], cmap="coolwarm")
plane.quiver(x, y, *forces[is_shown, :2].T, angles="xy", scale_units="xy", scale=1.2, width=0.007)
plane.set(aspect="equal", title="Around the hole; cations are red")
r, sizes = np.linalg.norm(ions, axis=1), np.linalg.norm(forces, axis=1)
is_pulled = sizes > 1e-6
decay.loglog(r[is_pulled], sizes[is_pulled], ".", markersize=2, label="in the periodic box")
decay.loglog([1, SIDE], [1, SIDE**-2], ":", color="grey", label="1 / r²")
decay.set(xlabel="distance from the hole", title="The size of the force")
decay.legend()

print(f"error {error:.1e} in Madelung's constant, on {len(ions)} ions")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
