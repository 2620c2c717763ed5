"""Better exponents, by variable projection.

For given exponents the weights solve a least-squares problem (Beylkin and Monzon, 2005, (24)).
Levenberg and Marquardt's method moves the exponents, and Lawson's emphasis on the worst points then
levels the error. A penalty on the weights stands for rounding, so that terms cancel no more than
the accuracy allows.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..numerics.checks import Array, Floats
from ..numerics.machine import read_only
from . import loops
from .tall import triangle
from .terms import Fit, Target, Terms, whole_vectors

_LAWSON_STEPS = 20
_MOST_ADDED = 70  # rates, by `spread_out`
_MOST_WORK = 1e10  # rows times squared columns, over all trials of one polish


def _basis(target: Target, rates: Array) -> tuple[Array, Floats]:
    """A row for each term over the scales, brought to a peak of about 1; and those peaks."""
    x = whole_vectors(target.x)
    rows = np.empty((len(rates), len(x)), complex)
    loops.tabulate(x, target.length, read_only(rates), rows)
    rows = rows[:, : len(target.x)] / target.scales
    peaks = np.maximum(np.abs(rows.view(np.float64)).max(axis=1), 1e-300)
    return rows / peaks[:, None], peaks


class _Projection:
    """The best weights for some rates, and the problem that is left for the rates.

    For a real target all is real: a pair has two unknowns, and a real rate has one.
    """

    def __init__(self, target: Target, rates: Array, emphasis: Floats) -> None:
        self.target, self.rates, self._pairs = target, rates, np.flatnonzero(rates.imag)
        self._units = np.maximum(np.abs(rates.real), 1 / target.length)
        rows, peaks = _basis(target, rates)
        count, points = len(rates) + target.is_real * len(self._pairs), len(target.x)
        rows *= emphasis
        anchors = np.where(rates.real < 0, target.length, 0.0)
        system = np.zeros((2 * count + 1, max(points + count, 2 * count + 1)), target.values.dtype)
        system[:count, :points] = self.split(rows)
        rows *= (anchors[:, None] - target.x) * self._units[:, None]
        system[count:-1, :points] = self.split(rows)
        system[-1, :points] = target.values / target.scales * emphasis
        np.fill_diagonal(system[:count, points:], target.rounding * math.sqrt(points))
        self._triangle = triangle(system.T)
        upper, right = self._triangle[:count, :count], self._triangle[:, -1]
        self._weights = self._join(
            scipy.linalg.solve_triangular(upper, right[:count], check_finite=False)
        )
        self.misfit = float(np.linalg.norm(right[count:])) / math.sqrt(points)
        terms = Terms(rates, self._weights / peaks, target.length, target.is_real)
        self.misses, noise = target.errors(terms)
        self.fit = Fit(terms, float((self.misses + noise).max()), float(noise.max()))

    def split(self, rows: Array) -> Array:
        return np.vstack([rows.real, -rows.imag[self._pairs]]) if self.target.is_real else rows

    def _join(self, unknowns: Array) -> Array:
        numbers = unknowns[: len(self.rates)].astype(complex)
        if self.target.is_real:
            numbers.imag[self._pairs] = unknowns[len(self.rates) :]
        return numbers

    def worth(self) -> Floats:
        """For each rate, about what the misfit would gain without it."""
        count = len(self._triangle) // 2
        inverse = scipy.linalg.solve_triangular(
            self._triangle[:count, :count], np.eye(count), check_finite=False
        )
        freedoms = np.abs(self._join(np.linalg.norm(inverse, axis=1)))
        return np.abs(self._weights) / freedoms

    def steps(self) -> Callable[[float], Array]:
        """From a damping to the next rates."""
        count, weights, pairs = len(self._triangle) // 2, self._weights, self._pairs
        slopes = self._triangle[count:-1, count:-1]
        if self.target.is_real:  # Each is the derivative of a term, less its complex weight.
            whole = slopes[:, : len(weights)].astype(complex)
            whole.imag[:, pairs] = -slopes[:, len(weights) :]
            slopes = whole
        left, sizes, right = np.linalg.svd(self.split((slopes * weights).T).T)
        gains = sizes * (left.conj().T @ self._triangle[count:-1, -1])
        level = self.misfit * math.sqrt(len(self.target.x)) or 1.0

        def step(damping: float) -> Array:
            change = self._join(right.conj().T @ (gains / (sizes**2 + (damping * level) ** 2)))
            return limited(self.target, self.rates + self._units * change)

        return step


def limited(target: Target, rates: Array) -> Array:
    return np.clip(rates.real, -target.fastest[1], target.fastest[0]) + 1j * rates.imag


def polish(target: Target, rates: Array, goal: float, *, is_levelled: bool = True) -> Fit:
    """The best fit that is met on the way. It stops at `goal`, or once that is out of reach."""
    emphasis = np.ones(len(target.x))
    current = _Projection(target, limited(target, rates), emphasis)
    best, damping, levelled = current.fit, 0.03, 0
    for _ in range(int(min(max(_MOST_WORK / (len(target.x) * (2 * best.terms.size) ** 2), 6), 60))):
        if best.error <= goal and is_levelled:
            break
        step, before = current.steps(), current.misfit
        for _ in range(1 if levelled else 4):
            trial = _Projection(target, step(damping), emphasis)
            if trial.misfit < before:
                current, damping = trial, damping / 3
                break
            damping *= 5
        best = min(best, current.fit, key=lambda fit: fit.error)
        if not levelled and current.misfit < 0.95 * before:
            continue
        # No sum nearby has a largest error below this mean.
        if not is_levelled or levelled == _LAWSON_STEPS or current.misfit > goal > 0:
            break
        emphasis = emphasis * np.sqrt(current.misses / current.fit.error + 1e-9)
        emphasis = np.maximum(emphasis / math.sqrt(np.mean(emphasis**2)), 0.03)
        current, levelled = _Projection(target, current.rates, emphasis), levelled + 1
        best, damping = min(best, current.fit, key=lambda fit: fit.error), min(damping, 1.0)
    return best if is_levelled else current.fit


def spread_out(target: Target, terms: Terms, tol: float) -> Array:
    """Rates whose terms cancel less: rings around the heavy terms, thinned as far as `tol` lets."""
    sizes = np.abs(terms.weights) * _basis(target, terms.rates)[1]
    is_heavy = sizes > min(sizes.max() / 2, 2 * np.abs(target.values / target.scales).max())
    turns = np.exp(2j * np.pi * np.arange(8) / 8).round(12)
    pool = terms.rates[~is_heavy].tolist()
    for rate in terms.rates[is_heavy]:
        unit = max(abs(rate.real), 5 / target.length)
        offsets = np.concatenate(
            [[0], 0.3 * turns, 0.65 * turns, np.outer([1, 1.5, 2.2, 3], [1j, -1j]).ravel()]
        )
        for near in rate + unit * offsets[: 1 if len(pool) > len(sizes) + _MOST_ADDED else None]:
            if target.is_real:
                near = near.real + 1j * abs(near.imag) * (abs(near.imag) > 0.1 * unit)
            if np.abs(near - np.array(pool)).min(initial=np.inf) > 0.15 * unit:
                pool.append(near)
    emphasis = np.ones(len(target.x))
    current = _Projection(target, limited(target, np.array(pool, complex)), emphasis)
    enough = max(tol, 1.2 * current.fit.error)
    while len(current.rates) > 1:
        trial = _Projection(target, np.delete(current.rates, current.worth().argmin()), emphasis)
        if not trial.fit.error <= enough:
            break
        current = trial
    return current.rates


def with_another_rate(target: Target, rates: Array) -> Array:
    """These rates, and the one near them whose term would help the most."""
    units = np.maximum(np.abs(rates.real), 1 / target.length)[:, None]
    nearby = (rates[:, None] + units * np.array([-0.4, 0.6, 3, 0.5j, -0.5j, 2j])).ravel()
    return most_helpful(target, rates, nearby)


def most_helpful(target: Target, rates: Array, nearby: Array) -> Array:
    """These rates, and the one among some others whose term would help the most."""
    nearby = limited(target, nearby)
    points, ridge = len(target.x), target.rounding * math.sqrt(len(target.x))
    own = _basis(
        target, np.append(rates, rates[rates.imag != 0].conj()) if target.is_real else rates
    )[0]
    span = np.linalg.qr(np.vstack([own.T, ridge * np.eye(len(own))]))[0]
    columns = np.zeros((len(span), len(nearby) + 1), complex)
    columns[:points, :-1], columns[:points, -1] = (
        _basis(target, nearby)[0].T,
        target.values / target.scales,
    )
    for _ in range(2):
        columns -= span @ (span.conj().T @ columns)
    lengths = np.linalg.norm(columns[:, :-1], axis=0) ** 2 + ridge**2
    gains = np.abs(columns[:, -1].conj() @ columns[:, :-1]) ** 2 / lengths
    return np.append(rates, nearby[gains.argmax()])
