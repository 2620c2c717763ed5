"""
A Hilbert transform on an uneven grid
=====================================

A periodic function has a sharp peak, so its grid crowds there. What is its Hilbert transform?

An FFT would need an even grid. The trapezoid rule needs only that each target lies midway between
two sources, in the variable that makes the grid even.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import fastops

COUNT, RADIUS, CROWDING = 4000, 0.98, 0.95

u = np.arange(2 * COUNT) * np.pi / COUNT - np.pi
angles, widths = u - CROWDING * np.sin(u), (1 - CROWDING * np.cos(u)) / COUNT
sources, targets = angles[::2], angles[1::2]


def analytic(angle):
    """Inside the circle, so its imaginary part is the transform of its real part."""
    return (1 - RADIUS) / (1 - RADIUS * np.exp(1j * angle))


K = fastops.KernelSum(fastops.kernels.cot(2 * np.pi), sources, targets)
transform = K @ (analytic(sources).real * widths[::2])
print(f"error {np.abs(transform - analytic(targets).imag).max():.1e}")

figure, axes = plt.subplots(figsize=(8, 2.8), layout="constrained")
axes.plot(sources, analytic(sources).real, label="function")
axes.plot(targets, transform, label="its transform")
axes.plot(sources[::40], np.full(COUNT // 40, -0.6), "k|", markersize=5, label="every 40th point")
axes.set(xlim=(-1, 1), xlabel="angle", title="A periodic Hilbert transform on an uneven grid")
axes.legend()
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
