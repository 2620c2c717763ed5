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

from approximants._core.compiler.machine import read_only
from approximants._core.runtime.checks import Array, Floats

from . import loops
from .anchored_sum import AnchoredSum, Fit, Target, anchors, closest, whole_vectors
from .qr import triangle

_LAWSON_STEPS = 20
_BLOCK = 4096  # points
_MOST_ADDED = 70  # rates, by `spread_out`
_MOST_WORK = 1e10  # rows times squared columns, over all trials of one polish


def _tabulated(x: Floats, length: float, rates: Array) -> Array:
    points = whole_vectors(x)
    rows = np.empty((len(rates), len(points)), complex)
    loops.tabulate(points, length, read_only(rates), rows)
    return rows[:, : len(x)]


def basis(target: Target, rates: Array) -> tuple[Array, Floats]:
    """The rows exp(-rate * (x - anchor)) / scales, each divided by its peak; and the peaks."""
    rows = _tabulated(target.x, target.length, rates) / target.scales
    peaks = np.maximum(np.abs(rows.view(np.float64)).max(axis=1), 1e-300)
    return rows / peaks[:, None], peaks


class Projection:
    """The best weights for some rates, and the problem that is left for the rates.

    For a real target all is real: a pair has two unknowns, and a real rate has one. Without an
    emphasis, the scales must be near 1. The points then go in blocks, so they may be millions.
    """

    def __init__(self, target: Target, rates: Array, emphasis: Floats | None = None) -> None:
        self.target, self.rates, self._pairs = target, rates, np.flatnonzero(rates.imag)
        self._units = np.maximum(np.abs(rates.real), 1 / target.length)
        count, points = len(rates) + target.is_real * len(self._pairs), len(target.x)
        self._triangle = np.eye(count, 2 * count + 1) * (target.rounding * math.sqrt(points))
        if emphasis is None:
            peaks = np.ones(len(rates))
            for first in range(0, points, _BLOCK):
                part = target.take(np.s_[first : first + _BLOCK])
                rows = _tabulated(part.x, target.length, rates) * (1 / part.scales)
                self._absorb(part.x, rows, part.values / part.scales)
        else:
            rows, peaks = basis(target, rates)
            rows *= emphasis
            self._absorb(target.x, rows, target.values / target.scales * emphasis)
        upper, right = self._triangle[:count, :count], self._triangle[:, -1]
        self._weights = self._join(
            scipy.linalg.solve_triangular(upper, right[:count], check_finite=False)
        )
        self.misfit = float(np.linalg.norm(right[count:])) / math.sqrt(points)
        self.terms = AnchoredSum(rates, self._weights / peaks, target.length, target.is_real)

    def _absorb(self, x: Floats, rows: Array, values: Array) -> None:
        """Add points to the triangle of the terms, their slopes and the values."""
        earlier, width = self._triangle.shape
        system = np.zeros((width, max(len(x) + earlier, width)), values.dtype)
        system[: width // 2, : len(x)] = self.split(rows)
        rows *= (anchors(self.rates, self.target.length)[:, None] - x) * self._units[:, None]
        system[width // 2 : -1, : len(x)] = self.split(rows)
        system[-1, : len(x)] = values
        system[:, len(x) : len(x) + earlier] = self._triangle.T
        self._triangle = triangle(system.T)

    def split(self, rows: Array) -> Array:
        return np.vstack([rows.real, -rows.imag[self._pairs]]) if self.target.is_real else rows

    def _join(self, unknowns: Array) -> Array:
        numbers = unknowns[: len(self.rates)].astype(complex)
        if self.target.is_real:
            numbers.imag[self._pairs] = unknowns[len(self.rates) :]
        return numbers

    def removal_costs(self) -> Floats:
        """For each rate, about how much the misfit would grow without it."""
        count = len(self._triangle) // 2
        inverse = scipy.linalg.solve_triangular(
            self._triangle[:count, :count], np.eye(count), check_finite=False
        )
        freedoms = np.abs(self._join(np.linalg.norm(inverse, axis=1)))
        return np.abs(self._weights) / freedoms

    def least_removal_cost(self) -> float:
        """The least change of the values that takes a weight to 0, while all the rates move."""
        count = len(self._triangle) // 2
        try:
            inverse = np.linalg.inv(self._triangle[:-1, :-1])[:count]
        except np.linalg.LinAlgError:
            return 0.0
        freedoms = np.abs(self._join(np.linalg.norm(inverse, axis=1)))
        return float(np.nan_to_num(np.abs(self._weights) / freedoms).min(initial=np.inf))

    def steps(self) -> Callable[[float], tuple[Array, float]]:
        """From a damping to the next rates, and what they should take off the sum of squares."""
        count, weights, pairs = len(self._triangle) // 2, self._weights, self._pairs
        slopes = self._triangle[count:-1, count:-1]
        if self.target.is_real:  # Each is the derivative of a term, less its complex weight.
            whole = slopes[:, : len(weights)].astype(complex)
            whole.imag[:, pairs] = -slopes[:, len(weights) :]
            slopes = whole
        left, sizes, right = np.linalg.svd(self.split((slopes * weights).T).T)
        shares = left.conj().T @ self._triangle[count:-1, -1]
        level = self.misfit * math.sqrt(len(self.target.x)) or 1.0

        def step(damping: float) -> tuple[Array, float]:
            moves = sizes * shares / (sizes**2 + (damping * level) ** 2)
            gain = np.vdot(sizes * moves, 2 * shares - sizes * moves).real
            change = self._join(right.conj().T @ moves)
            return self.target.limit(self.rates + self._units * change), float(gain)

        return step


def descend(target: Target, rates: Array, least_gain: float, most: int) -> tuple[Projection, int]:
    """The nearest minimum of the sum of squares, and how many trials it took, up to `most`.

    It ends where a step gains less than `least_gain` times the mean square.
    """
    current, damping, trials = Projection(target, target.limit(rates)), 0.03, 1
    while len(rates) and trials < most:
        step, square = current.steps(), current.misfit**2
        while trials < most:
            moved, hope = step(damping)
            if not hope > least_gain * square:
                if trials > 1 or not step(damping := 1e-4)[1] > least_gain * square:
                    return current, trials
                continue
            trial, trials = Projection(target, moved), trials + 1
            gain = (square - trial.misfit**2) * len(target.x)
            damping *= 1 / 3 if gain > 0.6 * hope else 1 if gain > 0.3 * hope else 3
            if gain > 0:
                current = trial
                break
    return current, trials


def polish(target: Target, rates: Array, goal: float, *, is_levelled: bool = True) -> Fit:
    """The best fit that is met on the way. It stops at `goal`, or once that is out of reach.

    It gives up on slow gains sooner than `descend`, with which uneven fits take 40% more trials.
    """
    emphasis = np.ones(len(target.x))
    current = Projection(target, target.limit(rates), emphasis)
    fit, misses, _ = target.compare(current.terms)
    best, damping, levelled = fit, 0.03, 0
    for _ in range(int(min(max(_MOST_WORK / (len(target.x) * (2 * best.terms.size) ** 2), 6), 60))):
        if best.error <= goal and is_levelled:
            break
        step, before = current.steps(), current.misfit
        for _ in range(1 if levelled else 4):
            trial = Projection(target, step(damping)[0], emphasis)
            if trial.misfit < before:
                current, damping = trial, damping / 3
                fit, misses, _ = target.compare(current.terms)
                break
            damping *= 5
        best = closest(best, fit)
        if not levelled and current.misfit < 0.95 * before:
            continue
        # No sum nearby has a largest error below this mean.
        if not is_levelled or levelled == _LAWSON_STEPS or current.misfit > goal > 0:
            break
        emphasis = emphasis * np.sqrt(misses / fit.error + 1e-9)
        emphasis = np.maximum(emphasis / math.sqrt(np.mean(emphasis**2)), 0.03)
        current, levelled = Projection(target, current.rates, emphasis), levelled + 1
        fit, misses, _ = target.compare(current.terms)
        best, damping = closest(best, fit), min(damping, 1.0)
    return best if is_levelled else fit


def spread_out(target: Target, terms: AnchoredSum, tol: float) -> Array:
    """Rates whose terms cancel less: rings around the heavy terms, thinned as far as `tol` lets."""
    sizes = np.abs(terms.weights) * basis(target, terms.rates)[1]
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
    current = Projection(target, target.limit(np.array(pool, complex)), emphasis)
    enough = max(tol, 1.2 * target.measure(current.terms).error)
    while len(current.rates) > 1:
        trial = Projection(
            target, np.delete(current.rates, current.removal_costs().argmin()), emphasis
        )
        if not target.measure(trial.terms).error <= enough:
            break
        current = trial
    return current.rates


def with_another_rate(target: Target, rates: Array) -> Array:
    """These rates, and the one near them whose term would help the most."""
    units = np.maximum(np.abs(rates.real), 1 / target.length)[:, None]
    nearby = (rates[:, None] + units * np.array([-0.4, 0.6, 3, 0.5j, -0.5j, 2j])).ravel()
    return most_helpful(target, rates, nearby)


def most_helpful(target: Target, rates: Array, nearby: Array) -> Array:
    """These rates, and the one of `nearby` whose term would help the most.

    `Proposals` is no substitute: of 120 uneven fits, it lengthens 8 while it shortens 18.
    """
    nearby = target.limit(nearby)
    points, ridge = len(target.x), target.rounding * math.sqrt(len(target.x))
    own = basis(
        target, np.append(rates, rates[rates.imag != 0].conj()) if target.is_real else rates
    )[0]
    span = np.linalg.qr(np.vstack([own.T, ridge * np.eye(len(own))]))[0]
    columns = np.zeros((len(span), len(nearby) + 1), complex)
    columns[:points, :-1], columns[:points, -1] = (
        basis(target, nearby)[0].T,
        target.values / target.scales,
    )
    for _ in range(2):
        columns -= span @ (span.conj().T @ columns)
    lengths = np.linalg.norm(columns[:, :-1], axis=0) ** 2 + ridge**2
    gains = np.abs(columns[:, -1].conj() @ columns[:, :-1]) ** 2 / lengths
    return np.append(rates, nearby[gains.argmax()])
