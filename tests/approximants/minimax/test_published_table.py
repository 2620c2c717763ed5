"""Hackbusch's tables of the best absolute errors for 1/x, and his a priori bounds."""

import pytest
from reference import published_inverse_errors

from approximants import best_inverse, inverse_error_bound

ROWS = published_inverse_errors()


def check_row(terms, end, error, saturation):
    s = best_inverse((1, end), terms=terms, digits=30 if error < 1e-13 else None)
    found = (s.precise or s).error
    assert len(s) == terms and 0.999 * found < s.lower_bound <= found
    assert found <= 1.004 * error, (terms, end)
    # The smallest entries were at the limit of the author's arithmetic, and can be too high.
    assert found >= (0.996 if error > 1e-15 else 0.9) * error, (terms, end)
    if saturation:
        assert s.saturation_ratio == pytest.approx(saturation, rel=0.01), terms


def test_float64_reproduces_the_rows_up_to_28_terms():
    rows = [row for row in ROWS if row[0] <= 28 and row[2] > 1e-13]
    assert len(rows) == 271
    for terms, end, error, _ in rows:
        s = best_inverse((1, end), terms=terms)
        assert s.error == pytest.approx(error, rel=2e-3, abs=0), (terms, end)
        assert s.lower_bound == pytest.approx(error, rel=2e-3, abs=0), (terms, end)


def test_a_sample_of_all_rows():
    for row in ROWS[::-7]:
        check_row(*row)


@pytest.mark.exhaustive
def test_every_row():
    assert len(ROWS) == 494
    for row in ROWS:
        check_row(*row)


def test_the_a_priori_bound_lies_above_every_row():
    assert all(error < inverse_error_bound((1, end), terms) for terms, end, error, _ in ROWS)
    assert inverse_error_bound((2, float("inf")), 9) == pytest.approx(6.456e-4, rel=1e-3)
