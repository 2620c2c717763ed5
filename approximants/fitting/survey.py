"""Points that resolve a function: it is cut into panels until it is a polynomial on each."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.sampling.panels import Function, Panels
from approximants._core.sampling.probes import Probes

from .hankel.search import GOLDEN

Scale = Callable[[Floats, Array], Floats]  # from points and values to what errors are relative to

_FIRST_PANELS, _MOST_PANELS, _DEEPEST = 256, 2**15, 20
_MOST_POINTS = 2**20
_MOST_SPIKES, _MOST_ROUNDS, _SPIKE_PANELS = 16, 3, 128
_LADDER = np.outer([-1, 1], 4.0 ** -np.arange(9)).ravel()
MARGIN = 100  # by which a panel is resolved better than `tol`
MAX_HALVINGS = 100  # of the interval, to its finest scale


class Mesh(NamedTuple):
    marks: Floats  # the edges of the panels
    narrowest: float  # the least width to which a panel had to be halved
    place: float  # of that panel
    trouble: float | None  # a place that was not resolved
    breaks: tuple[float, ...] = ()  # the edges of panels that the last halving left unresolved


class FunctionSurvey(NamedTuple):
    """Points that resolve a function, its values there, and what the panels show of its shape."""

    x: Floats
    values: Array
    ends: tuple[float, float]  # the widths at which a panel at each end is resolved
    mesh: Mesh
    spike: float | None = None  # the place of the largest spike that only the probes have found

    @property
    def trouble(self) -> float | None:
        return self.mesh.trouble

    @property
    def is_noisy(self) -> bool:
        """Noise is not resolved by any number of panels."""
        return len(self.mesh.marks) > _MOST_PANELS / 2

    @property
    def sharpest(self) -> float | None:
        """The place of the finest detail, if that is a lone feature away from the ends."""
        marks, width, place, *_ = self.mesh
        is_inside = np.minimum(marks[1:] - marks[0], marks[-1] - marks[:-1]) > 30 * width
        is_fine = is_inside & (np.diff(marks) < 3 * width)
        is_lone = is_fine.sum() < _SPIKE_PANELS and is_fine[np.searchsorted(marks[1:-1], place)]
        return place if is_lone and not self.is_noisy else None


def _is_resolved(f: Function, starts: Floats, ends: Floats, scale: Scale, tol: float) -> Array:
    panels = Panels(f, starts, ends)
    scales = scale(panels.x, panels.values).min(axis=1)
    return panels.tails <= tol / MARGIN * scales + panels.rounding


def _refined(f: Function, mesh: Mesh, scale: Scale, tol: float, most: int = _MOST_PANELS) -> Mesh:
    marks, narrowest, place, trouble, breaks = mesh
    starts, ends = marks[:-1], marks[1:]
    for depth in range(_DEEPEST + 1):
        is_coarse = ~_is_resolved(f, starts, ends, scale, tol)
        starts, ends = starts[is_coarse], ends[is_coarse]
        middles = starts + (ends - starts) / 2
        if not len(starts):
            break
        n = (ends - starts).argmin()
        narrowest, place = min((narrowest, place), (float(ends[n] - starts[n]) / 2, middles[n]))
        if depth == _DEEPEST or len(marks) + len(starts) > most:
            others = middles[(starts != trouble) & (ends != trouble)]  # than at an unresolved end
            trouble = float(others[0]) if 0 < len(others) < 20 else trouble
            breaks += (*starts, *ends) if depth == _DEEPEST else ()
            break
        marks = np.append(marks, middles)
        starts, ends = np.append(starts, middles), np.append(middles, ends)
    return Mesh(np.unique(marks), narrowest, float(place), trouble, breaks)


def _points(mesh: Mesh) -> Floats:
    """They are uneven, so that no oscillation can hide between them.

    A spike at one point of an edge spoils both its panels, which hides it from the probes.
    """
    marks = mesh.marks
    (a, b), each = marks[[0, -1]], min(_MOST_POINTS // len(marks), 40)
    places = np.arange(each * (len(marks) - 1))
    x = np.interp((places + places * GOLDEN % 1 * 0.7) / each, np.arange(len(marks)), marks)
    nearest = [
        end + sign * np.spacing(abs(end)) * np.arange(130) for end, sign in ((a, 1), (b, -1)) if end
    ]
    return np.unique(np.clip(np.concatenate([x, [b, *mesh.breaks], *nearest]), a, b))


def survey(f: Function, a: float, b: float, scale: Scale, tol: float) -> FunctionSurvey:
    """Panels that halve towards both ends see a feature there however narrow it is."""
    length, trouble = b - a, None
    edges, widths = [np.linspace(a, b, _FIRST_PANELS + 1)], []
    for end, sign in (a, 1), (b, -1):
        halves = length / 2.0 ** np.arange(1, MAX_HALVINGS + 1)
        halves = halves[halves > 64 * EPSILON * abs(end)]
        is_resolved = _is_resolved(f, np.full(len(halves), end), end + sign * halves, scale, tol)
        depth = int(np.flatnonzero(np.append(True, ~is_resolved))[-1])
        trouble = end if depth == len(halves) > 0 else trouble
        widths.append(length / 2.0 ** (depth + 1))
        edges.append(end + sign * halves[: depth + 8])
    mesh = _refined(f, Mesh(np.unique(np.concatenate(edges)), length, a, trouble), scale, tol)
    x = _points(mesh)
    return FunctionSurvey(x, f(x), (widths[0], widths[1]), mesh)


def _close_look(
    f: Function, start: float, end: float, place: float, scale: Scale, tol: float
) -> Iterator[tuple[Floats, Array]]:
    """A probe may have met only the foot of a smooth spike: these points show its top.

    There are none for noise, which grows without end towards the point where a formula cancels.
    """
    marks = np.unique(np.clip(place + (end - start) * _LADDER, start, end))
    with contextlib.suppress(ArithmeticError, ValueError):
        mesh = _refined(f, Mesh(marks, end - start, place, None), scale, tol, 2 * _SPIKE_PANELS)
        if mesh.trouble is None and len(mesh.marks) < _SPIKE_PANELS:
            yield (x := _points(mesh)), f(x)


def _largest(sizes: Floats, among: Array) -> Array:
    picks = np.flatnonzero(among)
    return picks[np.argsort(-sizes[picks], kind="stable")[:_MOST_SPIKES]]


def _strays(
    f: Function, found: FunctionSurvey, scale: Scale, tol: float, probes: Probes
) -> tuple[Floats, Floats]:
    """The places where f leaves the polynomials of its panels, and the worst that exceed `tol`."""
    (marks, width, place, *_), (left, right) = found.mesh, found.ends
    panels = Panels(f, marks[:-1], marks[1:])
    narrowest = min((left, marks[0]), (right, marks[-1]), (width, place))
    samples = itertools.chain([(found.x, found.values)], probes.samples(f, *narrowest))
    misses, places = panels.compare(samples)
    scales = scale(panels.x, panels.values).min(axis=1)
    misses[misses < EPSILON * (np.abs(panels.values).max(axis=1) / scales).max() * scales] = 0
    noise = 1000 * panels.tails  # What is noise to its panel is measured, but not followed up.
    for n in _largest(misses / scales, (noise < misses) & (misses <= tol * scales)):
        worst, at = panels.compare(_close_look(f, marks[n], marks[n + 1], places[n], scale, tol))
        misses[n], places[n] = max((misses[n], places[n]), (worst[n], at[n]))
    spikes = _largest(misses / scales, misses > np.maximum(noise, tol * scales))
    return places[misses > 0], places[spikes]


def probed(
    f: Function, found: FunctionSurvey, scale: Scale, tol: float, probes: Probes
) -> FunctionSurvey:
    """The survey with the probes at which f leaves its panels, and with panels for each spike.

    It is the same survey if there are none, so the probes cost a smooth function only time.
    """
    strays = np.empty(0)
    for _ in range(_MOST_ROUNDS):  # A panel shows only its worst spike.
        more, spikes = _strays(f, found, scale, tol, probes)
        strays = np.append(strays, more)
        if not len(spikes):
            break
        mesh = found.mesh._replace(marks=np.union1d(found.mesh.marks, spikes))
        spike = float(spikes[0]) if found.spike is None else found.spike
        found = found._replace(mesh=_refined(f, mesh, scale, tol), spike=spike)
    if not len(strays):
        return found
    x = np.union1d(_points(found.mesh), strays)
    return found._replace(x=x, values=f(x))
