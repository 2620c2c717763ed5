"""
Fitting a Bessel function
=========================

J0 makes fifty waves on this interval. How few exponentials can follow it to ten digits?

The sizes of the terms add up to a curve along its peaks, and their nodes gather at exp(+-i), the
frequencies of its far end.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import j0

import approximants

B = 100 * np.pi

s = approximants.fit(lambda x: j0(B * x), (0, 1), tol=1e-10)
x = np.linspace(0, 1, 5001)
print(f"terms {len(s)}, error {np.abs(s(x) - j0(B * x)).max():.1e}")

figure, (left, right) = plt.subplots(
    1, 2, figsize=(8, 3), width_ratios=(2, 1), layout="constrained"
)
left.plot(x, s(x), linewidth=0.7, label=f"{len(s)} terms")
left.plot(x, s.envelope(x), "C1", label="envelope")
left.plot(x, -s.envelope(x), "C1")
left.set(title="J0(100 π x)", xlabel="x", ylim=(-0.6, 1.05))
left.legend()
nodes, circle = np.exp(-s.exponents / B), np.exp(2j * np.pi * x)
right.plot(circle.real, circle.imag, "k", linewidth=0.5)
right.plot(nodes.real, nodes.imag, ".")
right.set(title="exp(-exponents / 100 π)", aspect="equal")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
