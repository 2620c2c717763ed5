"""The pictures of `plot`."""

import math
from typing import Any, NamedTuple

import numpy as np

from approximants._core.runtime.checks import Array, Floats


class Picture(NamedTuple):
    """A curve with any alternation points on it, and beside it some points in the plane."""

    x: Floats
    y: Array
    x_label: str
    y_label: str
    peaks: Floats | None
    points: Array
    points_name: str


def _scale(set_scale: Any, values: Floats, decades: float) -> None:
    """Logarithmic if the values span so many."""
    sizes = np.abs(values[values != 0])
    if len(sizes) and sizes.max() > 10**decades * np.quantile(sizes, 0.25):
        if values.min() > 0:
            set_scale("log")
        else:
            set_scale("symlog", linthresh=10.0 ** math.floor(math.log10(np.quantile(sizes, 0.1))))


def _draw_curve(picture: Picture, ax: Any) -> None:
    x, y = picture.x, picture.y
    ax.plot(x, y, linewidth=0.9)
    if picture.peaks is not None:
        peaks = picture.peaks[np.isfinite(picture.peaks)]
        ax.plot(peaks, np.interp(peaks, x, y), ".", color="C3", label="alternation points")
        ax.margins(y=0.22)
        ax.legend(loc="upper right", fontsize="small", frameon=False)
    _scale(ax.set_xscale, x if picture.peaks is None or len(peaks) < 4 else peaks, 1.5)
    ax.set(xlabel=picture.x_label, ylabel=picture.y_label)


def _draw_plane(points: Array, name: str, ax: Any) -> None:
    ax.axhline(0, color="0.85", linewidth=0.6)
    ax.plot(points.real, points.imag, "x", markersize=4)
    _scale(ax.set_xscale, points.real, 1.2)
    ax.set(xlabel="real part", ylabel="imaginary part", title=name)
    if not points.imag.any():
        ax.set_yticks([0])


def draw(picture: Picture, title: str, ax: Any) -> Any:
    try:
        from matplotlib.axes import Axes
    except ModuleNotFoundError as error:
        raise ImportError("plots need Matplotlib; run `pip install matplotlib`") from error
    if ax is None:
        import matplotlib.pyplot as plt

        ax = two_panels(plt.figure(), title)
    panels: Any = [ax, ax.inset_axes((0.7, 0.1, 0.27, 0.27))] if isinstance(ax, Axes) else ax
    if np.shape(panels) != (2,) or not all(isinstance(panel, Axes) for panel in panels):
        raise TypeError(f"ax must be Matplotlib axes, or a pair of them, not {ax!r:.60}")
    _draw_curve(picture, panels[0])
    _draw_plane(picture.points, picture.points_name, panels[1])
    if panels is not ax:
        panels[1].set(xlabel="", ylabel="")
        panels[1].tick_params(labelsize="x-small")
        panels[1].set_title(panels[1].get_title(), fontsize="small", y=0.68)
    return ax


def two_panels(figure: Any, title: str) -> Any:
    figure.set(size_inches=(9, 3.4), layout_engine="constrained")
    figure.suptitle(title.strip("<>"), fontsize="medium")
    return figure.subplots(1, 2, width_ratios=(2, 1))
