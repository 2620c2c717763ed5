import numpy as np
import pytest
from kinds import MAKERS, make
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

import approximants as ap


@pytest.mark.parametrize("kind", MAKERS)
def test_the_curve_reaches_the_error_and_the_plane_shows_the_terms(kind):
    a, axes = make(kind), Figure().subplots(1, 2)
    assert a.plot(axes) is axes and len(repr(a)) < 100
    axes[0].figure.draw_without_rendering()
    curve, *marks = axes[0].lines
    if kind not in ("plain", "laplace", "reciprocal"):
        assert abs(curve.get_ydata()).max() == pytest.approx(a.error, 0.05)
    if a.alternation_points is not None:
        heights = marks[0].get_ydata()
        assert (
            np.allclose(abs(heights), a.error, 0.01, 0) and (heights[1:] * heights[:-1] < 0).all()
        )
    points = a.poles if hasattr(a, "poles") else a.exponents
    assert (axes[1].lines[-1].get_xydata() @ [1, 1j] == points).all()


def test_new_axes_an_inset_and_a_mistake():
    plt.switch_backend("agg")
    left, right = make("fit").plot()
    assert left.figure is right.figure
    plt.close(left.figure)
    ax = Figure().subplots()
    assert make("fit").plot(ax) is ax and ax.child_axes[0].get_title() == "exponents"
    with pytest.raises(TypeError, match="ax must be Matplotlib axes"):
        make("fit").plot("picture.png")


@pytest.mark.parametrize(
    "maker",
    [
        lambda: ap.best_inverse((2, 20), tol=3e-16),
        lambda: ap.best_power(1.5, (1, 3), tol=1e-14, weight_power=1, polynomial_degree=1),
        lambda: ap.gaussian_sum(1, (1, 3), tol=5e-16),
        lambda: ap.rational_power(-1.5, (2, 20), tol=1e-14),
        lambda: ap.rational_decay(degree=16),
    ],
)
def test_an_error_near_rounding_is_drawn_without_long_double(maker, monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    a, axes = maker(), Figure().subplots(1, 2)
    a.plot(axes)
    assert abs(axes[0].lines[0].get_ydata()).max() == pytest.approx(a.error, 0.02, 0)
