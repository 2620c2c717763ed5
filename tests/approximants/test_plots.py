import numpy as np
import pytest
from kinds import MAKERS, make
from matplotlib import pyplot as plt
from matplotlib.figure import Figure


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
