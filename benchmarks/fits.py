"""Fits against dense ESPRIT, and fitted kernels against FINUFFT."""

import functools
import math
import time
from collections.abc import Callable, Iterator

import finufft
import numpy as np
import scipy.linalg
from qutip.utilities import prony_methods
from scipy.special import hankel1, j0

from approximants import best_power, fit, fit_samples, reduce_terms, sinc_rule
from approximants._core.runtime.checks import Array, Floats
from fastops import KernelSum, kernels
from fastops.expansions import fitted, laplace, periodic

from .support.harness import ms, race, table

Rows = Iterator[tuple[object, ...]]
N, TOL = 10**6, 1e-10
rng = np.random.default_rng(0)
POINTS, CHARGES = rng.random(N), rng.standard_normal(N)


def bessel(x: Floats) -> Floats:
    return j0(100 * np.pi * x)


def by_qutip(samples: Floats, terms: int) -> Array:
    parameters = np.asarray(prony_methods("esprit", samples, terms)[1])
    return parameters[:, 1] ** np.arange(len(samples))[:, None] @ parameters[:, 0]


def by_dense_svd(samples: Floats, terms: int) -> Array:
    """ESPRIT on the square Hankel matrix. QuTiP's has only as many columns as terms."""
    half = len(samples) // 2
    vectors = np.linalg.svd(scipy.linalg.hankel(samples[: half + 1], samples[half:]))[0][:, :terms]
    nodes = np.linalg.eigvals(np.linalg.lstsq(vectors[:-1], vectors[1:])[0])
    powers = nodes ** np.arange(len(samples))[:, None]
    return powers @ np.linalg.lstsq(powers, samples)[0]


def samples_against_esprit() -> Rows:
    x = np.linspace(0, 1, 4001)
    waves = np.exp(-np.outer(x, np.arange(1, 6))) * np.cos(np.outer(x, 400 * np.arange(1, 6)))
    for name, samples in ("J0(100 pi x)", bessel(x)), ("Five damped waves", waves.sum(axis=1)):
        call = functools.partial(fit_samples, samples, x[1], tol=TOL)
        s, ours = call(), race(call, pause=0.1)[0]
        cells = []
        for peer in by_qutip, by_dense_svd:
            theirs = race(functools.partial(peer, samples, len(s)), rounds=1)[0]
            error = np.abs(peer(samples, len(s)) - samples).max()
            cells.append(f"{ms(theirs)}, {theirs / ours:.0f}x, {error:.0e}")
        yield name, len(s), f"{ms(ours)}, {s.error:.0e}", *cells


def requests() -> Rows:
    many, rule = bessel(np.linspace(0, 1, N)), sinc_rule(0.5, (1e-12, 1), tol=1e-12, relative=True)
    best = len(best_power(0.5, (1e-12, 1), tol=1e-8, relative=True))

    def dirichlet(n: int) -> Callable[[], object]:
        return lambda: fit(kernels.dirichlet(n), (0, 1), tol=2e-8)

    for name, call in {
        "J0(100 pi x) on [0, 1], 1e-10": lambda: fit(bessel, (0, 1), tol=TOL),
        "The same from 1e6 samples": lambda: fit_samples(many, 1 / (N - 1), tol=TOL),
        "J0(1e5 x) on [0, 1], 1e-9": lambda: fit(lambda x: j0(1e5 * x), (0, 1), tol=1e-9),
        "Dirichlet's D_50 on [0, 1], 2e-8": dirichlet(50),
        "D_200": dirichlet(200),
        "exp(-x^2) on [0, 12], 1e-10": lambda: fit(lambda x: np.exp(-x * x), (0, 12), tol=TOL),
        f"{len(rule)} terms for x^-1/2 on [1e-12, 1], reduced at 1e-8 (best: {best})": lambda: (
            reduce_terms(rule, (1e-12, 1), tol=1e-8, relative=True)
        ),
    }.items():
        yield name, len(call()), ms(race(call, rounds=1 if "1e6" in name else 5)[0])


