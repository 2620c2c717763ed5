"""Measuring a sum against its kernel, and refusing one that misses `tol`."""

import contextlib
import math
from collections.abc import Callable

import numpy as np

from approximants import AccuracyError, ExpSum
from approximants._core.runtime.checks import Array, Floats
from approximants.fitting.function import absolute, within_reach
from approximants.fitting.hankel.anchored_sum import AnchoredSum, Fit, Target
from approximants.fitting.hankel.search import GOLDEN

from .expansion import FIT_SHARE, ROUNDING


def singular_scale(values: Array) -> Floats:
    """At most max(1, |values|), also where they pass through 0 between two of them."""
    sizes = np.maximum(np.abs(values), 1.0)
    phases = values / sizes
    sizes[..., 1:][(phases[..., 1:] * phases[..., :-1].conj()).real < 0.5] = 1.0
    backwards = np.minimum.accumulate(sizes[..., ::-1], axis=-1)[..., ::-1]
    return np.maximum(np.minimum.accumulate(sizes, axis=-1), backwards)


def sample_distances(shortest: float, span: float) -> Floats:
    """Enough distances to meet every scale and every ripple of a kernel."""
    graded = np.geomspace(shortest, span, int(60 * (math.log(span) - math.log(shortest))) + 2)
    return np.unique(
        np.append(graded, shortest + (span - shortest) * (np.arange(8000) * GOLDEN % 1))
    )


def measure_on(
    kernel: Callable[[Floats], Array],
    terms: AnchoredSum,
    d: Floats,
    is_singular: bool,
    unit: float = 1.0,
) -> Fit:
    """For a sum in the distance, and a kernel that peaks at `unit` unless it is singular."""
    values = kernel(d)
    scales = unit * (singular_scale(values / unit) if is_singular else absolute(d, values))
    fit = Target(d, values, scales, (0, 0), ROUNDING).measure(terms)
    return fit._replace(error=1.05 * fit.error)


def check_fit(fit: Fit, tol: float, why: str, margin: float = 1.0) -> None:
    if not fit.error <= FIT_SHARE * tol:
        least = within_reach(fit._replace(error=margin * fit.error / FIT_SHARE))
        raise AccuracyError(
            f"tol={tol:g} cannot be reached, because {why}; "
            + (
                f"the least is {least:g}"
                if least <= 0.1
                else "split the kernel, or sum it directly"
            )
        )


def as_approximant(
    terms: AnchoredSum, start: float, interval: tuple[float, float]
) -> ExpSum | None:
    """The sum as the user sees it, or None if its weights would overflow float64."""
    with contextlib.suppress(AccuracyError):
        return terms.as_sum(start)._with_facts(interval=interval)
    return None
