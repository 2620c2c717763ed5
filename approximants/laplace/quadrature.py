"""The Laplace transform by the double-exponential rule (37).

All points of a contour share one rule. Its errors are then those of a nearby function, which the
interpolation amplifies far less than it would noise.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_mat, arb, ctx

from approximants._core.runtime.checks import Array, Floats

from .target import HalfLineFunction, Transform

_COARSEST, _FINEST = 2, 9  # The step is 2**-level.
_MOST_NODES = 6000  # of a rule, without those whose weights underflow


class QuadratureRule(NamedTuple):
    x: Floats
    masses: Floats
    nodes: Array  # `x` and `masses` again, as FLINT's balls
    weights: Array


class Quadrature:
    def __init__(self, f: HalfLineFunction) -> None:
        self._f = f
        self._nodes: dict[float, tuple[Any, Any]] = {}
        self._rules: dict[int, QuadratureRule] = {}
        self._start = -math.log(f.digits * math.log(10))
        self._end = (f.last_octave(f.mass * 10.0**-f.digits) + 1) * math.log(2) - math.log(f.scale)

    def _node(self, u: float) -> tuple[Any, Any]:
        if u not in self._nodes:
            f, fall = self._f, arb(-u).exp()
            x = (f.scale * (u - fall).exp()).mid()
            self._nodes[u] = x, (x * (1 + fall) * f.call(x, f.digits).real).mid()
        return self._nodes[u]

    def _rule(self, level: int) -> QuadratureRule:
        if level not in self._rules:
            step = 2.0**-level
            places = step * np.arange(math.floor(self._start / step), (self._end + 0.6) / step)
            nodes, weights = np.array([self._node(u) for u in places.tolist()], object).T
            is_kept = weights.astype(float) != 0
            nodes, weights = nodes[is_kept], weights[is_kept] * step
            self._rules[level] = QuadratureRule(
                nodes.astype(float), weights.astype(float), nodes, weights
            )
        return self._rules[level]

    def choose(self, corner: complex, count: int, error: float) -> QuadratureRule:
        """One with this relative error, if any has. Below float64, its errors are extrapolated."""
        points = corner * np.array([0, 1 / count, 0.1, 0.3, 0.6, 0.83, 1])

        def sums(level: int) -> Array:
            rule = self._rule(level)
            return np.exp(-np.outer(points, rule.x)) @ rule.masses / self._f.mass

        before, miss = sums(_COARSEST), 1.0
        for level in range(_COARSEST + 1, _FINEST + 1):
            if miss > 1e-11:
                after = sums(level)
                change = float(np.abs(after - before).max())
                before, miss, last = after, change, miss
                estimate = miss * min(miss / last, 1) ** 0.8 if miss > 1e-14 else 1e-25
            else:
                estimate **= 1.8
            if estimate <= error or 2 * len(self._rule(level).x) > _MOST_NODES:
                break
        return self._rule(level)


def check_transform(f: HalfLineFunction, transform: Transform) -> None:
    """Roughly, at one point, to catch a forgotten factor."""
    rules, z = map(Quadrature(f)._rule, (4, 5)), 1 / f.scale
    rough, fine = (rule.masses * np.exp(-z * rule.x) for rule in rules)
    given = float(transform(acb(z), 30).real)
    if abs(given - fine.sum()) > 0.05 * np.abs(fine).sum() + 5 * abs(fine.sum() - rough.sum()):
        raise ValueError(
            f"transform({z:g}) is {given:.6g}, but the Laplace transform of f is about "
            f"{fine.sum():.3g} there; correct it, or leave it out"
        )


def at_point(rule: QuadratureRule, z: float) -> Any:
    if not z:
        return acb(rule.weights.sum()).mid()
    return acb(sum(w * (x * -z).exp() for x, w in zip(rule.nodes, rule.weights, strict=True))).mid()


def along_ray(rule: QuadratureRule, first: Any, step: Any, count: int) -> list[Any]:
    """At first + j * step, where step is first or twice that. Powers make it a matrix product."""
    is_alive = rule.x * float(first.real) < ctx.prec * math.log(2)
    lead = np.array([(-first * x).exp() for x in rule.nodes[is_alive]], object)
    ratio, width = lead if first == step else lead * lead, math.isqrt(count - 1) + 1
    powers = list(itertools.accumulate([ratio] * width, np.multiply))
    leaps = [lead * rule.weights[is_alive], *[powers[-1]] * ((count - 1) // width)]
    rows = acb_mat([row.tolist() for row in itertools.accumulate(leaps, np.multiply)])
    columns = acb_mat([[1] * len(lead), *(row.tolist() for row in powers[:-1])])
    return [value.mid() for value in (rows * columns.transpose()).entries()[:count]]
