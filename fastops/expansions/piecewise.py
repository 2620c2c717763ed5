"""A function of the distance as a Chebyshev series on each of many panels, with its errors."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike

from approximants._core.runtime.checks import EPSILON, AccuracyError, Array, Floats, call_on_points
from approximants._core.sampling.panels import worst_misses
from approximants._core.sampling.probes import Probes, share_for
from approximants.fitting.function import checked

from .panel_series import (
    INNER_SLOPE,
    NODES,
    PanelSeries,
    evaluate,
    fit_panels,
    joined,
    sample_points,
)

_HUGE, _TINY = 1e290, 1e-290
_BULK = 2.0**-20  # of the longest distance: from there on, a function must be finite
_MOST_PANELS, _DEEPEST, _MOST_ROUNDS = 4096, 26, 4
# Of the largest value from a panel outwards: misses that need no explanation, and the most noise
# that is believed if it has not grown from the next octave's.
_HARMLESS, _MOST_NOISE = 256 * EPSILON, 1e-5
_INWARD_GROWTH, _OUTWARD_GROWTH = 256.0, 8.0  # of noise, from one octave to the next
_CLOSE_LOOK = 2.0**-16  # of the distance: noise is as large on such a panel, but a ripple is not


class UnresolvedError(AccuracyError):
    """No panels follow the function near the distance `place`."""

    place = math.nan


class Piecewise:
    """The result of `resolve`. It holds from `start` to `end`, and is equal by its content.

    If the function is smooth down to 0, the first of the `edges` is 0. Its slopes then stay
    accurate at distances where its values no longer change.
    """

    __slots__ = ("_arrays", "_derivative", "_key")

    def __init__(
        self,
        start: float,
        edges: Floats,
        series: Array,
        errors: Floats,
        slope_errors: Floats,
        end_gains: Floats,
    ) -> None:
        self._arrays = tuple(map(np.array, (edges, series, errors, slope_errors, end_gains)))
        for part in self._arrays:
            part.flags.writeable = False
        self._derivative = 2 * chebyshev.chebder(series, axis=1)
        self._key = float(start), b"".join(part.tobytes() for part in self._arrays)

    @property
    def start(self) -> float:
        return self._key[0]

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @property
    def edges(self) -> Floats:
        return self._arrays[0]

    @property
    def is_complex(self) -> bool:
        return bool(np.iscomplexobj(self._arrays[1]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Piecewise) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __call__(self, r: ArrayLike) -> Array:
        r = np.asarray(r, float)
        return evaluate(self.edges, self._arrays[1], r.ravel())[0].reshape(r.shape)

    def slopes(self, r: ArrayLike) -> Array:
        r = np.asarray(r, float)
        changes, panels = evaluate(self.edges, self._derivative, r.ravel())
        with np.errstate(over="ignore"):
            return np.asarray(changes / np.diff(self.edges)[panels]).reshape(r.shape)

    def _of_panel(self, sizes: Floats, r: ArrayLike) -> Floats:
        r = np.asarray(r, float)
        is_held = ((self.start <= r) | (self.edges[0] == 0)) & (r <= self.end * (1 + 8 * EPSILON))
        return np.where(is_held, sizes[self.edges[1:-1].searchsorted(r, "right")], np.inf)

    def errors(self, r: ArrayLike) -> Floats:
        """Estimates of the absolute error, with the function's noise; infinite off the panels."""
        return self._of_panel(self._arrays[2], r)

    def slope_errors(self, r: ArrayLike) -> Floats:
        """The same for `slopes`. They grow up to tenfold within 5% of a panel from either end."""
        r, edges = np.asarray(r, float), self.edges
        gains = np.ones(r.shape)
        for end, inner, most in zip(edges[[0, -1]], edges[[1, -2]], self._arrays[4], strict=True):
            share = np.clip((r - end) / (inner - end) / 1.07, 1e-9, 0.5)  # of the sampled width
            gains = gains.clip(np.minimum(0.5 / INNER_SLOPE / np.sqrt(share * (1 - share)), most))
        with np.errstate(over="ignore"):
            return np.asarray(self._of_panel(self._arrays[3], r) * gains)


def _octaves(a: float, b: float) -> Floats:
    """Their edges. A sliver at an end joins its neighbour, as its slopes would be poor."""
    powers = np.ldexp(1.0, np.arange(math.frexp(a)[1], math.frexp(b)[1]))
    return np.concatenate([[a], powers[(1.25 * a < powers) & (1.25 * powers < b)], [b]])


def _values(name: str, f: Callable[[Any], Any], r: Floats) -> Array:
    """As `checked`, but up to `_HUGE`."""
    try:
        with np.errstate(all="ignore"):
            values = call_on_points(name, f, r)
    except OverflowError:
        return checked(name, f)(r)
    if not (sizes := np.abs(values)).max(initial=0) <= _HUGE:
        checked(name, f)(r[~(sizes <= _HUGE)])
        raise ValueError(f"{name} gives different values at one distance; it must be a function")
    return values


