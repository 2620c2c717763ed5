"""Point sets, kernels and direct sums in two and three dimensions, independent of the library."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from approximants import ExpSum, GaussianSum
from fastops import kernels

CLOUDS = ["cube", "sphere", "plummer", "helix", "line", "axis", "clusters", "ties", "faces"]
CLOUDS += ["outlier", "offset", "graded"]


def cloud(name, size, d, seed=0):
    """Most fill about a unit cube."""
    rng = np.random.default_rng([seed, size, d])
    cube, t = rng.random((size, d)), rng.random((size, 1))
    sphere = rng.standard_normal((size, d))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    side = math.ceil(size ** (1 / d))
    lattice = np.stack(np.unravel_index(np.arange(size), (side,) * d), axis=1)
    return {
        "cube": lambda: cube,
        "sphere": lambda: sphere / 2,
        "plummer": lambda: sphere / np.sqrt((0.999 * t) ** (-2 / 3) - 1) / 40,
        "helix": lambda: np.hstack([np.cos(20 * t), np.sin(20 * t), t])[:, -d:] / 2,
        "line": lambda: t * np.arange(1, d + 1) / d,
        "axis": lambda: t * np.eye(d)[0],
        "clusters": lambda: cube[np.arange(size) % 5] + sphere * t * 1e-5,
        "ties": lambda: cube[np.minimum(rng.integers(size, size=size), size // 2)],
        "faces": lambda: lattice / 2.0 ** math.ceil(math.log2(side)),
        "outlier": lambda: np.vstack([cube[1:], np.full(d, 1e7)]),
        "offset": lambda: cube + [1.7e9, -3e5, 0][:d],
        "graded": lambda: sphere * 10 ** (-12 * t),
    }[name]()


class Radial(NamedTuple):
    """A kernel, its formulas, and the rule for tol: "power", "singular", "bounded" or "cusp"."""

    kernel: object
    value: object
    slope: object
    rule: str
    alpha: float = 1.0
    at_zero: complex = 0.0


def power(alpha):
    formulas = (lambda r: r**-alpha), (lambda r: -alpha * r ** (-alpha - 1))
    return Radial(kernels.power(alpha), *formulas, "power", alpha)


def yukawa(m):
    formulas = (lambda r: np.exp(-m * r) / r), (lambda r: -np.exp(-m * r) * (1 + m * r) / r**2)
    return Radial(kernels.yukawa(m), *formulas, "power")


def bounded(value, slope, kernel=None, at_zero=1.0, rule="bounded"):
    return Radial(value if kernel is None else kernel, value, slope, rule, at_zero=at_zero)


def gaussian(w):
    def value(r):
        return np.exp(-((r / w) ** 2))

    return bounded(value, lambda r: -2 * r / w**2 * value(r), kernels.gaussian(w))


def matern(nu, length):
    rate, factor = math.sqrt(2 * nu) / length, 2 ** (1 - nu) / math.gamma(nu)
    return bounded(
        lambda r: factor * (rate * r) ** nu * special.kv(nu, np.minimum(rate * r, 1e4)),
        lambda r: -factor * rate * (rate * r) ** nu * special.kv(nu - 1, np.minimum(rate * r, 1e4)),
        kernels.matern(nu, length),
        rule="bounded" if nu >= 0.5 else "cusp",
    )


def singular(value, slope):
    return Radial(value, value, slope, "singular")


LOG = Radial(kernels.log(), np.log, lambda r: 1 / r, "singular", alpha=0.0)
CATALOGUE = {
    "coulomb": power(1),
    "power 0.01": power(0.01),
    "power 2.5": power(2.5),
    "power 6": power(6),
    "power 20": power(20),
    "log": LOG,
    "yukawa": yukawa(6),
    "short yukawa": yukawa(300),
    "wide gaussian": gaussian(0.5),
    "gaussian": gaussian(0.1),
    "narrow gaussian": gaussian(0.01),
    "matern 0.3": matern(0.3, 0.2),
    "matern 0.5": matern(0.5, 0.05),
    "matern 2.5": matern(2.5, 0.3),
}
FUNCTIONS = {
    "softened": bounded(
        lambda r: (r * r + 1e-4) ** -0.5, lambda r: -r * (r * r + 1e-4) ** -1.5, at_zero=100.0
    ),
    "thin plate": bounded(lambda r: r * r * np.log(r), lambda r: r * (2 * np.log(r) + 1), None, 0),
    "helmholtz": singular(
        lambda r: np.exp(9j * r) / r, lambda r: np.exp(9j * r) * (9j * r - 1) / r**2
    ),
    "k0": singular(lambda r: special.k0(5 * r), lambda r: -5 * special.k1(5 * r)),
    "bessel": bounded(
        lambda r: special.j0(20 * r), lambda r: -20 * special.j1(20 * r), kernels.bessel_j0(20)
    ),
    "exp sum": bounded(
        lambda r: np.exp(-3 * r) + 2j * np.exp((-40 + 25j) * r),
        lambda r: -3 * np.exp(-3 * r) + 2j * (-40 + 25j) * np.exp((-40 + 25j) * r),
        ExpSum([1, 2j], [3, 40 - 25j]),
        1 + 2j,
    ),
    "gaussian sum": bounded(
        lambda r: np.exp(-3 * r * r) + 2 * np.exp(-4000 * r * r),
        lambda r: -6 * r * np.exp(-3 * r * r) - 16000 * r * np.exp(-4000 * r * r),
        GaussianSum([1, 2], [3, 4000]),
        3.0,
    ),
}


def promise(radial, r, gap, span, is_gradient):
    """What tol multiplies for pairs at the distances r, as docs/accuracy.md has it."""
    apart = np.where(r > 0, r, span)
    if radial.rule == "power" or (is_gradient and radial is LOG):
        return (r > 0) * apart ** -(radial.alpha + is_gradient) * (radial.alpha or 1) ** is_gradient
    grid = np.union1d(np.linspace(gap, span, 999)[1:], np.geomspace(gap or 1e-12, span, 999))
    peak = max(np.abs(radial.value(grid)).max(), 1e-275)
    if radial.rule == "bounded":
        steepest = max(np.abs(radial.slope(grid)).max(), peak / span)
        return np.full(r.shape, steepest if is_gradient else peak)
    sizes = peak if radial.rule == "cusp" else np.maximum(1, (r > 0) * np.abs(radial.value(apart)))
    if is_gradient:
        return (r > 0) * np.maximum(np.abs(radial.slope(apart)), sizes / apart)
    return sizes + 0 * r


def worst_error(radial, y, x, f, result, rows, is_gradient=False):
    """Over these rows of a product with columns f, in the terms of tol."""
    span = np.linalg.norm(np.ptp(np.vstack([y, x]), axis=0)) or 1.0
    gap = np.linalg.norm(np.maximum(np.maximum(x.min(0) - y.max(0), y.min(0) - x.max(0)), 0))
    used = np.flatnonzero(f.any(axis=1))
    differences, f = x[rows, None] - y[used], f[used]
    r = np.linalg.norm(differences, axis=2)
    apart = np.where(r > 0, r, span)
    if is_gradient:
        matrix = (radial.slope(apart) / apart)[:, None] * differences.swapaxes(1, 2)
        errors = np.hypot.reduce(np.abs(result[rows] - matrix @ f), axis=1)
    else:
        errors = np.abs(result[rows] - np.where(r > 0, radial.value(apart), radial.at_zero) @ f)
    allowed = promise(radial, r, gap, span, is_gradient) @ np.abs(f)
    return (errors / np.maximum(allowed, 1e-300)).max()


def nearest_images(x, y, period):
    differences = x[:, None] - y
    return differences - period * np.round(differences / period)


def image_sum(value, slope, at_zero, differences, period, reach):
    """The kernel and its gradient, summed over all images within the reach."""
    sums, gradients = 0, 0
    counts = np.floor(reach / period + 0.5).astype(int)
    for shift in itertools.product(*(range(-n, n + 1) for n in counts)):
        shifted = differences + period * shift
        r = np.linalg.norm(shifted, axis=-1)
        apart = np.where(r > 0, r, 1.0)
        sums = sums + np.where(r > 0, value(apart), at_zero)
        gradients = gradients + (slope(apart) / apart)[..., None] * shifted
    return sums, gradients


def ewald(differences, period):
    """1 / r in space or log r in the plane, with a neutralising background; and the gradient."""
    d, volume = len(period), np.prod(period)
    a = 2.2 / volume ** (1 / d)
    if d == 3:
        real = (
            lambda r: special.erfc(a * r) / r,
            lambda r: (
                -(special.erfc(a * r) / r + 2 * a / math.sqrt(np.pi) * np.exp(-((a * r) ** 2))) / r
            ),
            -2 * a / math.sqrt(np.pi),
        )
    else:
        real = (
            lambda r: -special.exp1((a * r) ** 2) / 2,
            lambda r: np.exp(-((a * r) ** 2)) / r,
            np.euler_gamma / 2 + math.log(a),
        )
    sums, gradients = image_sum(*real, differences, period, 6.1 / a)
    counts = (12.2 * a * period / (2 * np.pi)).astype(int)
    k = 2 * np.pi / period * np.array([*itertools.product(*(range(-n, n + 1) for n in counts))])
    k = k[: len(k) // 2]
    squares, strength = (k * k).sum(axis=1), (4 * np.pi if d == 3 else -2 * np.pi) / volume
    weights, phases = 2 * strength * np.exp(-squares / (4 * a * a)) / squares, differences @ k.T
    sums = sums + np.cos(phases) @ weights - strength / (4 * a * a)
    return sums, gradients - np.sin(phases) @ (weights[:, None] * k)
