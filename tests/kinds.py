"""An approximant of every kind, and with every sort of attribute."""

import functools

import mpmath
import numpy as np

import approximants as ap

MAKERS = {
    "inverse": lambda: ap.best_inverse((1, np.inf), terms=4),
    "power": lambda: ap.best_power(0.5, (1, 100), terms=5, relative=True, digits=40),
    "polynomial": lambda: ap.best_power(1.5, (1, 9), terms=2, weight_power=1, polynomial_degree=1),
    "monotone": lambda: ap.best_sum(lambda x: 1 / (1 + x), (0, 50), terms=3),
    "gaussians": lambda: ap.gaussian_sum(1, (0.1, 10), terms=5, screening=0.5),
    "fit": lambda: ap.fit(np.sinc, (2, 5), tol=1e-4),
    "laplace": lambda: ap.fit_laplace(lambda x: mpmath.exp(-(x**2)), terms=3, digits=25, norm="L1"),
    "plain": lambda: ap.ExpSum([1j, -0.0, 5e-324], [2, 3 - 1j, 0], origin=-1),
    "unitary": lambda: ap.unitary_exp(9, degree=6),
    "rational_power": lambda: ap.rational_power(0.5, (1, 1000), degree=4),
    "reciprocal": lambda: ap.rational_power(1, (1, 1000), degree=1),
    "rational_decay": lambda: ap.rational_decay(degree=5),
}


@functools.cache
def make(kind):
    return MAKERS[kind]()
