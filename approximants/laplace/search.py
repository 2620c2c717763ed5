"""The search for the corner, the number of Taylor terms and the length of the sum.

Short sums are cheap to try, and their best corners point to those of longer ones.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.optimize

from approximants._core.runtime.sizing import SizeSearch

from .parameters import MAX_TERMS
from .trials import Trial, Trials, corner_at

_FIRST, _GROWTH = 4, 1.55
_WEIGHT_PENALTY = 0.02  # Weights that are 1000 times smaller are worth 15% of the error.
_FAILED = 1e3  # the score of a fault; others are logs of errors


class CornerSearch:
    """`matched` is the number of Taylor terms. It and `corner` are searched for if they are None.

    `report` takes the share of the work that is done.
    """

    def __init__(
        self,
        trials: Trials,
        corner: complex | None,
        matched: int | None,
        max_weight: float,
        report: Callable[[float], object],
    ) -> None:
        self._trials, self._corner, self._matched = trials, corner, matched
        self._max_weight, self._report = max_weight, report
        self.smallest = max(((matched or 1) + trials.uses_tail + 3) // 2, 2)
        self.best: dict[int, Trial] = {}  # for each size, by `score`
        self._kept: dict[int, Trial] = {}  # the same by `_rank`
        self._seen: dict[tuple[int, int, complex], float] = {}
        self._expected, self._spent, self._penalty = 1.0, 0.0, 0.0

    def score(self, trial: Trial) -> float:
        """log(error), plus penalties for large weights."""
        if trial.fault:
            return _FAILED
        excess = math.log(trial.weight / self._max_weight) if trial.weight > self._max_weight else 0
        penalty = self._penalty * math.log(max(trial.weight / self._trials.peak, 1))
        return math.log(trial.error) + penalty + (0.3 + excess / 2 if excess else 0)

    def _rank(self, trial: Trial) -> tuple[bool, float]:
        """A search may pass through weights that are too large, but must not end there."""
        return trial.weight > self._max_weight, self.score(trial)

    def _try(self, size: int, matched: int, corner: complex) -> float:
        is_done = size in self.best and self.best[size].is_exact
        if is_done or not 1 <= matched <= self._most_matched(size):
            return _FAILED
        if (key := (size, matched, corner)) not in self._seen:
            trial = self._trials.run(*key)
            self._seen[key] = self.score(trial)
            if size not in self.best or self._seen[key] < self.score(self.best[size]):
                self.best[size] = trial
            self._kept[size] = min(self._kept.get(size, trial), trial, key=self._rank)
            self._spent += size
            self._report(self._spent / max(self._expected, 1.05 * self._spent))
        return self._seen[key]

    def _most_matched(self, size: int) -> int:
        return min(len(self._trials.taylor), 2 * size - 2 - self._trials.uses_tail)

    def _scan(self, size: int, radii: list[float], angles: list[float], matched: int) -> None:
        for radius in radii:
            for angle in angles:
                self._try(size, min(matched, self._most_matched(size)), corner_at(radius, angle))

    def _descend(self, size: int, reach: float, budget: int) -> None:
        matched, start = self.best[size].matched, _place(self.best[size])
        simplex = start + reach * np.array([[0, 0], [1, 0], [0, 1]])
        scipy.optimize.minimize(
            lambda p: self._try(size, matched, corner_at(*p)),
            start,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "maxfev": budget, "xatol": 0.01, "fatol": 0.05},
        )

    def _vary_matched(self, size: int) -> bool:
        """Whether another number of Taylor terms did better."""
        best = self.best[size]
        radius, angle = _place(best)
        for change in -2, -1, 1, 2:
            self._try(size, best.matched + change, corner_at(radius - change / (3 * size), angle))
        return self.best[size].matched != best.matched

    def _guess(self, size: int) -> tuple[float, float, int] | None:
        known = sorted(
            (trial for n, trial in self.best.items() if n != size and not trial.fault),
            key=lambda trial: abs(math.log(trial.size / size)),
        )
        if not known:
            return None
        (radius, angle), near, slope = _place(known[0]), known[0].size, 0.75
        for other in [t for t in known if abs(math.log(t.size / near)) > 0.3][:1]:
            slope = np.clip((radius - _place(other)[0]) / math.log(near / other.size), 0.4, 1.2)
        return radius + slope * math.log(size / near), angle, known[0].matched

    def optimise(self, size: int, is_thorough: bool) -> Trial:
        if self._corner is not None:
            for matched in [self._matched] if self._matched else range(1, 1 + 2 * size):
                self._try(size, matched, self._corner)
            return self._kept[size]
        if (guess := self._guess(size)) is not None:
            radius, angle, matched = guess
            self._scan(size, [radius, radius + 0.15, radius - 0.15], [angle], matched)
        shorter = min((self.score(t) for t in self.best.values() if t.size < size), default=0.0)
        is_lost = guess is None or self.best[size].fault
        if is_lost or size <= 2 * _FIRST or (size < 40 and self.score(self.best[size]) > shorter):
            radii = np.log(size * 2.0 ** np.arange(-2, 5) / self._trials.scale).tolist()
            self._scan(size, radii, [0, 0.3, 0.7, 1.1], 2)
        reach = min(1.5 / size, 0.25)
        self._descend(size, reach, 14)
        for _ in range(3):
            if not self._vary_matched(size):
                break
            self._descend(size, reach, 8)
        if is_thorough:
            self._descend(size, -reach, 22)
        (radius, angle), matched = _place(self.best[size]), self.best[size].matched
        for n in range(1, 9):  # A longer line has smaller weights.
            if self.best[size].weight > self._max_weight:
                self._try(size, matched, corner_at(radius + 0.01 * n**2, angle))
        return self._kept[size]

    def for_terms(self, size: int) -> Trial:
        """The best of at most this length."""
        sizes, self._penalty = [size], _WEIGHT_PENALTY
        while self._corner is None and sizes[0] > _FIRST + 1:
            sizes.insert(0, round(sizes[0] / _GROWTH))
        self._expected = 30 * sum(sizes) + 22 * size
        for n in sizes:
            trial = self.optimise(n, n == size)
            if trial.is_exact:
                break
        return min(self._kept.values(), key=self._rank)

    def _predict(self, tol: float) -> float:
        """The length that meets tol, if the error falls geometrically."""
        known = sorted(self.best.values(), key=lambda t: abs(self.score(t) - math.log(tol)))
        others = [t for t in known[1:] if not t.fault and abs(t.size - known[0].size) > 1]
        if not others:
            return _GROWTH * max(self.best)
        near, far = known[0], others[0]
        rate = math.log(far.error / near.error) / (near.size - far.size)
        return near.size + math.log(near.error / tol) / rate if rate > 0 else math.inf

    def for_tol(self, tol: float, meets: Callable[[Trial], bool]) -> Trial:
        """The shortest that `meets` tol, or else the best of all."""
        search: SizeSearch[Trial] = SizeSearch(_FIRST, MAX_TERMS, self.smallest)
        stalls, growth = 0, _GROWTH if self._corner is None else 1.2
        for size in search:
            before = min(map(self.score, self.best.values()), default=math.inf)
            trial = self.optimise(size, False)
            if 0 < self.score(trial) - math.log(tol) < 1.5:
                trial = self.optimise(size, True)
            is_met = self._rank(trial) <= (False, math.log(tol) + 0.1) and meets(trial)
            search.record(trial if is_met else None)
            search.estimate = wanted = self._predict(tol)
            self._expected = max(self._expected, 170 * min(wanted, MAX_TERMS))
            if search.best is not None:
                continue
            stalls = stalls + 1 if self.score(trial) > before - 0.2 else 0
            # Until the terms can reach across f, the error does not start to fall.
            has_started = min(t.largest for t in self.best.values()) < self._trials.peak / 20
            is_hopeless = stalls > 1 or MAX_TERMS < wanted < math.inf
            if trial.is_exact or (is_hopeless and size > (15 if has_started else 60)):
                break
            longer = min(wanted, growth * size) if has_started else growth * size
            search.estimate = max(longer, size + 1 + stalls)
        return search.best or min(self._kept.values(), key=self._rank)


def _place(trial: Trial) -> np.ndarray:
    return np.array([math.log(abs(trial.corner)), math.atan2(trial.corner.real, trial.corner.imag)])
