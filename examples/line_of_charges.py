"""
A million charges on a line
===========================

A million unevenly placed charges lie on a line. What is the potential at each of them?

The direct sum has 1e12 terms. Here it is checked on a sample of the points.
"""

import time

import numpy as np

import fastops

rng = np.random.default_rng(0)
x = rng.standard_normal(1_000_000)
charges = rng.standard_normal(len(x))

for label in "first run", "again":  # The first compiles, or loads what an earlier run compiled.
    start = time.perf_counter()
    K = fastops.KernelSum(fastops.kernels.cauchy(), x, tol=1e-10)
    planned = time.perf_counter()
    u = K @ charges
    applied = time.perf_counter()
    print(f"{label:10} plan {planned - start:.3f} s, apply {applied - planned:.3f} s")

errors = []
for i in rng.choice(len(x), 100, replace=False):
    others = x != x[i]
    terms = charges[others] / (x[i] - x[others])
    errors.append(abs(u[i] - terms.sum()) / np.abs(terms).sum())

print(f"terms      {len(K.approximant)} exponentials for {len(x):,} points")
print(f"error      {max(errors):.1e} against a direct sum at 100 points; bound {K.error_bound:.1e}")