def _finite_octaves(name: str, f: Callable[[Any], Any], a: float, b: float) -> Floats:
    """The edges of the octaves, down to where f overflows or fails on its way to 0."""
    edges = _octaves(a, b)
    x = sample_points(edges[:-1], edges[1:], (a, b))
    x[0, 0] = a
    try:
        _values(name, f, x.ravel())
    except (ArithmeticError, ValueError):
        largest = 0.0
        for n in reversed(range(len(x))):
            try:
                largest = float(np.abs(_values(name, f, x[n])).max())
            except (ArithmeticError, ValueError):
                if (edges[n] > _BULK * b and largest < 1e100) or n == len(x) - 1:
                    raise
                return edges[n + 1 :]
    return edges


def _outward_maxima(sizes: Array) -> Array:
    return np.maximum.accumulate(sizes[::-1])[::-1]


class _Resolver:
    """Halves panels until each is down to its noise, and agrees with all spikes that were found."""

    def __init__(self, name: str, f: Callable[[Any], Any], octaves: Floats, sign: int) -> None:
        self._name, self._sign, self._octaves = name, sign, octaves
        self.f = functools.partial(_values, name, f)
        self._limits = float(octaves[0]), float(octaves[-1])
        self.spikes = np.empty(0)

    def refusal(self, fault: str, place: float, remedy: str) -> UnresolvedError:
        error = UnresolvedError(f"{self._name} {fault} near {self._sign * place:.6g}; {remedy}")
        error.place = place
        return error

    def rough(self, place: float) -> UnresolvedError:
        remedy = "smooth it there, or take that part out and add its pairs as a sparse matrix"
        return self.refusal("has a kink, a jump or a spike", place, remedy)

    def _octave_of(self, panels: PanelSeries) -> Array:
        return self._octaves[1:-1].searchsorted(panels.starts, "right")

    def _misses_spikes(self, panels: PanelSeries, scales: Floats) -> Array:
        misses = np.zeros(len(scales), bool)
        for place, value in zip(self.spikes, self.f(self.spikes), strict=True):
            for n in np.flatnonzero((panels.starts <= place) & (place <= panels.ends)):
                t = 2 * (place - panels.starts[n]) / (panels.ends[n] - panels.starts[n]) - 1
                miss = abs(chebyshev.chebval(t, panels.series[n]) - value)
                misses[n] |= miss > _explained(panels, scales)[n] / 2
        return misses

    def _is_noise(self, panels: PanelSeries) -> Array:
        """Whether a far narrower panel misses as much, at one of two places."""
        shown, widths = np.zeros(len(panels.starts)), panels.ends - panels.starts
        for share in 0.29, 0.73:
            starts = panels.starts + share * widths
            ends = starts + np.minimum(_CLOSE_LOOK * starts, widths / 64)
            shown = np.maximum(shown, fit_panels(self.f, starts, ends, self._limits).residuals)
        return np.asarray(panels.residuals <= 8 * shown)

    def _is_settled(self, panels: PanelSeries, scales: Floats, noise: Floats) -> Array:
        """Which panels halving would not improve. They raise the `noise` of their octaves."""
        residuals, octaves = panels.residuals, self._octave_of(panels)
        is_true = ~self._misses_spikes(panels, scales) if len(self.spikes) else np.True_
        is_flat = panels.is_flat & is_true
        is_done = is_flat & (residuals <= _HARMLESS * scales + 8 * panels.rounding)
        if (is_open := is_flat & ~is_done & (residuals <= _MOST_NOISE * scales)).any():
            is_done[is_open] = self._is_noise(panels.take(is_open))
        # Where a formula cancels, its noise grows until it is a staircase of a few steps.
        while True:
            np.maximum.at(noise, octaves[is_done], residuals[is_done])
            outer, inner = np.append(_outward_maxima(noise)[1:], 0), np.append(0, noise[:-1])
            allowed = np.maximum(_INWARD_GROWTH * outer, _OUTWARD_GROWTH * inner)[octaves]
            if not (is_new := is_flat & ~is_done & (residuals <= allowed)).any():
                return np.asarray(is_done | is_true & (residuals <= EPSILON / 4 * scales + _TINY))
            is_done |= is_new

    def refine(self) -> PanelSeries:
        starts, ends = self._octaves[:-1], self._octaves[1:]
        peaks, noise = np.zeros((2, len(starts)))
        done: list[PanelSeries] = []
        for _ in range(_DEEPEST):
            panels = fit_panels(self.f, starts, ends, self._limits)
            octaves = self._octave_of(panels)
            np.maximum.at(peaks, octaves, panels.sizes)
            scales = np.maximum(np.append(_outward_maxima(peaks)[1:], 0)[octaves], panels.sizes)
            is_done = self._is_settled(panels, scales, noise)
            done.append(panels.take(is_done))
            if is_done.all():
                return joined(done)
            starts, ends = starts[~is_done], ends[~is_done]
            middles = starts + (ends - starts) / 2
            if sum(len(part.starts) for part in done) + 2 * len(starts) > _MOST_PANELS + len(peaks):
                raise self.refusal(
                    f"oscillates too fast for the limit of {_MOST_PANELS} panels, or is noisy,",
                    float(np.median(middles)),
                    "compute it in float64, use points that span fewer periods, or sum it directly",
                )
            starts, ends = np.append(starts, middles), np.append(middles, ends)
        raise self.rough(float(middles.max()))

    def through_zero(self, panels: PanelSeries) -> PanelSeries:
        """With one panel from 0 in place of as many as it can stand for."""
        start, end = self._limits
        ends = panels.ends[NODES[0] * panels.ends >= start]
        ends = ends[np.isin(ends, self._octaves)][-100:]
        if not len(ends):
            return panels
        wide = fit_panels(self.f, np.zeros(len(ends)), ends, (0.0, end))
        noise = np.maximum.accumulate(panels.residuals)[panels.ends.searchsorted(ends)]
        allowed = np.where(
            wide.is_flat, np.maximum(8 * wide.rounding, 2 * noise), wide.rounding / 4
        )
        is_clean = (wide.residuals <= allowed) & (noise <= 2 * wide.errors)
        # Any function is smooth to its rounding where it hardly changes.
        least = np.maximum(1e6 * wide.rounding, 1e4 * wide.residuals)
        is_telling = (np.abs(wide.series[:, 1]) > least) | (ends == end)
        for n in np.flatnonzero(is_clean & is_telling)[::-1]:
            inner, first = panels.take(panels.ends <= ends[n]), wide.take(np.array([n]))
            r = np.concatenate([inner.starts, (inner.starts + inner.ends) / 2, self.spikes])
            r = r[r <= ends[n]]
            misses = np.abs(evaluate(np.array([0, ends[n]]), first.series, r)[0] - self.f(r))
            if misses.max() <= 2 * first.errors[0]:
                return joined([first, panels.take(panels.ends > ends[n])])
        return panels


