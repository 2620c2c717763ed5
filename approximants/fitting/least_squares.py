"""The least-squares fit with a given number of terms.

The sum of squares has many local minima. The one next to a Hankel matrix's exponents is kept if
no other term could rival any of its own. Otherwise the search grows the best few sums term by
term, and then exchanges terms for as long as that helps. Long records are searched in a condensed
form, and finished on every sample.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from approximants._core.runtime.checks import Array

from .hankel.anchored_sum import Fit, Target
from .hankel.polish import Projection, descend
from .hankel.search import GOLDEN, Start, suggested
from .proposals import Proposals, distinct, spectral_peaks

_BREADTH = 4  # sums of each length that are kept, and terms of each kind that are tried on one
_ROUGH, _FINE = 1e-3, 1e-11  # A descent ends at gains below these shares of the variance.
_MOST_WORK = 1e10  # operations, or a few seconds, after which no more starts are tried
_MOST_GROWTH = 300.0  # rate times length


def _cost(target: Target, terms: int) -> float:
    """About the operations of one trial, with the interpreter's time counted as such."""
    return len(target.x) * (2 * terms + 10) ** 2 * (1 if target.is_real else 2) + 5e5


def _misfit(fit: Projection) -> float:
    return fit.misfit


def _is_better(fit: Projection, other: Projection) -> bool:
    """Whether it is better by more than two descents to the same minimum can differ."""
    return fit.misfit < other.misfit * (1 - 5 * _ROUGH / len(fit.target.x))


def _regrouped(target: Target, rates: Array) -> Iterator[Array]:
    """Two real rates that meet go on as a conjugate pair, and back. No descent takes that step."""
    if not target.is_real:
        return
    widths = np.maximum(np.abs(rates.real), 2 / target.length)
    for k in np.flatnonzero((rates.imag != 0) & (np.abs(rates.imag) < 0.2 * widths)):
        yield np.append(np.delete(rates, k), rates[k].real + widths[k] * np.array([-0.1, 0.1]))
    plain = np.flatnonzero(rates.imag == 0)
    for j, k in itertools.pairwise(plain[np.argsort(rates.real[plain])]):
        if abs(rates[j] - rates[k]) < 0.3 * widths[k]:
            yield np.append(np.delete(rates, [j, k]), (rates[j] + rates[k]) / 2 + 0.1j * widths[k])


