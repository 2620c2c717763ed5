"""
The best unitary approximant
============================

What makes a unitary approximant the best one? Its phase error ripples evenly.

Padé's approximant of the same degree is unitary too, but spends all its accuracy at 0.
"""

import math
import sys

import matplotlib.pyplot as plt
import numpy as np

import approximants

OMEGA, DEGREE = 12, 8

r = approximants.unitary_exp(OMEGA, degree=DEGREE)
x = np.linspace(-1, 1, 2001)
series = [math.comb(DEGREE, k) / math.perm(2 * DEGREE, k) for k in range(DEGREE, -1, -1)]
pade = np.polyval(series, 1j * OMEGA * x) / np.polyval(series, -1j * OMEGA * x)
pade_error = np.angle(pade * np.exp(-1j * OMEGA * x))
print(f"error {r.error:.3e}, against {np.abs(pade_error).max():.3e} for Pade")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(8, 3.2), width_ratios=(3, 1), layout="constrained"
)
left.plot(x, r.phase_error(x), label="unitary best")
left.plot(r.alternation_points, r.phase_error(r.alternation_points), "o", color="C0", markersize=4)
left.plot(x, pade_error, "--", label="Padé")
left.set(ylim=(-2.2 * r.error, 2.2 * r.error), xlabel="x", ylabel="phase error")
left.set_title(f"Degree {DEGREE} for exp({OMEGA}ix)")
left.ticklabel_format(axis="y", scilimits=(0, 0))
left.legend(loc="upper center", ncols=2)
right.plot(r.poles.real, r.poles.imag, "x")
right.plot([0, 0], [-1, 1], "k")
right.set(title="Poles, beside i[-1, 1]", xlabel="Re z", ylabel="Im z")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
