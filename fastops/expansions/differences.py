"""Which differences of a target and a source occur, and what a kernel does as they tend to 0."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from approximants._core.runtime.checks import Array, Floats, call_on_points
from fastops.kernel_sums.line.sweeps.nodes import Nodes

_LADDER = 4.0 ** -np.arange(100)


class Differences(NamedTuple):
    shortest: float  # but for 0; infinite if there is none
    longest: dict[int, float]  # for each sign that occurs
    has_zero: bool


def find_differences(nodes: Nodes) -> Differences:
    x, gaps = nodes.x[: nodes.size], np.diff(nodes.x[: nodes.size])
    if nodes.sources is nodes.targets:
        longest = dict.fromkeys((1, -1) if len(gaps) else (), float(x[-1]) - float(x[0]))
        return Differences(float(gaps.min(initial=np.inf)), longest, True)
    is_source, is_target = np.zeros((2, nodes.size), bool)
    is_source[nodes.sources.nodes] = is_target[nodes.targets.nodes] = True
    is_pair = (is_source[:-1] & is_target[1:]) | (is_target[:-1] & is_source[1:])
    (first, last), (lowest, highest) = (x[has][[0, -1]].tolist() for has in (is_source, is_target))
    longest = {sign: d for sign, d in ((1, highest - first), (-1, last - lowest)) if d > 0}
    return Differences(
        float(gaps[is_pair].min(initial=np.inf)), longest, bool((is_source & is_target).any())
    )


def probe(kernel: Callable[[Any], Any], d: Floats) -> Array:
    """NaN where the kernel fails, as it may at differences that do not occur."""
    try:
        with np.errstate(all="ignore"):
            return call_on_points("kernel", kernel, d)
    except (ArithmeticError, ValueError):
        if not 1 < len(d) <= len(_LADDER):
            return np.full(len(d), np.nan)
    return np.concatenate([probe(kernel, point) for point in d[:, None]])


def _descent(kernel: Callable[[Any], Any], start: float) -> Array:
    """The kernel at ever shorter distances, from where it is first finite until it overflows."""
    values = probe(kernel, start * _LADDER)
    values = values[np.isfinite(values).argmax() :]
    return values[: np.append(np.isfinite(values), False).argmin()]


def is_singular(kernel: Callable[[Any], Any], starts: list[float]) -> bool:
    tails = (np.abs(_descent(kernel, start)[-9:]) for start in starts)
    return any(
        len(tail) > 2 and (np.diff(tail) > 0).all() and tail[-1] > 1.02 * tail[0] for tail in tails
    )


def value_at_zero(kernel: Callable[[Any], Any], starts: list[float], tol: float) -> complex:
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
