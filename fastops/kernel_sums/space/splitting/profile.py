"""`Profile`: a real function of the distance, and the size that its errors are measured by."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array, Floats
from fastops.expansions.accuracy import sample_distances, singular_scale
from fastops.expansions.differentiation import has_steep_start
from fastops.expansions.piecewise import Piecewise
from fastops.kernels import _Listed, _Logarithm, _PowerLaw, _Yukawa

_TINY, _HUGE = 1e-275, 1e300


@dataclass(frozen=True)
class Profile:
    """The real or the imaginary part of a kernel, or of its slope, at the distances that occur.

    It is a key to all tables. They hold for any points whose distances lie in that range.
    """

    function: _Listed | Piecewise
    gap: float  # 0 unless the targets lie apart from the sources
    shortest: float  # No pair is closer, except at 0.
    span: float  # No pair is further apart.
    least_span: float  # The span of the points themselves is no less.
    is_singular: bool
    diagonal: complex = 0.0  # the value at r = 0
    is_imaginary: bool = False
    is_slope: bool = False
    plateau: float = math.inf  # From this distance on, `scale` falls no further.
    tail: complex = 0.0  # for a periodic sum, from `tail_integral`

    def _whole(self, r: Floats, is_slope: bool) -> Array:
        with np.errstate(all="ignore"):
            if isinstance(self.function, Piecewise):
                return self.function.slopes(r) if is_slope else self.function(r)
            return self.function._slopes(r) if is_slope else self.function._values(r)

    @property
    def is_complex(self) -> bool:
        return bool(self.diagonal.imag) or getattr(self.function, "is_complex", False)

    def up_to(self, span: float) -> "Profile":
        """For points that span exactly this much."""
        return replace(self, span=span, least_span=span)

    def dies_beyond_gap(self, tol: float) -> bool:
        """Far out in its tail, a kernel can fall from the gap on faster than waves can follow."""
        end = np.array(self.span)
        return bool(self.gap and abs(self(end)) < tol * self.scale(end))

    def part(self, values: Any) -> Any:
        return np.imag(values) if self.is_imaginary else np.real(values)

    def __call__(self, r: Floats, unit: float = 1.0) -> Floats:
        """Its values, less the `offset` of a unit of length."""
        return self.part(self._whole(r / unit if self._is_logarithm else r, self.is_slope))

    @property
    def _is_logarithm(self) -> bool:
        return isinstance(self.function, _Logarithm) and not self.is_slope

    def offset(self, unit: float) -> float:
        """A logarithm is the same on each level but for this constant, which would cost digits."""
        return math.log(unit) if self._is_logarithm else 0.0

    def slopes(self, r: Floats) -> Floats:
        """Those of the kernel, whether or not `is_slope`."""
        return self.part(self._whole(r, True))

    def noise(self, r: Floats) -> Floats:
        """How far a caller's function may be from the values here."""
        if not isinstance(self.function, Piecewise):
            return np.zeros(r.shape)
        return self.function.slope_errors(r) if self.is_slope else self.function.errors(r)

    @property
    def breaks(self) -> Floats:
        """Between these distances, and within an octave, a short polynomial follows it."""
        return self.function.edges if isinstance(self.function, Piecewise) else np.zeros(1)

    def ladder(self) -> Floats:
        """Distances over the whole range, on which its size and its noise show."""
        count = int(4 * math.log2(self.span / self.shortest)) + 2
        breaks = self.breaks[(self.shortest < self.breaks) & (self.breaks < self.span)]
        return np.union1d(np.geomspace(self.shortest, self.span, count), breaks)

    def worst_noise(self) -> float:
        """In the terms of tol."""
        if not isinstance(self.function, Piecewise):
            return 0.0
        return float((self.noise(r := self.ladder()) / self.scale(r)).max())

    def details(self, a: float, b: float) -> Floats:
        """Distances from a to b that no narrow feature can hide between."""
        edges = self.breaks
        is_narrow = (edges[1:] > a) & (edges[:-1] < b) & (edges[1:] < 1.2 * edges[:-1])
        r = (edges[:-1, None] + np.diff(edges)[:, None] * np.linspace(0, 1, 24))[is_narrow].ravel()
        return r[(a < r) & (r < b)]

    @functools.lru_cache(maxsize=64)  # noqa: B019 (Equal profiles share it.)
    def _envelope(self) -> tuple[Floats, Floats]:
        """The logarithms of distances and of `scale` there, for a kernel that is no power law."""
        start, end = self.shortest, max(min(self.span, 2 * self.plateau), self.shortest)
        graded = np.geomspace(start, end, int(4 * math.log2(end / start)) + 2)
        r = np.union1d(graded, sample_distances(max(start, end / 1e3), end)[::8])
        r = np.union1d(r, np.append(self.details(start, end), np.clip(self.least_span, start, end)))
        for _ in range(
            6 * (self.is_singular and isinstance(self.function, Piecewise))
        ):  # It may just touch 0 between two of them.
            n = int(np.abs(self._whole(r, False)).argmin())
            r = np.union1d(r, np.linspace(r[max(n - 1, 0)], r[min(n + 1, len(r) - 1)], 33))
        values = np.nan_to_num(self._whole(r, False), posinf=_HUGE, neginf=-_HUGE)
        occurs = r <= max(self.least_span, start)
        peak = max(np.abs(values[occurs]).max(), 0.0 if self.gap else abs(self.diagonal), _TINY)
        scales = singular_scale(values) if self.is_singular else np.full(len(r), peak)
        if self.is_slope:
            slopes = np.minimum(np.abs(np.nan_to_num(self._whole(r, True))), _HUGE)
            if self.is_singular or (not self.gap and has_steep_start(self.function)):
                scales = np.maximum(slopes, scales / np.maximum(r, scales / _HUGE))
            else:
                scales = np.full(
                    len(r), max(slopes[occurs].max(), peak / min(self.span, 2 * self.plateau))
                )
        # Each takes the next one's, so that an interpolation between two is never too large.
        return np.log(r), np.log(np.minimum.accumulate(np.append(scales[1:], scales[-1])))

    @property
    def own_scale(self) -> float:
        """`scale` for a pair at the distance 0."""
        is_relative = isinstance(self.function, _PowerLaw | _Yukawa) or self.is_slope
        if self.plateau < math.inf:
            return float(self.scale(np.array(self.span)))
        lowest, highest = self.scale(np.array([self.span, 0.0]))
        return float(lowest if lowest == highest and not self.is_singular else not is_relative)

    def scale(self, r: Floats) -> Floats:
        """What `tol` multiplies, for a pair at the distance r. It never rises with r."""
        r, function = np.clip(r, self.shortest, self.plateau), self.function
        factor = 1.0
        if isinstance(function, _PowerLaw):
            power, factor = function.alpha + self.is_slope, function.alpha**self.is_slope
        elif isinstance(function, _Yukawa):
            power = 1.0 + self.is_slope
        elif isinstance(function, _Logarithm) and self.is_slope:
            power = 1.0
        else:
            return np.exp(np.interp(np.log(r), *self._envelope()))
        with np.errstate(over="ignore"):
            return np.minimum(factor * r**-power, _HUGE)
