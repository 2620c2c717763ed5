"""
A packet tunnels through a barrier
==================================

A packet meets a barrier that is higher than its energy. How much of it gets through?

The grid is so fine that the Hamiltonian's norm is 60,000 times the packet's energy. `evolve` pays
only for the energies that the packet has.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

import fastops

HEIGHT, MOMENTUM, WIDTH = 2.5, 2.0, 5.0

x, h = np.linspace(-100, 100, 50_000, retstep=True)
barrier = HEIGHT / np.cosh(x) ** 2
H = scipy.sparse.diags_array(
    [-0.5 / h**2, 1 / h**2 + barrier, -0.5 / h**2], offsets=[-1, 0, 1], shape=(len(x), len(x))
)
packet = np.exp(-(((x + 40) / WIDTH) ** 2) / 2 + 1j * MOMENTUM * x)
packet /= np.linalg.norm(packet)

times = np.linspace(0, 42, 127)
states = fastops.evolve(H, packet, times, tol=1e-8, report=print)
density = np.abs(states) ** 2

# This barrier's transmission is known for each momentum k; average it over those of the packet.
k = MOMENTUM + np.linspace(-6, 6, 1001) / WIDTH
waves = np.sinh(np.pi * k) ** 2
passing = waves / (waves + np.cosh(np.pi / 2 * np.sqrt(8 * HEIGHT - 1)) ** 2)
theory = np.average(passing, weights=np.exp(-(((k - MOMENTUM) * WIDTH) ** 2)))
print(f"transmitted {density[-1, x > 0].sum():.5f}, against {theory:.5f} by theory")

figure, axes = plt.subplots(figsize=(7, 3.4), layout="constrained")
image = axes.imshow(
    density[:, ::25] / h,
    vmax=0.12,
    origin="lower",
    extent=(-100, 100, 0, 42),
    aspect="auto",
    cmap="magma",
)
axes.axvline(0, color="white", linewidth=0.6, linestyle=":")
axes.set(xlim=(-70, 70), xlabel="x", ylabel="t", title="A packet tunnels through a barrier at 0")
figure.colorbar(image, label="probability density")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
