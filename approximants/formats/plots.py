"""The pictures of `plot`."""

import math
from typing import Any, NamedTuple

import numpy as np

from approximants._core.runtime.checks import Array, Floats
from approximants.results.gaussian_sum import GaussianSum
from approximants.results.rational import Rational
from approximants.results.unitary_rational import UnitaryRational

_BETWEEN = 24  # points from one ripple to the next


class Curve(NamedTuple):
    x: Floats
    y: Array
    label: str


def _points(a: Any) -> Floats:
    """Through all alternation points, and at least a thousand."""
    start, end = (-1.0, 1.0) if isinstance(a, UnitaryRational) else a.interval
    peaks = np.empty(0) if a.alternation_points is None else a.alternation_points
    peaks = peaks[np.isfinite(peaks)]
    if end == math.inf:
        end = 30 * peaks.max() if len(peaks) else 1e6 * max(start, 1e-3)
    if start > 0:
        base = np.geomspace(start, end, 1000 + _BETWEEN * len(getattr(a, "weights", ())))
    else:
        base = start + (end - start) * np.sin(np.linspace(0, np.pi / 2, 1000)) ** 2
    places = np.arange(_BETWEEN * max(len(peaks) - 1, 0) + 1) / _BETWEEN
    return np.union1d(base, np.interp(places, np.arange(len(peaks)), peaks) if len(peaks) else [])


def _rational_errors(a: Rational, x: Floats) -> Floats:
    from approximants.rational.real.best import (
        stored_errors,  # FLINT is imported only where it is needed.
    )

    return stored_errors(a, x)


def _power_errors(a: Any, x: Floats) -> Floats:
    """In double-double if float64's rounding would show. A screened sum never gets so close."""
    degree = 2 if isinstance(a, GaussianSum) else 1
    argument, power = x**degree, a._alpha / degree
    blocks = np.array_split(argument, len(a) * len(x) // 2**20 + 1)
    values = np.concatenate([np.exp(-block[:, None] * a.exponents) @ a.weights for block in blocks])
    values += np.polyval(a.polynomial[::-1], x) if len(a.polynomial) else 0
    exact = x**-a._alpha * np.exp(-a._screening * x)
    weight = x ** (a._alpha if a.relative else a.weight_power or 0)
    errors = (exact - values) * weight
    if a._screening or abs(errors).max() > 1e-12 * (exact * weight).max():
        return errors
    from approximants.minimax.remez.double_double import DoubledTerms
    from approximants.minimax.remez.problem import PowerProblem

    terms = DoubledTerms.from_floats(a.weights, a.exponents, a.polynomial)
    problem = PowerProblem(argument[0], argument[-1], power, free=len(a.polynomial))
    relative = np.concatenate([terms.sample(problem, block).errors()[0] for block in blocks])
    return relative * (exact * weight)


def _curve(a: Any) -> Curve:
    if isinstance(a, UnitaryRational):
        return Curve(x := _points(a), a.phase_error(x), "phase error")
    kind = "relative" if a.relative else "weighted" if getattr(a, "weight_power", 0) else "absolute"
    if a._outline is not None:
        return Curve(
            a._outline[: len(a._outline) // 2], a._outline[len(a._outline) // 2 :], f"{kind} error"
        )
    if a._alpha is not None or isinstance(a, Rational):
        errors = _rational_errors if isinstance(a, Rational) else _power_errors
        return Curve(x := _points(a), errors(a, x), f"{kind} error")
    if a.interval is not None and a.interval[1] < math.inf:
        x = _points(a)
    else:
        rates = np.abs(a.exponents[a.exponents != 0]) ** (0.5 if isinstance(a, GaussianSum) else 1)
        start = a.origin if a.interval is None else a.interval[0]
        x = start + np.linspace(0, 5 / (rates.min() if len(rates) else 1), 2000)
    values = a(x)
    return Curve(x, abs(values), "size") if values.dtype.kind == "c" else Curve(x, values, "value")


def _scale(set_scale: Any, values: Floats, decades: float) -> None:
    """Logarithmic if the values span so many."""
    sizes = np.abs(values[values != 0])
    if len(sizes) and sizes.max() > 10**decades * np.quantile(sizes, 0.25):
        if values.min() > 0:
            set_scale("log")
        else:
            set_scale("symlog", linthresh=10.0 ** math.floor(math.log10(np.quantile(sizes, 0.1))))


def _draw_error(a: Any, ax: Any) -> None:
    with np.errstate(all="ignore"):
        x, y, label = _curve(a)
    ax.plot(x, y, linewidth=0.9)
    if a.alternation_points is not None:
        peaks = a.alternation_points[np.isfinite(a.alternation_points)]
        ax.plot(peaks, np.interp(peaks, x, y), ".", color="C3", label="alternation points")
        ax.margins(y=0.22)
        ax.legend(loc="upper right", fontsize="small", frameon=False)
    _scale(ax.set_xscale, x if a.alternation_points is None or len(peaks) < 4 else peaks, 1.5)
    ax.set(xlabel="r" if isinstance(a, GaussianSum) else "x", ylabel=label)


def _draw_plane(a: Any, ax: Any) -> None:
    name = "poles" if hasattr(a, "poles") else "exponents"
    points = getattr(a, name)
    ax.axhline(0, color="0.85", linewidth=0.6)
    ax.plot(points.real, points.imag, "x", markersize=4)
    _scale(ax.set_xscale, points.real, 1.2)
    ax.set(xlabel="real part", ylabel="imaginary part", title=name)
    if not points.imag.any():
        ax.set_yticks([0])


def draw(a: Any, ax: Any) -> Any:
    try:
        from matplotlib.axes import Axes
    except ModuleNotFoundError as error:
        raise ImportError("plots need Matplotlib; run `pip install matplotlib`") from error
    if ax is None:
        import matplotlib.pyplot as plt

        ax = two_panels(plt.figure(), a)
    panels: Any = [ax, ax.inset_axes((0.7, 0.1, 0.27, 0.27))] if isinstance(ax, Axes) else ax
    if np.shape(panels) != (2,) or not all(isinstance(panel, Axes) for panel in panels):
        raise TypeError(f"ax must be Matplotlib axes, or a pair of them, not {ax!r:.60}")
    _draw_error(a, panels[0])
    _draw_plane(a, panels[1])
    if panels is not ax:
        panels[1].set(xlabel="", ylabel="")
        panels[1].tick_params(labelsize="x-small")
        panels[1].set_title(panels[1].get_title(), fontsize="small", y=0.68)
    return ax


def two_panels(figure: Any, a: Any) -> Any:
    figure.set(size_inches=(9, 3.4), layout_engine="constrained")
    figure.suptitle(repr(a).strip("<>"), fontsize="medium")
    return figure.subplots(1, 2, width_ratios=(2, 1))
