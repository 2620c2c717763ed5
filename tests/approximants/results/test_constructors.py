import inspect

import numpy as np
import pytest

from approximants import ExpSum, GaussianSum, Rational, UnitaryRational


def test_facts_go_to_a_new_sum_and_are_frozen():
    points, plain = np.array([1.0, 2.0]), ExpSum([1], [2], origin=3)
    first = plain._with_facts(error=0.5, alternation_points=points)
    second = first._with_facts(error=0.25)
    points[:] = 0
    assert (plain.error, first.error, second.error) == (None, 0.5, 0.25)
    assert second.origin == 3 and second.alternation_points.tolist() == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        second.alternation_points[0] = 5


@pytest.mark.parametrize("kind", [ExpSum, GaussianSum, Rational, UnitaryRational])
def test_no_public_constructor_takes_an_error(kind):
    assert set(inspect.signature(kind).parameters) <= {"weights", "exponents", "origin"}
    with pytest.raises(TypeError, match=r"unexpected keyword|comes from"):
        kind([1], [2], error=0.0)