class _LocalMinima:
    """The best few local minima with each number of terms."""

    def __init__(self, target: Target, terms: int, step: float | None, work: float = 0.0) -> None:
        self.target, self._terms, self._step, self.work = target, terms, step, work
        self._kept: list[list[Projection]] = [[] for _ in range(terms + 1)]
        self._kept[0].append(Projection(target, np.empty(0, complex)))
        self._grown: set[tuple[bytes, bool]] = set()

    @property
    def best(self) -> Projection:
        return min(itertools.chain(*self._kept[::-1]), key=_misfit)

    @property
    def is_spent(self) -> bool:
        return self.work > _MOST_WORK

    def descend(self, rates: Array, regroups: bool = True) -> Projection:
        size = self.target.size_of(rates)
        fit, trials = descend(self.target, rates, _ROUGH, 8 if self.is_spent else 60)
        self.work += trials * _cost(self.target, size)
        for other in _regrouped(self.target, fit.rates) if regroups else ():
            if not self.is_spent:
                fit = min(fit, self.descend(other, False), key=_misfit)
        if regroups and size <= self._terms:
            kept = self._kept[self.target.size_of(fit.rates)]
            if all(_is_better(fit, other) or _is_better(other, fit) for other in kept):
                kept[:] = sorted([*kept, fit], key=_misfit)[:_BREADTH]
        return fit

    def _add(self, fit: Projection, is_wave: bool) -> None:
        if (key := (fit.rates.tobytes(), is_wave)) not in self._grown:
            self._grown.add(key)
            self.work += 10 * _cost(self.target, len(fit.rates))
            proposals, count = Proposals(fit, self._step), 1 if self.is_spent else _BREADTH
            for rate in (proposals.waves if is_wave else proposals.plain)(count)[0]:
                self.descend(np.append(fit.rates, rate))

    def grow(self, size: int) -> None:
        """From the shorter sums to this size."""
        for is_wave in False, True:
            shorter = size - 1 - (is_wave and self.target.is_real)
            for rank, fit in enumerate(self._kept[shorter] if shorter >= 0 else []):
                if not (rank and self.is_spent):
                    self._add(fit, is_wave)

    def exchange(self) -> None:
        """Take terms out of the best sums, the least useful first, and put others in."""
        done: set[bytes] = set()
        while fresh := [f for f in self._kept[-1][:2] if f.rates.tobytes() not in done]:
            done.add((fit := fresh[0]).rates.tobytes())
            for k in np.argsort(fit.removal_costs())[: 2 * _BREADTH]:
                if self.is_spent:
                    return
                rest = np.delete(fit.rates, k)
                if len(rest):
                    self.descend(rest)
                for size in range(self.target.size_of(rest) + 1, self._terms + 1):
                    self.grow(size)

    def with_room(self, room: int) -> list[Projection]:
        """The best two sums that leave room for so many more terms."""
        size, fit = self._terms - room, self.best
        while size >= 0 and not self._kept[size] and self.target.size_of(fit.rates) > size:
            fit = self.descend(np.delete(fit.rates, fit.removal_costs().argmin()))
        return sorted(itertools.chain(*self._kept[: size + 1]), key=_misfit)[:2]

    def is_settled(self) -> bool:
        """Whether each term of the best sum is worth far more than any that could replace it."""
        if self.target.size_of((fit := self.best).rates) < self._terms:
            return False
        proposals = Proposals(fit, self._step)
        gain = max(*proposals.plain(1)[1], *proposals.waves(1)[1], fit.misfit**2)
        return bool(fit.least_removal_cost() ** 2 > 30 * gain)

    def run(self, first: Iterable[Array], starts: list[Start], is_trusted: bool) -> Projection:
        """Starts are trusted if they come from the samples themselves, and not an interpolant."""
        for rates in first:
            self.descend(rates)
        if self.is_settled():
            return self.best
        least = max(min(self._terms, len(starts[0].errors) - 1) - 5, 1) if is_trusted else 1
        for size in range(least, self._terms + 1):
            if self.is_spent and is_trusted and self._kept[-1]:
                break
            for start in starts:
                if size < min(len(start.errors) + 2, self._terms):
                    self.descend(suggested(self.target, start, size, size))
            self.grow(size)
        self.exchange()
        return self.best


def _bins(target: Target, terms: int) -> Array:
    """The first row of each bin. Bins are narrow near both ends, where the fast terms live.

    With the points of `first_rows`, the search finds the same minima in 4% more trials.
    """
    count, x = len(target.x), target.x
    scattered = np.arange(400 + 8 * terms) * GOLDEN % 1
    graded = np.geomspace(1, count, int(16 * math.log(count)))
    places = np.geomspace(x[1], x[-1], int(16 * math.log(x[-1] / x[1])))
    places = np.append(places, scattered[:100] * x[-1])
    rows = np.concatenate([graded - 1, count - graded, scattered * count, x.searchsorted(places)])
    return np.unique(np.clip(rows.astype(int), 0, count - 1))


def _condensed(fit: Projection, firsts: Array) -> Target:
    """A point for each bin, with the value of a fit plus the mean of what it leaves there.

    The fit's own waves thus survive, however fast, and slow terms are as plain as in all samples.
    """
    target = fit.target
    counts = np.diff(firsts, append=len(target.x))
    x = np.add.reduceat(target.x, firsts) / counts
    means = np.add.reduceat(target.residuals(fit.terms), firsts) / counts
    return target._replace(x=x, values=fit.terms.evaluate(x)[0] + means, scales=counts**-0.5)


