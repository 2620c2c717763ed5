"""
Time-fractional diffusion
=========================

How does heat fade when the medium remembers?

The Caputo derivative of order 1/2 of u equals u_xx, so u = u(0) + the integral of order 1/2 of
u_xx. A sine mode then follows Mittag-Leffler's function, which for this order is erfcx. Each step
is implicit, and costs the same however long the run.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import solveh_banded
from scipy.special import erfcx

from fastops import History, kernels

x, h = np.linspace(0, np.pi, 501, retstep=True)
start = np.sin(x[1:-1]) + np.sin(5 * x[1:-1]) / 2
times = 100 * np.linspace(0, 1, 2001) ** 4


def curvature(u):
    """u_xx, over gamma(1/2)."""
    return np.diff(u, 2, prepend=0, append=0) / h**2 / np.sqrt(np.pi)


history, states = History(kernels.power(0.5), horizon=100), [start]
history.step(0, curvature(start))
for t in times[1:]:
    known, coefficient = history.split(t)
    bands = coefficient / h**2 / np.sqrt(np.pi) * np.array([[-1], [2]]) + [[0], [1]]
    states.append(solveh_banded(np.repeat(bands, len(start), 1), start + known))
    history.step(t, curvature(states[-1]))

modes = np.array([1, 5])
rates = (2 / h * np.sin(modes * h / 2)) ** 2
exact = erfcx(np.sqrt(times)[:, None] * rates) * [1, 0.5] @ np.sin(np.outer(modes, x[1:-1]))
print(f"error {abs(states - exact).max():.1e} against Mittag-Leffler's function")

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
for n in 0, 100, 300, 700:
    left.plot(x[1:-1], states[n], label=f"t = {times[n]:.2g}")
left.set(xlabel="x", title="The temperature")
left.legend(fontsize="small")
right.loglog(times[100:], exact[100:, 249], label="Mittag-Leffler")
right.loglog(times[100::100], np.array(states)[100::100, 249], ".", label="History")
right.loglog(times[100:], np.exp(-times[100:, None] * rates) @ [1, 0.5], ":", label="no memory")
right.set(xlabel="t", ylim=(0.02, 2), title="At the middle")
right.legend(fontsize="small")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
