"""The energies that states occupy, with a bound on what lies outside.

The filter (A - c) / (A - c - i g) costs one solve. At a distance u from the centre c, its size is
s(u) = u / sqrt(u**2 + g**2), which rises with u. So after any number of filters,

    norm(part of the state beyond a radius R) <= norm(filtered state) / prod(s(R)).

That needs no lower bound on the spectrum, and it suits a fast packet as well as a slow one.
"""

import math
from typing import NamedTuple

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array
from fastops.matrices.forms.hermitian import Explicit
from fastops.matrices.forms.lanczos import Interval
from fastops.matrices.forms.pencil import Pencil, intersect
from fastops.matrices.solvers.shifted import ShiftedSolver

_MAX_FILTERS = 60
TYPICAL_FILTERS = 10


class Window(NamedTuple):
    energies: Interval
    outside: float  # a bound on the norm of the rest, relative to each state


class Occupation(NamedTuple):
    centre: float
    spread: float  # the root mean square of the energies about the centre, for the worst state

    def radius(self, duration: float) -> float:
        """Of the narrowest window that can be hoped for, or that would be of any use."""
        return max(8 * self.spread, 6 / duration, 1e3 * EPSILON * abs(self.centre))

    def guess(self, duration: float, bounds: Interval) -> Interval:
        radius = self.radius(duration)
        return intersect((self.centre - radius, self.centre + radius), bounds)


def _occupation(pencil: Pencil, states: Array) -> Occupation:
    images = pencil.matrix.product(states)
    means = np.einsum("ij,ij->i", states.conj(), images).real
    centre = float(means.min() + means.max()) / 2
    return Occupation(centre, float(pencil.norms(pencil.unweigh(images) - centre * states).max()))


def measure_occupation(pencil: Pencil, states: Array, duration: float, budget: float) -> Occupation:
    """For states of norm 1. It only guides the search."""
    whole = _occupation(pencil, states)
    if whole.spread * duration < 10:
        return whole
    # A negligible tail inside a high wall can make up all of the spread.
    counts = np.abs(states) * np.sqrt(pencil.weights) > budget / 8
    return min(whole, _occupation(pencil, states * counts), key=lambda found: found.spread)


def find_window(
    solver: ShiftedSolver,
    states: Array,
    occupation: Occupation,
    duration: float,
    budget: float,
    widest: float,
    max_bytes: float,
) -> Window | None:
    """A window that leaves out at most `budget` of states of norm 1, up to the `widest` radius."""
    pencil, centre, hoped = solver.pencil, occupation.centre, occupation.radius(duration)
    # A filter that is wider than the window shrinks the state fast, and costs the bound little.
    width, radii = min(3 * hoped, widest), np.geomspace(min(hoped, widest) / 8, widest, 400)
    passed, rounding = np.ones(len(radii)), np.zeros(len(radii))
    size, factors, found = 1.0, None, None
    batch = solver.overlap if solver.overlap * solver.factor_bytes <= max_bytes else 1
    for _ in range(_MAX_FILTERS // batch):
        gains = np.full(batch, 1j * width)
        if factors is None and (
            width > widest or (factors := solver.factorise(centre + gains, max_bytes)) is None
        ):
            break
        # An error in a state that has already shrunk counts for less.
        accuracy = min(budget / (8 * batch * math.sqrt(size)), 1e-3)
        states = factors.cascade(states, gains, 1, accuracy)
        passed *= (radii / np.hypot(radii, width)) ** batch
        noise = (2 + abs(centre) / width) * pencil.sensitivity
        noise += 0 if isinstance(pencil.matrix, Explicit) else pencil.stiffness / width
        rounding += batch * (accuracy + EPSILON * noise + pencil.skew / width) * size / passed
        before, size = size, float(pencil.norms(states).max())
        outside = size / passed + rounding
        least = int(np.argmax(outside <= budget))
        is_met = outside[least] <= budget
        gain = (math.inf if found is None else found[0]) - radii[least]
        if is_met and gain > 0:
            found = radii[least], outside[least]
        # Each factor covers pi / duration of radius. Stop when more filters would not save one.
        if found is not None and not (
            is_met and min(gain, found[0] / 4) * duration > batch * math.pi
        ):
            break
        if size < 1e-100 or rounding[-1] > budget:
            break
        ratio = min((size / before) ** (1 / batch), 0.999)
        if not is_met and ratio > 0.6:  # What is left lies at about this distance.
            width, factors = 3 * width * ratio / math.sqrt(1 - ratio**2), None
    if found is None:
        return None
    radius, missed = map(float, found)
    return Window(intersect((centre - radius, centre + radius), pencil.bounds), missed)
