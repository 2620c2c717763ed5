"""
A distribution from its Laplace transform
=========================================

What is the distribution of a sum of claims, of which only the Laplace transform is known?

P(X <= u) is the mean of a step function of X / u. With a sum of exponentials for the step, that is
a few values of the transform: Kuznetsov and Mohammadioroojeh (2025), section 3.5.
"""

import sys

import matplotlib.pyplot as plt
import mpmath
import numpy as np
from scipy.stats import gamma, poisson

from approximants import fit_laplace

CLAIMS = 6  # on average, besides the first; each has an exponential size

step = fit_laplace(
    lambda x: int(x <= 1),
    transform=lambda z: -mpmath.expm1(-z) / z,
    terms=30,
    norm="L1",
    max_weight=100,
)
u = np.linspace(0.2, 25, 200)
z = step.exponents / u[:, None]
found = (np.exp(-CLAIMS * z / (1 + z)) / (1 + z) @ step.weights).real

counts = np.arange(60)
exact = gamma.cdf(u[:, None], counts + 1) @ poisson.pmf(counts, CLAIMS)
print(f"error {abs(found - exact).max():.1e} against the series")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
x = np.linspace(0, 2, 1000)
left.plot(x, step(x))
left.set(xlabel="x", title="The step as 30 exponentials")
right.plot(u, exact, label="series")
right.plot(u[::8], found[::8], ".", label="from the transform")
right.set(xlabel="u", title="P(X ≤ u)")
right.legend()
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
