"""
Log-gamma from twelve terms
===========================

Can twelve exponentials give log-gamma and Barnes' G to double precision?

The remainders of both asymptotic series are integrals of one kernel. With a sum in its place they
are rational functions: Kuznetsov and Mohammadioroojeh (2025), section 3.2.
"""

import sys

import matplotlib.pyplot as plt
import mpmath
import numpy as np

from approximants import fit_laplace


def kernel(x):
    return mpmath.exp(-x) / x**3 * (mpmath.coth(x / 2) / 2 - 1 / x - x / 12)


def norm(x, error):
    """It bounds the errors of both logarithms where the real part of z is at least 3/2."""
    slope = np.gradient(error, x)
    return max(abs(2 * x**2 * error).max(), abs(6 * x * error + 2 * x**2 * slope).max())


s = fit_laplace(kernel, terms=12, norm=norm)


def logarithms(z):
    """Equations (39) to (41). They are evaluated in 30 digits, to show the error of the sum
    alone."""
    terms = [
        (mpmath.mpc(w), z - 1 + mpmath.mpc(t)) for w, t in zip(s.weights, s.exponents, strict=True)
    ]
    phi, slope = sum(w / y**2 for w, y in terms), -2 * sum(w / y**3 for w, y in terms)
    log, half = mpmath.log(z), mpmath.log(2 * mpmath.pi) / 2
    barnes = (
        (6 * z**2 - 12 * z + 5) / 12 * log - 0.75 * z**2 + half * (z - 1) + z + (z - 1) / (12 * z)
    )
    barnes += phi - (z - 1) * slope - mpmath.log(mpmath.glaisher)
    return (z - 0.5) * log - z + half + 1 / (12 * z) - slope, barnes


def errors(z):
    gamma, barnes = map(mpmath.exp, logarithms(z))
    return float(abs(gamma / mpmath.gamma(z) - 1)), float(abs(barnes / mpmath.barnesg(z) - 1))


y = np.linspace(0, 8, 81)
with mpmath.workdps(30):
    curves = np.array([errors(mpmath.mpc(1.5, part)) for part in y])
print(f"error {curves.max():.1e} against the bound {s.error:.1e}")

figure, axes = plt.subplots(figsize=(6, 3), layout="constrained")
axes.semilogy(y, curves, label=["log-gamma", "log of Barnes' G"])
axes.axhline(s.error, color="grey", linestyle=":", label="bound")
axes.set(xlabel="y", title="Errors at z = 1.5 + iy, from 12 terms")
axes.legend()
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
