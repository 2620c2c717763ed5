"""
A collapsing star cluster
=========================

Does a cluster of 10,000 stars keep its energy while it falls in on itself?

The stars start in a slowly turning ball. Their gravity is softened at short range, which any
function of the distance can express. Each leapfrog step plans anew, since the stars have moved.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

from fastops import KernelSum

STARS, SOFTENING, STEP, STEPS = 10_000, 0.15, 0.02, 100
masses = np.full(STARS, 1 / STARS)


def softened(r):
    return 1 / np.sqrt(r**2 + SOFTENING**2)


def energies(gravity, velocities):
    """Kinetic and potential. The sums include each star's own term, which is taken out."""
    depths = gravity @ masses - masses * softened(0)
    return masses @ (velocities**2).sum(axis=1) / 2, -masses @ depths / 2


rng = np.random.default_rng(0)
start = rng.standard_normal((STARS, 3))
start *= rng.random((STARS, 1)) ** (1 / 3) / np.linalg.norm(start, axis=1, keepdims=True)
positions = start.copy()
velocities = np.cross([0, 0, 0.5], start) + 0.15 * rng.standard_normal((STARS, 3))

gravity = KernelSum(softened, positions, tol=1e-3)
accelerations, history = gravity.gradient(masses), [energies(gravity, velocities)]
for step in range(1, STEPS + 1):
    velocities += STEP / 2 * accelerations
    positions += STEP * velocities
    gravity = KernelSum(softened, positions, tol=1e-3)
    accelerations = gravity.gradient(masses)
    velocities += STEP / 2 * accelerations
    if step % 2 == 0:
        history.append(energies(gravity, velocities))

kinetic, potential = np.transpose(history)
times, total = np.linspace(0, STEP * STEPS, len(history)), kinetic + potential
figure, (before, after, curves) = plt.subplots(1, 3, figsize=(9, 3), layout="constrained")
for axes, stars, time in (before, start, 0), (after, positions, times[-1]):
    axes.plot(stars[:, 0], stars[:, 2], ".", markersize=0.6)
    axes.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal", title=f"t = {time:g}")
for values, label in (kinetic, "kinetic"), (potential, "potential"), (total, "total"):
    curves.plot(times, values, label=label)
curves.set(xlabel="t", title="Energies")
curves.legend()

print(f"drift {np.abs(total / total[0] - 1).max():.1e} of the total energy")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
