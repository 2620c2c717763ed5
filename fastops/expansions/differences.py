"""Which differences of a target and a source occur, and what a kernel does as they tend to 0."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array, Floats, call_on_points

Kernel = Callable[[Any], Any]

_LADDER = 4.0 ** -np.arange(100)


@dataclass(frozen=True)
class Differences:
    """All values of target - source, for points that lie at the distinct, ascending positions x."""

    x: Floats
    # The indices in x of the sources and of the targets, ascending. By default each point is both.
    indices: tuple[Array, Array] | None = None
    is_sample: bool = False  # whether there are more points than these

    @functools.cached_property
    def masks(self) -> Array:
        """Which positions have a source, and which have a target."""
        masks = np.full((2, len(self.x)), self.indices is None)
        for mask, indices in zip(masks, self.indices or (), strict=False):
            mask[indices] = True
        return masks

    @property
    def span(self) -> float:
        return float(self.x[-1]) - float(self.x[0])

    @property
    def shortest(self) -> float:
        """The least distance above 0; infinite if there is none."""
        gaps = np.diff(self.x)
        if self.indices:
            is_source, is_target = self.masks
            gaps = gaps[(is_source[:-1] & is_target[1:]) | (is_target[:-1] & is_source[1:])]
        return float(gaps.min(initial=np.inf))

    @property
    def longest(self) -> dict[int, float]:
        """The largest distance, for each sign of target - source that occurs."""
        ends = [indices[[0, -1]] for indices in self.indices] if self.indices else [[0, -1]] * 2
        (first, last), (lowest, highest) = self.x[np.array(ends)].tolist()
        return {sign: d for sign, d in ((1, highest - first), (-1, last - lowest)) if d > 0}

    @property
    def has_zero(self) -> bool:
        return not self.indices or bool((self.masks[0] & self.masks[1]).any())


def facing_ends(sources: Floats, targets: Floats | None) -> tuple[float, float]:
    """The closest source and target, if their ranges lie apart; or else two zeros."""
    if targets is not None:
        if (source := sources.max()) < (target := targets.min()):
            return float(source), float(target)
        if (source := sources.min()) > (target := targets.max()):
            return float(source), float(target)
    return 0.0, 0.0


def probe(kernel: Kernel, d: Floats) -> Array:
    """NaN where the kernel fails, as it may at differences that do not occur."""
    try:
        with np.errstate(all="ignore"):
            return call_on_points("kernel", kernel, d)
    except (ArithmeticError, ValueError):
        if not 1 < len(d) <= len(_LADDER):
            return np.full(len(d), np.nan)
    return np.concatenate([probe(kernel, point) for point in d[:, None]])


def _descent(kernel: Kernel, start: float) -> Array:
    """The kernel at ever shorter distances, from where it is first finite until it overflows."""
    values = probe(kernel, start * _LADDER)
    values = values[np.isfinite(values).argmax() :]
    return values[: np.append(np.isfinite(values), False).argmin()]


def is_singular(kernel: Kernel, starts: list[float]) -> bool:
    """Whether the kernel keeps growing on the way to 0 from any of these differences."""
    tails = (np.abs(_descent(kernel, start)[-9:]) for start in starts)
    return any(
        len(tail) > 2 and (np.diff(tail) > 0).all() and tail[-1] > 1.02 * tail[0] for tail in tails
    )


def value_at_zero(kernel: Kernel, starts: list[float], tol: float) -> complex:
    """The kernel at 0 if that is finite; else 0 if it is singular; else its limit."""
    value = complex(probe(kernel, np.zeros(1))[0])
    if np.isfinite(value):
        return value
    if is_singular(kernel, starts):
        return 0.0
    limits = []
    for start in starts:  # It may only have lost its limit, as sin(d) / d has.
        values = _descent(kernel, start)
        steps = np.abs(np.diff(values)) / np.abs(values).max(initial=1e-300)
        # A formula that cancels settles first, and then turns to noise.
        is_still = np.convolve(steps, np.ones(3)) < 1e-4 if len(steps) > 8 else np.zeros(1, bool)
        settled = int((is_still[:-1] < is_still[1:]).argmax())
        if not (
            len(steps) > 8
            and (steps[settled + 1 :] < 1e-4).all()
            and steps[-4:].max() < max(tol / 20, 1e-15)
        ):
            raise ValueError(
                f"kernel(0) is {value.real}, and no limit there can be told from rounding; define "
                "it, as in np.where(d == 0, value, ...)"
            )
        limits.append(values[-1])
    return complex(np.mean(limits))
