"""The sums for the slope of a kernel that is fitted. Errors are in the terms of `gradient`."""

import math
from dataclasses import dataclass

import numpy as np

from approximants._core.runtime.checks import Array, Floats
from approximants._core.sampling.probes import NO_PROBES, Probes
from approximants.fitting.function import absolute
from approximants.fitting.hankel.anchored_sum import Fit
from approximants.fitting.survey import Scale
from fastops.kernels import _Smooth

from .accuracy import check_fit, sample_distances, singular_scale
from .differences import Differences, Kernel, is_singular, probe
from .differentiation import differentiate
from .expansion import Expansion
from .fitted import (
    NO_TERMS,
    SideFitter,
    check_span,
    expand_smooth,
    is_resolved,
    smooth_interval,
)


class _SlopeFitter(SideFitter):
    _name = "kernel's slope"

    def __init__(self, kernel: Kernel, differences: Differences, offset: float, tol: float) -> None:
        gap, self._extent = abs(offset), abs(offset) + differences.span
        shortest = min([differences.shortest, *(d / 2 for d in differences.longest.values())])
        ranges = {s: (gap or shortest, gap + d) for s, d in differences.longest.items()}
        ranges = ranges or {int(math.copysign(1, offset)): (gap, gap)}
        self._known = known = differentiate(kernel, ranges, self._extent)
        self._is_singular = is_singular(kernel, [sign * self._extent for sign in ranges])
        values = [known.values(sign * sample_distances(*ends)) for sign, ends in ranges.items()]
        if self._is_singular:
            self._height = min(float(singular_scale(part).min()) for part in values)
        else:
            if differences.has_zero and not offset:  # as the kernel may be far narrower than a gap
                values.append(np.nan_to_num(probe(kernel, np.zeros(1)), posinf=0, neginf=0))
            self._height = max(float(np.abs(part).max()) for part in values)
        self._least_peak = self._floor = max(self._height / self._extent, 1e-275)
        super().__init__(known.slopes, differences, offset, tol, None, False)

    def _is_bounded(self, starts: list[float]) -> bool:
        return self._known.is_bounded and not self._is_singular

    def _at_zero(self, starts: list[float]) -> complex:
        return 0.0

    def _scale(self, sign: int) -> Scale:
        def scale(x: Floats, slopes: Array) -> Floats:
            d = self._offset + sign * x
            heights = singular_scale(self._known.values(d)) if self._is_singular else self._height
            floors = np.maximum(heights / self._unit / np.abs(d), 1.0)
            return np.asarray(floors * singular_scale(slopes / floors))

        return absolute if self._peak else scale

    def _marks(self, sign: int) -> Floats:
        x = self._known.marks(sign) - abs(self._offset)
        return x[(self._start < x) & (x < self._longest[sign])]

    def _probes(self, sign: int) -> Probes:
        """The search for spikes has been made, and has left narrow panels at them."""
        if not len(marks := self._marks(sign)):
            return NO_PROBES
        return Probes(
            self._start, self._longest[sign], used=lambda: [iter([marks])], is_complete=True
        )

    def _noise(self, sign: int) -> tuple[float, str]:
        longest = self._longest.get(sign, 0.0)
        x = np.zeros(int(bool(self._offset)))
        if longest:
            ends = self._start, max(longest, self._start)
            x = np.union1d(np.append(x, sample_distances(*ends)), self._marks(sign))
        d = self._offset + sign * x
        errors = self._known.errors(d) / self._unit / self._scale(sign)(x, self._scaled(sign, x))
        n = int(np.argmax(errors))
        return min(float(errors[n]), 1.0), (
            f"the rounding or the noise of the kernel's values hides its slope near {d[n]:.3g} "
            "(rewrite a formula that cancels there, or pass the derivative as a kernel)"
        )

    def expand(self) -> Expansion:
        if self._longest:
            return super().expand()
        # All pairs have one difference, and no sum is needed.
        noise, cause = self._noise(int(math.copysign(1, self._offset)))
        check_fit(Fit(NO_TERMS, noise, noise), self._tol, cause)
        return super().expand()._replace(error=noise)


@dataclass(frozen=True)
class _ScaledSlope:
    """From the right of 0. It is equal by its fields, so its fit is remembered."""

    kernel: _Smooth
    unit: float

    def __call__(self, d: Floats) -> Floats:
        return self.kernel._slopes(np.maximum(d, 1e-300)) / self.unit


def _expand_smooth_slope(kernel: _Smooth, shortest: float, span: float, tol: float) -> Expansion:
    a, b = smooth_interval(kernel, shortest, span)
    with np.errstate(all="ignore"):  # The longest difference is above b / 3.
        peak = np.abs(kernel._slopes(np.geomspace(1e-30 * b, b / 3, 700))).max()
    unit = max(float(peak), 1 / b)
    even = expand_smooth(_ScaledSlope(kernel, unit), (a, b), span, tol)
    sides = {s: terms._replace(weights=s * unit * terms.weights) for s, terms in even.sides.items()}
    return even._replace(sides=sides, diagonal=0.0, peak=unit, approximant=None)


def expand_slope(kernel: Kernel, differences: Differences, offset: float, tol: float) -> Expansion:
    """As `expand_function`, for the derivative of the kernel."""
    span = differences.span
    if not (span or offset):
        return Expansion({}, 0.0, 0.0, 0.0, 1.0, None)
    if isinstance(kernel, _Smooth) and not offset:
        check_span(span)
        shortest = min(differences.shortest, span / 2)
        is_bounded = differentiate(kernel, {}, span).is_bounded
        if is_bounded and (kernel.is_analytic or is_resolved(shortest, span)):
            return _expand_smooth_slope(kernel, shortest, span, tol)
    with np.errstate(all="ignore"):
        return _SlopeFitter(kernel, differences, offset, tol).expand()