def _with_waves(fit: Projection, search: _LocalMinima, step: float | None) -> Iterator[Array]:
    """Rates in which a wave takes the place of other terms. Bins would hide a fast one."""
    target, least = fit.target, fit.least_removal_cost() ** 2
    if least > fit.misfit**2 * len(target.x):  # All that is left is worth less than any term.
        return
    waves, gains = distinct(
        target, *spectral_peaks(target, target.residuals(fit.terms), step), _BREADTH
    )
    if not gains.max(initial=0) > least / 2:
        return
    for shorter in search.with_room(1 + target.is_real):
        loss = (shorter.misfit**2 - search.best.misfit**2) * len(shorter.target.x)
        for wave in waves[gains > max(0.8 * gains[0], 0.6 * loss)]:
            yield np.append(shorter.rates, wave)


def _affordable(target: Target, terms: int, most: int) -> int:
    """A number of trials on all samples."""
    return int(np.clip(_MOST_WORK / _cost(target, terms), 10, most))


def _search_long(
    target: Target, terms: int, step: float | None, first: list[Array], starts: list[Start]
) -> Projection:
    firsts, trials = _bins(target, terms), _affordable(target, terms, 40)
    best = min((Projection(target, target.limit(rates)) for rates in first), key=_misfit)
    work = 0.0
    for turn in range(terms + 3):
        before, search = best, _LocalMinima(_condensed(best, firsts), terms, None, work)
        stay = Projection(search.target, best.rates)
        search.run([best.rates], starts, step is not None)
        tries = [fit.rates for fit in search.with_room(0) if _is_better(fit, stay)]
        for rates in tries or [best.rates] * (not turn):
            best = min(best, descend(target, rates, _ROUGH, trials)[0], key=_misfit)
        for rates in _with_waves(best, search, step):
            best = min(best, descend(target, rates, _ROUGH, trials)[0], key=_misfit)
        work = search.work + _MOST_WORK / 10
        if not _is_better(best, before) or work > _MOST_WORK:
            break
    return best


def _filled(fit: Projection, terms: int, step: float | None) -> Array:
    """Its rates, and more where the search has run out of work on a shorter sum."""
    target = fit.target
    while (room := terms - fit.terms.size) > 0:
        peaks = spectral_peaks(target, target.residuals(fit.terms), step)
        more = distinct(target, *peaks, room // (1 + target.is_real))[0]
        if not len(more):
            few = Projection(_condensed(fit, _bins(target, terms)), fit.rates)
            more = Proposals(few, None).plain(1)[0]
        fit = Projection(target, target.limit(np.append(fit.rates, more)))
    return fit.rates


def _one_origin(target: Target, rates: Array) -> Target:
    """Fast terms at both ends would have weights beyond float64, so one end goes without."""
    slow = _MOST_GROWTH / target.length
    falls, grows = target.fastest
    if -rates.real.min(initial=0) > max(slow, rates.real.max(initial=0)):
        return target._replace(fastest=(min(falls, slow), grows))
    return target._replace(fastest=(falls, min(grows, slow)))


def least_squares(
    target: Target, terms: int, step: float | None, starts: list[Start], known: Fit | None
) -> Fit:
    """`step` is None for uneven samples. The result is no worse than a fit that is `known`."""
    first = [suggested(target, start, terms, terms) for start in starts]
    first += [np.empty(0, complex) if known is None else known.terms.rates]
    if step is not None:
        target = _one_origin(target, starts[0].rates(min(terms, len(starts[0].errors) - 1)))
    if len(target.x) > 2500 + 30 * terms:
        best = _search_long(target, terms, step, first, starts)
    else:
        best = _LocalMinima(target, terms, step).run(first, starts, step is not None)
    rates = _filled(best, terms, step)
    if step is not None:  # Of the frequencies that agree at the samples, take the lowest.
        rates = rates - 2j * math.pi / step * np.round(rates.imag * step / (2 * math.pi))
    trials = _affordable(target, terms, 300)
    return target.measure(descend(target, rates, _FINE, trials)[0].terms)
