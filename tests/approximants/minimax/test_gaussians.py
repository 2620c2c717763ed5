import mpmath
import numpy as np
import pytest
from reference import assert_alternates, exact_errors, ripple_grid

from approximants import GaussianSum, gaussian_sum


def errors_at(g, alpha, screening, r):
    def f(r):
        return mpmath.exp(-screening * r) * r**-alpha

    return exact_errors(g, f, r, lambda r: r**alpha, squared=True)


def test_89_gaussians_beat_the_published_coulomb_kernel():
    """Beylkin and Monzon (2005), section 7."""
    g = gaussian_sum(1, (1e-9, 1), terms=89)
    r = np.geomspace(1e-9, 1, 20_000)
    assert isinstance(g, GaussianSum) and len(g) == 89 and g.relative
    assert 0.99 * g.error < np.abs(g(r) * r - 1).max() <= g.error + 1e-15 < 3e-8


@pytest.mark.parametrize(
    "alpha, interval, screening",
    [
        (1, (1e-3, 10), 0),
        (0.001, (1, 1e4), 0),
        (12, (0.5, 3), 0),
        (1, (1e-3, 10), 0.2),
        (1, (0.01, np.inf), 3),
        (3, (1, 100), 1e-3),
        (1, (1, 2), 9),
    ],
)
def test_tol_is_met_by_a_best_sum(alpha, interval, screening):
    g = gaussian_sum(alpha, interval, tol=1e-7, screening=screening)
    r = np.unique([*ripple_grid(interval[0], min(interval[1], 1e4), 600), *g.alternation_points])
    assert_alternates(errors_at(g, alpha, screening, r), g.error, 2 * len(g) + 1)
    assert (
        g.error
        <= 1e-7
        < gaussian_sum(alpha, interval, terms=len(g) - 1, screening=screening).lower_bound
    )
    assert g.interval == interval and g.weights.min() > 0 and g.exponents.min() > 0
    assert np.abs(errors_at(g, alpha, screening, g.interpolation_points)).max() < 1e-3 * g.error


@pytest.mark.parametrize("screening", [0, 2])
def test_one_point_takes_one_term(screening):
    g = gaussian_sum(1, (0.3, 0.3), terms=4, screening=screening)
    assert len(g) == 1 and abs(errors_at(g, 1, screening, [0.3])[0]) <= g.error < 1e-15


@pytest.mark.parametrize(
    "interval, options, message",
    [
        ((0, 1), {}, "must start above 0"),
        ((1, np.inf), {}, "without screening, interval must be finite"),
        ((1e-200, 1), {}, "limits 1e-120 to 1e120"),
        ((1e-30, 1), {}, r"on \(1e-30, 1\) takes about .* the limit is 150"),
        ((1, 2), {"screening": -1}, "screening=-1 must be from 0"),
        ((1, 2), {"screening": 1e3}, "limit of 60 / a"),
    ],
)
def test_bad_requests_name_their_cause(interval, options, message):
    with pytest.raises(ValueError, match=message):
        gaussian_sum(1, interval, tol=1e-10, **options)
