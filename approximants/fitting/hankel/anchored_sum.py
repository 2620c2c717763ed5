"""An exponential sum while it is being fitted, and what it is fitted to."""

import math
from typing import NamedTuple

import numpy as np

from approximants._core.compiler.machine import padded, read_only
from approximants._core.runtime.checks import EPSILON, AccuracyError, Array, Floats
from approximants._core.runtime.threads import run_ranges
from approximants.results.approximant import outline
from approximants.results.exp_sum import ExpSum
from approximants.results.sums import real_part_terms

from . import loops

MAX_TERMS = 300
LARGEST = 1e120  # for values, lengths and their inverses
ROUNDING = 2 * EPSILON  # of each term, when a sum is evaluated
_TASK = 2**19  # exponentials
_LOG_RANGE = 700.0


def whole_vectors(x: Floats) -> Floats:
    return padded(x, len(x) + -len(x) % loops.WIDTH)


def anchors(rates: Array, length: float) -> Floats:
    """Where each term is largest on [0, length]."""
    return np.where(rates.real < 0, length, 0.0)


class AnchoredSum(NamedTuple):
    """sum(weights * exp(-rates * (x - anchors))) on [0, length].

    The anchor is 0, or `length` for a term that grows, so that a weight is the size of its term.
    If it `is_real`, only the real part counts, and a complex rate stands for a conjugate pair.
    """

    rates: Array
    weights: Array
    length: float
    is_real: bool

    @property
    def size(self) -> int:
        """The length of the `ExpSum`."""
        return len(self.rates) + self.is_real * int(np.count_nonzero(self.rates.imag))

    def evaluate(self, x: Floats, rounding: float = ROUNDING) -> tuple[Array, Floats]:
        """The values, and what rounding can add to them."""
        points = whole_vectors(x)
        values, noise = np.empty(len(points), complex), np.empty(len(points))
        rates, weights = read_only(self.rates), read_only(self.weights)

        def work(start: int, stop: int) -> None:
            part = slice(start, stop)
            loops.add_up(
                points[part], self.length, rates, weights, rounding, values[part], noise[part]
            )

        step = (_TASK // (len(rates) + 1) // loops.WIDTH + 1) * loops.WIDTH
        run_ranges(work, len(points), step, None)
        return (values.real if self.is_real else values)[: len(x)], noise[: len(x)]

    def as_sum(self, start: float) -> ExpSum:
        """The sum at x - start. Its origin is `start`, unless a weight would underflow there."""
        is_lower = self.is_real & (self.rates.imag < 0)
        rates, weights = (
            np.where(is_lower, part.conj(), part) for part in (self.rates, self.weights)
        )
        order = np.lexsort((rates.imag, rates.real))
        rates, weights = rates[order], weights[order]
        grows = rates.real < 0
        with np.errstate(all="ignore"):
            room = _LOG_RANGE + np.log(np.minimum(np.where(weights == 0, 1, np.abs(weights)), 1))
            spans = np.nan_to_num(room / np.abs(rates.real), nan=np.inf)
        earliest, latest = (
            self.length - spans[grows].min(initial=np.inf),
            spans[~grows].min(initial=np.inf),
        )
        if earliest > max(latest, 0):
            raise AccuracyError(
                "the sum has terms that fall and terms that grow by more than float64 can hold "
                "about one origin; fit each half of the interval on its own"
            )
        origin = start if earliest <= 0 else start + (earliest + min(latest, self.length)) / 2
        weights = weights * np.exp(-rates * ((origin - start) - self.length * grows))
        if self.is_real:
            pairs = rates.imag != 0
            repeats = np.repeat(np.arange(len(rates)), 1 + pairs)
            is_mirror = np.diff(repeats, prepend=-1) == 0
            rates, weights = rates[repeats], np.where(pairs, weights / 2, weights.real)[repeats]
            rates, weights = (np.where(is_mirror, part.conj(), part) for part in (rates, weights))
            if not pairs.any():
                rates, weights = rates.real, weights.real
        return ExpSum(weights, rates, origin=origin)


class Fit(NamedTuple):
    terms: AnchoredSum
    error: float
    noise: float  # the part of `error` that may be rounding
    is_noisy: bool = False  # whether it is to a function whose values carry noise


def closest(*fits: Fit) -> Fit:
    return min(fits, key=lambda fit: fit.error)


class Target(NamedTuple):
    """Values at ascending points from 0 on. The error at each point is divided by its scale."""

    x: Floats
    values: Array
    scales: Floats
    fastest: tuple[float, float]  # the highest rates at which a term may fall and grow
    rounding: float = ROUNDING

    @property
    def length(self) -> float:
        return float(self.x[-1])

    @property
    def is_real(self) -> bool:
        return self.values.dtype.kind != "c"

    @property
    def peak(self) -> float:
        return float(np.abs(self.values / self.scales).max())

    def take(self, rows: Array | slice) -> "Target":
        """The `length` is kept only if `rows` holds the last."""
        return self._replace(x=self.x[rows], values=self.values[rows], scales=self.scales[rows])

    def size_of(self, rates: Array) -> int:
        """The number of terms that these rates stand for."""
        return AnchoredSum(rates, rates, self.length, self.is_real).size

    def limit(self, rates: Array) -> Array:
        return np.clip(rates.real, -self.fastest[1], self.fastest[0]) + 1j * rates.imag

    def residuals(self, terms: AnchoredSum) -> Array:
        return self.values - terms.evaluate(self.x)[0]

    def compare(self, terms: AnchoredSum) -> tuple[Fit, Floats, Floats]:
        """The fit; and at each point its miss, and what rounding can add to that."""
        values, noise = terms.evaluate(self.x, self.rounding)
        misses, noise = np.abs(values - self.values) / self.scales, noise / self.scales
        error = float((misses + noise).max())
        return (
            Fit(terms, math.inf if math.isnan(error) else error, float(noise.max())),
            misses,
            noise,
        )

    def measure(self, terms: AnchoredSum) -> Fit:
        return self.compare(terms)[0]

    def empty_fit(self) -> Fit:
        nothing = np.empty(0, complex)
        return self.measure(AnchoredSum(nothing, nothing, self.length, self.is_real))

    def outline(self, terms: AnchoredSum, start: float, sign: int = 1, unit: float = 1.0) -> Floats:
        """The error curve, for a user's variable that is sign * (start + x)."""
        errors = (unit * self.values - terms.evaluate(self.x)[0]) / self.scales
        return outline(sign * (start + self.x)[::sign], errors[::sign])


def as_terms(name: str, s: ExpSum, a: float, length: float) -> AnchoredSum:
    """s(a + x) on [0, length]."""
    weights, rates = (
        real_part_terms(s.weights, s.exponents) if s._is_real else (s.weights, s.exponents)
    )
    with np.errstate(all="ignore"):
        half = np.exp(-rates * ((a - s.origin) + length * (rates.real < 0)) / 2)
        weights = (weights * half * half).astype(complex)
    if not np.abs(weights).max(initial=0) <= LARGEST:
        raise ValueError(
            f"{name} has terms above {LARGEST:g} on the interval; shorten it, or rescale"
        )
    return AnchoredSum(
        rates[weights != 0].astype(complex), weights[weights != 0], length, s._is_real
    )
