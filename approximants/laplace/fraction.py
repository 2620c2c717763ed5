"""The continued fraction of section 2, and its partial fractions. All runs inside `precision`.

Only the midpoints of FLINT's balls are used.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_poly, arb, arb_poly, ctx

from approximants._core.arithmetic.balls import find_roots
from approximants._core.runtime.checks import Array

Series = list[Any]  # in 1 / z


class BreakdownError(Exception):
    """These parameters give no sum. The message says why."""


class PadeQuotient(NamedTuple):
    top: Any
    bottom: Any  # monic
    asymmetry: float  # The exact result is real, so this shows the rounding.


class BallSum(NamedTuple):
    """The real part of sum(weights * exp(-exponents * x)), with one term for a conjugate pair."""

    weights: Array
    exponents: Array

    def floats(self) -> tuple[Array, Array]:
        return self.weights.astype(complex), self.exponents.astype(complex)

    @property
    def multiplicities(self) -> Array:
        """How many terms each stands for: 1, or 2 for a pair."""
        return 1 + (self.floats()[1].imag != 0)


def balls(values: Any) -> Array:
    result = np.empty(len(values), object)
    result[:] = [acb(value) for value in values]
    return result


def contour(corner: complex, count: int) -> tuple[Any, Any]:
    """The first of the `count` points of Figure 1 that lies above 0, and the step to the next."""
    step = acb(corner) * 2 / (count - 1)
    return (step if count % 2 else step / 2).mid(), step.mid()


def _cancels(first: Series, second: Series, noise: Any) -> bool:
    return all(
        abs(a - b).mid() <= (noise * abs(a)).mid() for a, b in zip(first, second, strict=True)
    )


def _peel_point(over: Series, under: Series, z: Any, a: Any, is_odd: bool) -> tuple[Series, Series]:
    """What (20) makes of the expansion over / under. These are the paper's cases 2 and 1."""
    change = [(a * v - u).mid() for u, v in zip(over, under, strict=True)]
    shifted = [(u - z * before).mid() for u, before in zip([*over, 0], [0, *over], strict=True)]
    return ([acb(0), *change], shifted) if is_odd else (change[:-1], shifted[1:-1])


def _tail(over: Series, under: Series, noise: Any) -> tuple[Any, Any]:
    """The continued fraction (35) with this expansion, as two polynomials in z."""
    constant = acb(0) if over[0] == 0 else (over[0] / under[0]).mid()
    first, second, numerators = over, [constant * v for v in under], []
    while len(first) > 1 and not _cancels(first[1:], second[1:], noise):
        rest = [(a - b).mid() for a, b in zip(first[1:], second[1:], strict=True)]
        numerators.append((rest[0] / under[0]).mid())
        first, second, under = [numerators[-1] * v for v in under[:-1]], rest, rest
    top, bottom = acb_poly([]), acb_poly([1])
    for d in reversed(numerators):
        top, bottom = acb_poly([0, d]) * bottom, top + bottom
    top += constant * bottom
    powers = range((len(numerators) + 1) // 2, -1, -1)
    return acb_poly([top[n] for n in powers]), acb_poly([bottom[n] for n in powers])


def continued_fraction(
    points: list[Any], values: list[Any], taylor: list[Any], noise: Any
) -> PadeQuotient:
    """R of (8) and (9). It has a lower degree if that fits the data to a relative `noise`."""
    over, under = [acb(0), *taylor], [acb(1)] + [acb(0)] * len(taylor)
    pivots, rest = [], values
    for n, z in enumerate(points):
        a, *rest = rest
        pivots.append(a)
        if n % 2 and rest and _cancels(rest, [a] * len(rest), noise):
            top, bottom = acb_poly([]), acb_poly([1])
            break
        pairs = zip(points[n + 1 :], rest, strict=True)
        rest = [((a - value) / (value * (point - z))).mid() for point, value in pairs]  # (21)
        over, under = _peel_point(over, under, z, a, bool(n % 2))
    else:
        top, bottom = _tail(over, under, noise)
    for z, a in zip(points[: len(pivots)][::-1], pivots[::-1], strict=True):  # (33)
        top, bottom = a * bottom, bottom + acb_poly([-z, 1]) * top
    lead = bottom[bottom.degree()].mid() if bottom.degree() > top.degree() else acb(0)
    above, below = ([(c.mid() / lead).mid() for c in p.coeffs()] for p in (top, bottom))
    if not above or not all(c.is_finite() for c in above + below):
        raise BreakdownError("the continued fraction divides by zero")
    asymmetry = max(float(abs(c.imag) / abs(c)) for c in below if c != 0)
    top, bottom = (arb_poly([c.real for c in part]) for part in (above, below))
    return PadeQuotient(top, bottom, asymmetry)


def partial_fractions(top: Any, bottom: Any, near: Array | None = None) -> BallSum:
    """Equation (3). Starting from exponents that are `near` saves a fifth of a long search."""
    is_warm = near is not None and len(near) == bottom.degree()
    roots = find_roots(bottom, -near if near is not None and is_warm else None).astype(complex)
    gaps = np.abs(roots[:, None] - roots) + np.diag(np.full(len(roots), np.inf))
    if len(roots) != bottom.degree() or not (gaps > 1e-9 * np.abs(roots)).all():
        raise BreakdownError("the rational function has a multiple pole")
    top, bottom = acb_poly(top), acb_poly(bottom)
    slope, steps = bottom.derivative(), math.ceil(math.log2(max(ctx.prec / 60, 2)))
    weights, exponents = [], []
    for root in roots[roots.imag <= 0].tolist():
        z = acb(root)
        for _ in range(steps):
            z = (z - bottom(z).mid() / slope(z).mid()).mid()
        weights.append((top(z).mid() / slope(z).mid() * (2 if root.imag else 1)).mid())
        exponents.append(-z)
    return BallSum(balls(weights), balls(exponents))


def split_poles(bottom: Any, share: float) -> Any:
    """q + share * q(0). A root of multiplicity m splits by about share**(1 / m)."""
    return bottom + (bottom[0] * arb(share)).mid()
