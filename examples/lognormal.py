"""
The lognormal density
=====================

How well do exponentials follow a density that is flat at 0 and has a heavy tail?

`fit_laplace` sees that the lognormal density vanishes at 0, and works with its tail integral.
"""

import sys

import matplotlib.pyplot as plt
import mpmath
import numpy as np
from scipy.stats import lognorm

from approximants import fit_laplace

figure, panels = plt.subplots(1, 3, figsize=(9, 2.8), layout="constrained")
x, shares = np.geomspace(1e-5, 1e4, 4000), []
for sigma, axes in zip([0.5, 1, 1.5], panels, strict=True):
    s = fit_laplace(lambda x, sigma=sigma: mpmath.npdf(mpmath.log(x), 0, sigma) / x, terms=30)
    error = lognorm.pdf(x, sigma) - s(x)
    shares.append(abs(error).max() / (s.error + 1e-15 * s.envelope(0)))
    axes.semilogx(x, error, linewidth=0.8)
    axes.set(xlabel="x", title=f"sigma = {sigma}, {len(s)} terms")
    print(sigma, s)
panels[0].set(ylabel="error")
print(f"share {max(shares):.3f} of the reported error, with rounding")
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
