"""What a fitted kernel hands to the sweep, and how its error is measured."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from approximants import AccuracyError, ExpSum
from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants.fitting.function import absolute, within_reach
from approximants.fitting.hankel.anchored_sum import AnchoredSum, Fit, Target
from approximants.fitting.hankel.search import GOLDEN
from fastops.kernel_sums.line.bounded import ROUNDINGS
from fastops.kernel_sums.line.sweeps.line_terms import line_terms
from fastops.kernel_sums.line.sweeps.nodes import Nodes
from fastops.kernel_sums.line.sweeps.strip_sweep import Budget, strip_sweeps
from fastops.kernel_sums.line.sweeps.sweep import Sweep

FIT_SHARE = 0.85  # of tol, with the rounding; the series of the sweep get the rest
ROUNDING = ROUNDINGS * EPSILON


class Expansion(NamedTuple):
    """Errors are in the terms of `tol`: over `unit`, or over max(1, |kernel|) if that is None."""

    sides: list[tuple[int, AnchoredSum]]  # as `line_terms` takes them
    diagonal: complex
    gap: float
    fit: Fit  # of the worse side
    unit: float | None
    approximant: ExpSum | None
    is_strict: bool = False  # whether terms are far larger at some distances than at any that occur
    is_complex: bool = False

    def plan(self, nodes: Nodes, tol: float) -> tuple[list[tuple[Sweep, bool]], float]:
        rest, least = (1 - FIT_SHARE) * tol, self.unit or 1.0
        count = 1 + sum(len(terms.rates) for _, terms in self.sides)
        budget = Budget(
            rest / 8 / max(self.fit.noise / ROUNDING, 1), negligible=rest * least / (8 * count)
        )
        if self.unit is None or self.is_strict:
            error = min(budget.error, 2 * EPSILON)
            budget = budget._replace(error=error, own_weight=rest * least / (64 * EPSILON))
        parts = line_terms(self.sides, self.diagonal, self.gap)
        return strip_sweeps(parts, nodes, budget), min(self.fit.error + rest, tol)


def singular_scale(values: Array) -> Floats:
    """At most max(1, |values|), also where they pass through 0 between two of them."""
    sizes = np.maximum(np.abs(values), 1.0)
    phases = values / sizes
    sizes[..., 1:][(phases[..., 1:] * phases[..., :-1].conj()).real < 0.5] = 1.0
    backwards = np.minimum.accumulate(sizes[..., ::-1], axis=-1)[..., ::-1]
    return np.maximum(np.minimum.accumulate(sizes, axis=-1), backwards)


def distances(shortest: float, span: float) -> Floats:
    """Many, to see every scale and every ripple at some of them."""
    graded = np.geomspace(shortest, span, int(60 * (math.log(span) - math.log(shortest))) + 2)
    return np.unique(
        np.append(graded, shortest + (span - shortest) * (np.arange(8000) * GOLDEN % 1))
    )


def measure_on(
    kernel: Callable[[Floats], Array], terms: AnchoredSum, d: Floats, is_singular: bool
) -> Fit:
    """For a sum in the distance, and a kernel that peaks at 1 unless it is singular."""
    values = kernel(d)
    scales = singular_scale(values) if is_singular else absolute(values)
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


def describe(terms: AnchoredSum, start: float, interval: tuple[float, float]) -> ExpSum | None:
    with contextlib.suppress(AccuracyError):
        return terms.as_sum(start)._with_facts(interval=interval)
    return None
