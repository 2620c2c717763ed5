"""Remake `_FIT` in approximants/rational/unitary/frequency.py, in about a minute.

It solves for the errors on a grid of degrees and frequencies, and needs no earlier fit.
"""

import numpy as np
from numpy.polynomial.polynomial import polyvander2d

from approximants.rational.unitary.best import level_nodes
from approximants.rational.unitary.frequency import fit_variables

POWERS = 4, 4

samples = []
for degree in np.unique(np.geomspace(1, 1024, 28).round().astype(int)).tolist():
    limit = (degree + 1) * np.pi
    depth = np.log(limit / (limit - 2.2))  # -log(xi), which starts at an error above 1
    while True:
        omega = limit * np.exp(-depth)
        error = level_nodes(degree, omega, 1e-4).largest
        if error < 1e-19:
            break
        samples.append((degree, error, depth))
        depth *= 1.2

degrees, errors, depths = np.transpose(samples)
# A miss in log(depth) changes the logarithm of the error by about this much.
weights = np.log(2.5 / errors)
basis = polyvander2d(*fit_variables(degrees, errors), POWERS) * weights[:, None]
fit, *_ = np.linalg.lstsq(basis, np.log(depths) * weights)
print(np.round(fit, 10).reshape(np.add(POWERS, 1)).tolist())
misses = np.abs(basis @ fit - np.log(depths) * weights)
print(f"{len(samples)} samples; the errors are missed by up to {misses.max():.0%}")
