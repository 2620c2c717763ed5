"""Remake `_DECAY_BENDS` in approximants/rational/real/targets.py, in a few seconds.

It fits the gap between the interpolation nodes of the best approximants and even ones.
"""

import numpy as np

from approximants.rational.real import targets as real_targets
from approximants.rational.real.best import level_nodes

real_targets._DECAY_BENDS = np.zeros(real_targets._DECAY_BENDS.shape)
rows, gaps = [], []
for degree in range(2, 33):
    target = real_targets.DecayTarget().harder(degree)
    rows.append(degree * real_targets.decay_basis(degree).reshape(2 * degree + 1, -1))
    gaps.append(degree * (level_nodes(target, degree, 1e-6).nodes - target.nodes(degree)))
basis, gap = np.concatenate(rows), np.concatenate(gaps)
fit, *_ = np.linalg.lstsq(basis, gap)
print(np.round(fit, 6).reshape(real_targets._DECAY_BENDS.shape).tolist())
print(f"the nodes are missed by up to {np.abs(basis @ fit - gap).max() * 4 / np.pi:.2%} of a gap")
