"""Expected values that owe nothing to the library, and the inputs that tests share."""

import csv
from pathlib import Path

import mpmath
import numpy as np

POINT_SETS = {
    "even": lambda n, rng: np.linspace(0, 1, n),
    "random": lambda n, rng: rng.uniform(-1, 1, n),
    "chebyshev": lambda n, rng: np.cos(np.pi * (np.arange(n) + 0.5) / n),
    "geometric": lambda n, rng: np.geomspace(1e-12, 1, n),
    "two clusters": lambda n, rng: 1e-6 * rng.random(n) + 1e3 * (np.arange(n) % 2),
    "many clusters": lambda n, rng: rng.random(n // 40 + 1).repeat(40)[:n] + 1e-9 * rng.random(n),
}


def points(name, n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.permutation(POINT_SETS[name](n, rng))


def _differences(targets, sources):
    return np.asarray(targets, np.longdouble)[:, None] - np.asarray(sources, np.longdouble)


def dense_power(alpha, targets, sources, odd=False):
    d = _differences(targets, sources)
    size = np.where(d == 0, np.inf, np.abs(d)) ** -np.longdouble(alpha)
    return size * np.sign(d) if odd else size


def dense_cauchy(targets, sources):
    d = _differences(targets, sources)
    return 1 / np.where(d == 0, np.inf, d)


def dense_exp_sum(s, targets, sources):
    d = np.abs(_differences(targets, sources)) - s.origin
    return sum(w * np.exp(-t * d) for w, t in zip(s.weights, s.exponents, strict=True))


def exact_errors(s, f, x, weight=None, digits=40, squared=False):
    """weight(x) (f(x) - s(x)) in mpmath, from the coefficients alone."""
    with mpmath.workdps(digits):
        terms = [
            (+mpmath.mpf(w), +mpmath.mpf(t)) for w, t in zip(s.weights, s.exponents, strict=True)
        ]
        errors = []
        for point in map(mpmath.mpf, x):
            y = point**2 if squared else point - getattr(s, "origin", 0)
            value = mpmath.fsum(w * mpmath.exp(-t * y) for w, t in terms if t * y < 2000)
            value += mpmath.fsum(mpmath.mpf(c) * point**n for n, c in enumerate(s.polynomial))
            errors.append(float((f(point) - value) * (weight(point) if weight else 1)))
    return np.array(errors)


def power_errors(s, alpha, x, relative=False, gamma=0, digits=40):
    gamma = alpha if relative else gamma
    return exact_errors(s, lambda x: x**-alpha, x, lambda x: x**gamma, digits)


def assert_alternates(errors, error, count):
    """By the alternation theorem, `count` peaks of one size and changing sign prove a sum best."""
    assert 0.998 * error < np.abs(errors).max() <= error
    peaks = np.sign(errors[np.abs(errors) > 0.98 * error])
    assert np.count_nonzero(np.diff(peaks)) == count - 1


def ripple_grid(a, b, count):
    """Points that crowd at the ends of [a, b] in log x, as the extrema of a best sum do."""
    return np.clip(a * (b / a) ** ((1 - np.cos(np.linspace(0, np.pi, count))) / 2), a, b)


def published_inverse_errors():
    """Rows (terms, R, error, R* or None) of Hackbusch's tables."""
    with (Path(__file__).parent / "data" / "best_inverse_errors.csv").open() as file:
        rows = list(csv.reader(line for line in file if not line.startswith("#")))[1:]
    return [(int(k), float(r), float(e), float(star) if star else None) for k, r, e, star in rows]