def sampled_error(kernel: Callable[[Floats], Array], x: Floats, sums: Array) -> float:
    """The worst of eight entries against a direct sum, in the terms of `tol`."""
    errors = []
    for i in np.linspace(0, N - 1, 8).astype(int):
        with np.errstate(all="ignore"):
            values = np.nan_to_num(kernel(x[i] - x), posinf=0, neginf=0)
        errors.append(
            abs(sums[i] - values @ CHARGES) / (np.maximum(np.abs(values), 1) @ np.abs(CHARGES))
        )
    return max(errors)


def gauss_by_finufft(x: Floats, width: float, tol: float) -> Callable[[], Floats]:
    """The Fourier series of the periodic Gaussian. The plans and their sorting are kept."""
    reach = math.sqrt(-math.log(tol))
    period = 1 + reach * width
    highest = math.ceil(reach * period / (math.pi * width))
    modes = np.arange(-highest, highest + 1) * (math.pi * width / period)
    symbol = math.sqrt(math.pi) * width / period * np.exp(-(modes**2))
    plans = [finufft.Plan(kind, (len(modes),), eps=tol, isign=2 * kind - 3) for kind in (1, 2)]
    for plan in plans:
        plan.setpts(2 * math.pi / period * x)
    charges = CHARGES.astype(complex)
    return lambda: plans[1].execute(symbol * plans[0].execute(charges)).real


def gaussian_against_finufft() -> Rows:
    for width in 1e-1, 1e-2, 1e-3, 1e-4, 1e-5:
        kernel, cells = kernels.gaussian(width), []
        for x in POINTS, np.sort(POINTS):
            K, peer = KernelSum(kernel, x, tol=TOL), gauss_by_finufft(x, width, TOL)
            ours, theirs = race(functools.partial(K.dot, CHARGES), peer, rounds=15, pause=0.02)
            cells += [ms(ours), f"{ms(theirs)}, {theirs / ours:.1f}x"]
        errors = (sampled_error(kernel, x, sums) for sums in (peer(), K @ CHARGES))
        yield f"{width:.0e}", *cells, "{:.0e} / {:.0e}".format(*errors)


def other_kernels() -> Rows:
    named = {
        "`hankel1(0, 30 * abs(d))`": lambda d: hankel1(0, 30 * np.abs(d)),
        "`d * exp(-50 * d**2)`": lambda d: d * np.exp(-50 * d * d),
    }
    listed = (
        kernels.log(),
        kernels.cot(),
        kernels.log_sin2(),
        kernels.dirichlet(200),
        kernels.matern(1.5, 0.01),
        kernels.matern(1, 0.01),
        kernels.bessel_j0(300),
        kernels.gaussian(0.01),
    )
    for name, kernel in ({repr(kernel): kernel for kernel in listed} | named).items():
        KernelSum(kernel, POINTS[:9]) @ CHARGES[:9]
        for memoised in fitted._fit_smooth, laplace._rule, periodic._dirichlet_half:
            memoised.cache_clear()
        start = time.perf_counter()
        K = KernelSum(kernel, POINTS, tol=TOL)
        planning = time.perf_counter() - start
        apply = race(functools.partial(K.dot, CHARGES), rounds=5)[0]
        yield (
            name,
            len(K.approximant),
            ms(planning),
            ms(apply),
            f"{sampled_error(kernel, POINTS, K @ CHARGES):.0e}",
        )


def main() -> None:
    table(
        "`fit_samples` on 4001 samples",
        "Signal | Terms | Ours: time, error | QuTiP's ESPRIT | ESPRIT by a square SVD",
        samples_against_esprit(),
    )
    table("Other fits", "Request | Terms | Time", requests())
    table(
        "The Gaussian against FINUFFT",
        "Width | Shuffled | FINUFFT | Sorted | FINUFFT | Error: theirs / ours",
        gaussian_against_finufft(),
    )
    table("Other kernels", "Kernel | Terms | Plan | Apply | Error", other_kernels())
