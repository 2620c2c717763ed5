"""The search for the least size, and the floor of `tol`."""

import math

import pytest

from approximants import AccuracyError
from approximants._core.runtime.sizing import SizeSearch, check_floor


def run(answer, estimate, correct=None):
    search, tried = SizeSearch(estimate, 20, least=2), []
    for size in search:
        tried.append(size)
        search.record(f"size {size}" if size >= answer else None)
        search.estimate = correct(size) if correct else search.estimate
    return search.best, tried


@pytest.mark.parametrize("correct", [None, lambda n: 0, lambda n: math.inf, lambda n: 7 * n % 23])
@pytest.mark.parametrize("estimate", [-3, 2, 7.5, 20, math.inf])
def test_any_estimates_lead_to_the_least_size_with_no_repeats(estimate, correct):
    for answer in range(2, 22):
        best, tried = run(answer, estimate, correct)
        assert best == (f"size {answer}" if answer <= 20 else None)
        assert len(set(tried)) == len(tried) and 2 <= min(tried) <= max(tried) <= 20


def test_a_right_estimate_costs_one_more_try():
    assert run(8, 7.5)[1] == [8, 7]
    assert run(15, 3, lambda size: 15)[1] == [3, 15, 14]


@pytest.mark.parametrize(("floor", "quoted"), [(4e-15, 4e-15), (4.01e-15, 4.1e-15)])
def test_the_floor_that_is_quoted_passes(floor, quoted):
    with pytest.raises(AccuracyError, match=f"tol=1e-20 is below rounding; the least is {quoted}$"):
        check_floor(1e-20, floor, "rounding")
    check_floor(quoted, floor, "rounding")
