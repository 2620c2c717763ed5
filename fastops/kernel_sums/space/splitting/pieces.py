"""Each level's piece of the kernel, as a sum of plane waves of the least bandwidth."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import BarycentricInterpolator

from approximants import AccuracyError
from approximants._core.runtime.checks import EPSILON, Floats
from approximants._core.runtime.sizing import SizeSearch
from fastops.kernel_sums.space.tree.grid import Triple

from .budget import TOP, Splitting
from .hankel_transform import hankel_matrix
from .mollifier import TAPER_END, LowPass, Mollifier, Zones, interpolate
from .periodic import periodic_waves
from .waves import Lattice, Samples, Waves

WAVE_SHARE = 0.4  # of a level's error. Its Chebyshev series get the rest.
_LEAST_BANDWIDTH, _MOST_BANDWIDTH = 2, 128  # in radians for each cutoff
_USUAL_BANDWIDTH = 66  # at which the error of a smooth kernel is down to rounding
_ROUNDING = 2 * EPSILON  # of a piece's peak, in the passes of a product
_NEAR_ROUNDING = 1000  # times that: an error from which a greater bandwidth may no longer help
_PATIENCE = 6  # bandwidths that are tried from there
_MARGIN = 1.15  # for peaks between the samples


class Piece(NamedTuple):
    """Errors are for a unit charge."""

    mollifier: Mollifier  # that of M(h / 2)
    waves: Waves | None  # for lengths in units of h; None if the piece is negligible
    error: float
    rounding: float = 0.0  # which is part of the error
    plateau: float = 0.0  # the size of a periodic kernel in the middle of its box


_low_pass = functools.lru_cache(maxsize=24)(LowPass)


class _Sampling:
    """What all kernels share at one bandwidth."""

    def __init__(self, zones: Zones, bandwidth: int, sides: Triple) -> None:
        # The top level needs a period that keeps the taper away from the points' images.
        support, period, end = (
            (TAPER_END, 1 + TAPER_END, 1.0) if zones.is_tapered else (1.0, 3.0, 1.5)
        )
        x, y, z = sides
        self.low_pass = _low_pass(zones, bandwidth)
        self.lattice = Lattice((period * x, period * y, period * z), bandwidth, support)
        self.samples, k = Samples((end * x, end * y, end * z), bandwidth), self.lattice.sizes
        self.transform = hankel_matrix(k, self.low_pass.rule, zones.dimensions, zones.is_slope)
        if zones.is_slope:
            self.transform /= -np.where(k, k, np.inf)[:, None]


_sampling = functools.lru_cache(maxsize=24)(_Sampling)


class _PieceFitter:
    _may_skip, _other_fault = True, ""

    def __init__(self, splitting: Splitting, level: int, before: Piece | None) -> None:
        profile, grid, is_top = splitting.profile, splitting.grid, level == TOP
        self._splitting, self._profile, self._level = splitting, profile, level
        self._h = h = splitting.cutoff(level)
        # The next level cannot undo a kink that this one leaves.
        self._goal = min(splitting.goal(level), splitting.goal(level + 1))
        self._sides = splitting.in_cutoffs(grid.sides)
        outer = min(profile.span / h, math.hypot(*self._sides)) if is_top else 1.0
        if is_top and grid.is_periodic:
            outer, is_top = TAPER_END, False
        # Edges of few bits leave no rounding between the zones.
        inner, outer = (math.floor(x * 2**40) / 2**40 for x in (max(profile.gap / h, 0.5), outer))
        self._zones = Zones(inner, max(inner, outer), is_top, grid.dimensions, profile.is_slope)
        self._constant = (
            0.0  # At the top, it is taken out of the piece, and goes into the first wave.
        )
        inherited = before.error if before else 0.0  # Its edge may be that rough.
        if before:
            above = before.mollifier
        else:
            last = 0.0 if profile.is_slope else float(profile(np.array(h * outer), h))
            above, self._constant = (
                Mollifier(math.inf, np.array([last]), profile.is_slope, h),
                last + profile.offset(h),
            )
        self._above = above = above.plus(np.array([profile.offset(above.unit / h)]))._replace(
            unit=h
        )
        self._start = above.within(h * inner)
        self._details = profile.details(h * inner, h * outer)
        r = np.append(np.linspace(h * inner, h * outer, 400), self._details)
        given = profile(r, h) - above(r)
        self._edge, self._size = given[:1], float(np.abs(given).max())
        self._floor = 4 * float(profile.noise(r).max()) + 2 * inherited

    def _values(self, mollifier: Mollifier, x: Floats) -> Floats:
        """The piece at x h, up to the end of its given zone."""
        r, values = self._h * x, np.zeros(len(x))
        is_inner, is_within = x < self._zones.inner, x <= self._zones.outer
        values[is_inner] = mollifier(r[is_inner])
        values[is_within & ~is_inner] = self._profile(r[is_within & ~is_inner], self._h)
        values[is_within] -= self._above(r[is_within])
        return values

    def _hidden(self, low_pass: LowPass, mollifier: Mollifier, values: Floats) -> float:
        """How much of a narrow feature lies between the nodes."""
        if not len(self._details):
            return 0.0
        x, (inner, outer), own = self._details / self._h, self._zones[:2], low_pass.given
        nodes, _, weights = (part[own] for part in low_pass.rule)
        weights = (-1.0) ** np.arange(len(nodes)) * np.sqrt(
            (nodes - inner) * (outer - nodes) * weights
        )
        smooth = BarycentricInterpolator(nodes, values[own], wi=weights)
        return float(np.abs(smooth(x) - self._values(mollifier, x)).max())

    def _penalty(self) -> float:
        """It lets the polynomial grow to some multiple of the kernel a little further in."""
        r = np.array([max(0.7 * self._start.radius, self._profile.shortest)])
        size = max(self._size, abs((self._profile(r, self._h) - self._above(r)).item()), 1e-300)
        return min(max(self._goal / (100 * size), 3e-15), 0.01)

    def _fit(self, bandwidth: int, mollifier: Mollifier, is_free: bool) -> Piece:
        """From a first polynomial, which stays as it is unless it `is_free`."""
        profile, zones = self._profile, self._zones
        sampling = _sampling(zones, bandwidth, self._sides)
        low_pass, samples = sampling.low_pass, sampling.samples
        values = self._values(mollifier, low_pass.rule.nodes)
        series, taper = low_pass.correct(values, self._penalty(), is_free)
        mollifier = mollifier.plus(series)
        values = self._values(mollifier, low_pass.rule.nodes)
        values[low_pass.given.stop :] = taper
        waves = sampling.lattice.waves(sampling.transform @ values, profile.is_slope)
        end = zones.outer if zones.is_tapered else math.inf
        is_used = (profile.gap <= self._h * samples.radii) & (samples.radii <= end)
        error = waves.error(samples, self._values(mollifier, samples.radii), is_used)
        if zones.is_tapered:  # Its given zone can be too thin for the samples.
            x = np.linspace(zones.inner, zones.outer, 9)
            error = max(error, waves.diagonal_error(x, self._values(mollifier, x)))
        error = _MARGIN * error + self._hidden(low_pass, mollifier, values)
        waves.amplitudes[0, 0, 0] += self._constant
        whole = np.abs(mollifier.series).max() + abs(profile.offset(self._h))
        rounding = _ROUNDING * max(np.abs(values).max(), whole / 4, abs(self._constant))
        return Piece(mollifier, waves, error + rounding, rounding)

    def _search(self, mollifier: Mollifier, is_free: bool, guess: float, most: int) -> Piece | None:
        """The least bandwidth that meets the goal, or that leaves only rounding and noise."""
        search: SizeSearch[Piece] = SizeSearch(guess, most, _LEAST_BANDWIDTH)
        nearly: list[Piece] = []  # They miss the goal, but perhaps only by their rounding.
        for bandwidth in search:
            piece = self._fit(bandwidth, mollifier, is_free)
            goal = WAVE_SHARE * self._goal
            rounding = min(piece.rounding, _ROUNDING * max(self._largest, piece.plateau))
            is_met = piece.error <= max(goal, 3 * rounding)
            search.record(piece if is_met else None)
            # The error falls by e with each 2 in the bandwidth, once the waves follow the kernel.
            step = -1.0 if is_met else 1.0
            if not is_met or piece.error < goal:
                step = 2 * math.log(min(max(piece.error / max(goal, 3 * rounding), 1e-4), 1e4))
            if not search.best and piece.error <= _NEAR_ROUNDING * rounding + self._floor:
                nearly, step = [*nearly, piece], min(max(step, 3), 6)
                if len(nearly) == _PATIENCE:
                    break
            search.estimate = bandwidth + step
            if step > 0 and search.met <= most:
                search.estimate = min(search.estimate, (bandwidth + search.met) / 2 + 1)
        least = min((piece.error for piece in nearly), default=0.0)
        return search.best or next((own for own in nearly if own.error <= 1.3 * least), None)

    @functools.cached_property
    def _largest(self) -> float:
        """The largest peak that the kernel can account for."""
        rise = np.divide(*self._profile.scale(np.array([0.1, 0.5]) * self._h))
        return max(100, rise) * (self._size + np.abs(self._start.series).max())

    def best(self, guess: float | None) -> Piece:
        if (size := self._size + abs(self._constant)) <= self._goal / 4 and self._may_skip:
            return Piece(self._start.plus(np.array([-self._constant])), None, size)
        profile, radius = self._profile, self._start.radius
        guess = min(guess or 2 * math.log(max(self._size / self._goal, 3)), _USUAL_BANDWIDTH)
        piece = self._search(self._start.plus(self._edge), True, guess, _MOST_BANDWIDTH)
        if not (profile.is_singular or profile.gap):
            # If the kernel is band-limited itself, nothing remains for the levels below.
            whole = interpolate(profile, radius, 96, profile.is_slope, self._goal / 1000)
            most = piece.waves.lattice.bandwidth if piece and piece.waves else _MOST_BANDWIDTH
            most = min(int(most * (2.5 if self._level == TOP else 1.3)) + 4, _MOST_BANDWIDTH)
            if len(whole.series) < min(most * self._zones.inner / 2 + 12, 64):
                plain = self._search(whole, False, min(guess, most), most)
                if plain and (not piece or plain.error <= max(piece.error, self._goal / 2)):
                    piece = plain
        if piece is None:
            raise AccuracyError(
                f"kernel oscillates or changes too fast at distances from {radius:.3g} to "
                f"{self._h * self._zones.outer:.3g} for tol={self._splitting.tol:g}"
                f"{self._other_fault}; it may have 5 to 15 periods across the points, so smooth it "
                "or raise tol"
                + ", or pass up to 4096 points"
                * (not self._splitting.grid.is_periodic)
            )
        return piece


class _PeriodicFitter(_PieceFitter):
    """For the top level. The kernel goes on for ever, so a fixed window takes the taper's place."""

    _may_skip, _other_fault = False, ", or its sum over the periodic images does not converge"

    def _fit(self, bandwidth: int, mollifier: Mollifier, is_free: bool) -> Piece:
        low_pass = _low_pass(self._zones, bandwidth)
        x, half = low_pass.rule.nodes, (TAPER_END - 0.5) / 2
        window = special.erfc((x - 0.5 - half) / half * math.sqrt(bandwidth / 2 + 2)) / 2
        values = self._values(mollifier, x) * window
        mollifier = mollifier.plus(low_pass.correct(values, self._penalty(), is_free)[0])
        values = self._values(mollifier, x)
        waves, error, plateau = periodic_waves(self._splitting, mollifier, bandwidth)
        error += low_pass.loss(values * window) + self._hidden(low_pass, mollifier, values)
        rounding = _ROUNDING * max(np.abs(values).max(), plateau)
        return Piece(mollifier, waves, error + rounding, rounding, plateau)


def fit_piece(splitting: Splitting, level: int, above: Piece | None) -> Piece:
    if above is None:
        fitter = _PeriodicFitter if splitting.grid.is_periodic else _PieceFitter
        return fitter(splitting, level, None).best(None)
    if splitting.cutoff(level) <= splitting.profile.gap:
        return Piece(above.mollifier, None, 0.0)
    guess = above.waves.lattice.bandwidth if above.waves and level else None
    return _PieceFitter(splitting, level, above).best(guess)
