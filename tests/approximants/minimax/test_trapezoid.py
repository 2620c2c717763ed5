import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import power_errors, ripple_grid

from approximants import AccuracyError, best_inverse, sinc_rule


@given(
    alpha=st.sampled_from([0.001, 0.1, 0.5, 1, 2.5, 20]),
    start=st.floats(-3, 3),
    width=st.floats(0, 7),
    digits=st.floats(0.5, 13.3),
    relative=st.booleans(),
)
def test_tol_is_met(alpha, start, width, digits, relative):
    a, b = 10**start, 10 ** (start + width)
    tol = 10**-digits * (1 if relative else a**-alpha)
    s = sinc_rule(alpha, (a, b), tol=tol, relative=relative)
    assert np.abs(power_errors(s, alpha, ripple_grid(a, b, 40), relative)).max() <= s.error <= tol
    assert s.weights.min() > 0 and s.exponents.min() > 0


def test_the_half_line():
    s = sinc_rule(1, (2, np.inf), tol=1e-8)
    errors = np.abs(power_errors(s, 1, np.geomspace(2, 1e14, 1000)))
    assert 0.9 * s.error < errors.max() <= s.error <= 1e-8


def test_the_half_line_for_a_slow_power():
    s = sinc_rule(0.1, (1, np.inf), tol=1e-6)
    assert np.abs(power_errors(s, 0.1, np.geomspace(1, 1e300, 100))).max() <= s.error <= 1e-6


def test_by_terms_it_is_worse_than_the_best_sum_and_better_than_the_papers_rule():
    """Hackbusch (2019), section 4.7.2, gives 2.63e-7 for 45 terms."""
    s = sinc_rule(1, (1, 1e6), terms=45)
    assert len(s) == 45 and best_inverse((1, 1e6), terms=45).error < s.error < 2.63e-7


def test_refusals_give_the_least():
    with pytest.raises(AccuracyError, match="the least is 4e-15"):
        sinc_rule(1, (1, 10), tol=1e-16)
    with pytest.raises(AccuracyError, match=r"terms=2 is too few.*least is \d+"):
        sinc_rule(1, (1, 1e9), terms=2, relative=True)
