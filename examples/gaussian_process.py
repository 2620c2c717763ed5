"""
A Gaussian process
==================

A signal is observed at 20,000 uneven times, with noise and with gaps. What was it?

The posterior mean of a Gaussian process needs a solve with the covariance matrix. Conjugate
gradients need only its products.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator, cg

import fastops

NOISE = 0.5


def signal(t):
    return np.sin(t) + 0.5 * np.sin(2.3 * t + 1)


rng = np.random.default_rng(0)
times = rng.uniform(0, 40, 30_000)
times = times[np.sin(times / 1.3) < 0.93][:20_000]
observed = signal(times) + NOISE * rng.standard_normal(len(times))

kernel = fastops.kernels.matern(2.5, 2.0)
K = fastops.KernelSum(kernel, times, tol=1e-10)
noise = aslinearoperator(NOISE**2 * scipy.sparse.eye_array(len(times)))
weights, failed = cg(K + noise, observed, rtol=1e-6)
assert not failed

grid = np.linspace(0, 40, 2000)
mean = fastops.KernelSum(kernel, times, grid) @ weights
print(f"misfit {np.std(K @ weights - signal(times)):.3f}, noise {NOISE}")

figure, axes = plt.subplots(figsize=(8, 2.8), layout="constrained")
axes.plot(times[::8], observed[::8], ".", color="0.75", markersize=2, label="an eighth of the data")
axes.plot(grid, signal(grid), "k--", linewidth=0.8, label="signal")
axes.plot(grid, mean, label="posterior mean")
axes.set(xlabel="t", ylim=(-3, 4), title="A Gaussian process with Matérn's kernel")
axes.legend(loc="upper center", ncols=3)
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
