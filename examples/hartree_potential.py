"""
A Hartree potential
===================

How fine a grid does the Hartree potential of a Gaussian charge need?

The exact potential is erf(r) / r. The singularity of 1 / r is integrated exactly, so the error
falls faster than any power of the spacing.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import erf

from fastops import FreeSpacePotential, LowRank


def hartree(points):
    """Distances along a line of the grid, and the potential there."""
    x, h = np.linspace(-6, 6, points, retstep=True)
    density = LowRank([np.exp(-(x**2)) / np.sqrt(np.pi)] * 3)
    potential = 4 * np.pi * FreeSpacePotential(density.shape, h, tol=1e-11).solve(density)
    half = points // 2
    return np.sqrt(x[half:] ** 2 + 2 * x[half] ** 2), potential[half:, half, half]


def error(points):
    r, potential = hartree(points)
    return np.abs(potential * r / erf(r) - 1).max()


figure, (profile, errors) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
r, potential = hartree(4096)
profile.plot(r, potential, label="4096³ points")
profile.plot(*hartree(32), ".", label="32³ points")
profile.plot(r, 1 / r, ":", color="grey", label="a point charge")
profile.set(xlabel="r", ylim=(0, 1.4), title="The potential")
profile.legend()
sizes = np.arange(10, 62, 4)
errors.semilogy(sizes, [error(points) for points in sizes], "o-")
errors.set(xlabel="points along an axis", title="Its largest relative error")

print(f"error {error(4096):.1e} on 4096**3 points")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