def _explained(panels: PanelSeries, scales: Floats) -> Floats:
    """The largest miss that is no sign of a spike."""
    return 8 * (panels.errors + panels.rounding) + _HARMLESS * scales + _TINY


def _with_hidden_noise(panels: PanelSeries) -> PanelSeries:
    """Below its last step, a formula that cancels is smooth but wrong. Its errors stay."""
    scales = _outward_maxima(panels.sizes)
    is_noisy = panels.residuals > _HARMLESS * scales + 8 * panels.rounding + _TINY
    noise = _outward_maxima(panels.errors * is_noisy)
    is_lost = is_noisy & (panels.errors > scales / 10)
    # Below noise that grew inwards until it was all, no digit is left.
    is_lost &= _outward_maxima(is_noisy & ~is_lost)
    noise = np.maximum(noise, 2 * scales * _outward_maxima(is_lost))
    noise[scales == 0] = panels.errors[scales > 0][-1:].sum()  # as in the tail of 1 - erf(r)
    # The steps of such noise are not independent, so they do not average out in the slope.
    gains = np.where(noise > 0, np.maximum(panels.gains, 16), panels.gains)
    return panels._replace(errors=np.maximum(panels.errors, noise), gains=gains)


def resolve(
    f: Callable[[Any], Any], a: float, b: float, *, name: str = "kernel", sign: int = 1
) -> Piecewise:
    """f on [a, b], for 0 < a < b, as closely as its rounding or its noise allows.

    It is called only within [a, b]. Messages speak of `name`, at `sign` times the distance.
    A function that no panels follow raises `UnresolvedError`.
    """
    octaves = _finite_octaves(name, f, a, b)
    resolver, start = _Resolver(name, f, octaves, sign), float(octaves[0])
    probes = Probes(start, b, share_for(f, start + 0.618 * (b - start)))
    for _ in range(_MOST_ROUNDS):  # A panel shows only its worst spike.
        panels = _with_hidden_noise(resolver.through_zero(resolver.refine()))
        edges, widths = np.append(panels.starts, b), panels.ends - panels.starts
        n = (widths / panels.ends).argmin()
        is_narrow = widths[n] < panels.ends[n] / 16
        samples = probes.samples(resolver.f, widths[n] if is_narrow else math.inf, edges[n])
        misses, places = worst_misses(edges, panels.series, panels.errors / 1.5, samples)
        spikes = places[misses > _explained(panels, _outward_maxima(panels.sizes))]
        if not len(spikes):
            errors = np.maximum(panels.errors, 1.5 * misses) + _TINY
            series = panels.series if panels.series.imag.any() else panels.series.real
            with np.errstate(over="ignore"):
                slope_errors = errors * panels.gains / widths
            return Piecewise(start, edges, series, errors, slope_errors, panels.end_gains[[0, -1]])
        resolver.spikes = np.append(resolver.spikes, spikes)
    raise resolver.rough(float(spikes[-1]))
