"""A user's compiled function takes an object, and changes its arrays."""

import numba
import numpy as np
import pytest

from approximants._core.compiler.objects import ObjectType, TypingError, fits


class TallyType(ObjectType):
    pass


class Tally:
    def __init__(self):
        self._arrays = (np.zeros(()),)
        self._numba_type_ = TallyType("Tally", self._arrays)


@TallyType.method("add")
def _add(tally, value):
    if not fits(value, tally.arrays[0]):
        raise TypingError("not a real number")

    def add(tally, value):
        tally._arrays[0][()] += value

    return add


@TallyType.attribute("total")
def _total(tally):
    return lambda tally: tally._arrays[0][()]


@numba.njit
def add_twice(tally, value):
    tally.add(value)
    tally.add(value)
    return tally.total


def test_methods_act_on_the_arrays_of_the_object():
    tally = Tally()
    assert [add_twice(tally, 1.5), add_twice(tally, 1), tally._arrays[0]] == [3, 5, 5]


@pytest.mark.parametrize("value", [1j, np.ones(2)])
def test_a_value_that_does_not_fit_is_refused(value):
    with pytest.raises(numba.TypingError, match="not a real number"):
        add_twice(Tally(), value)
