"""
Poisson's equation in 100 dimensions
====================================

Poisson's equation smooths its source. Does it still in 100 dimensions?

The grid has :math:`255^{100}` points, but the source is a product of one profile for each axis. To
draw the solution, the other axes are averaged with that profile as the weight. ``tol`` bounds the
norm of the error, which covers such averages but no single entry.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy.fft
import scipy.integrate
import scipy.sparse

from fastops import KroneckerInverse, LowRank

POINTS = 255
x, h = np.linspace(-1, 1, POINTS + 2, retstep=True)
x = x[1:-1]
line = scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(POINTS, POINTS)) / h**2
bumps = np.exp(-60 * (x + 0.4) ** 2) + 0.7 * np.exp(-60 * (x - 0.3) ** 2)
bumps /= np.linalg.norm(bumps)


def averaged(u, kept):
    overlaps = np.prod([bumps @ factor for factor in u.factors[kept:]], axis=0)
    return LowRank(u.factors[:kept], u.weights * overlaps).full()


figure, (profile, plane) = plt.subplots(1, 2, figsize=(8, 3.3), layout="constrained")
for d in 2, 10, 100:
    source = LowRank([bumps] * d)
    u = KroneckerInverse([line] * d, tol=1e-8).solve(source)
    profile.plot(x, averaged(u, 1) / averaged(u, 1).max(), label=f"d = {d}")
profile.plot(x, bumps / bumps.max(), ":", color="black", label="source")
profile.set(xlabel="$x_1$", title="The solution along an axis, scaled")
profile.legend(loc="center left", fontsize="small")
image = plane.imshow(averaged(u, 2), origin="lower", extent=(-1, 1, -1, 1), cmap="magma")
plane.set(xlabel="$x_1$", ylabel="$x_2$", title=f"A plane for d = 100, rank {u.rank}")
figure.colorbar(image)

# The energy is also the integral over time of the heat flow's overlap with the source.
modes = scipy.fft.dst(bumps, 1, norm="ortho") ** 2
rates = (2 / h * np.sin(np.arange(1, POINTS + 1) * np.pi * h / 4)) ** 2
exact = scipy.integrate.quad(lambda t: (modes @ np.exp(-rates * t)) ** 100, 0, 0.02, epsabs=1e-15)
print(f"error {abs(source.dot(u) / exact[0] - 1):.1e} in the energy {source.dot(u):.6e}")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
