"""Sources of factors that do not give what they declare, or not the same each time."""

import itertools

import dask.array as da
import numpy as np
import pytest

from fastops import mp2_energy

LEVELS = [-1.0] * 4, [1.0] * 3
FACTORS = np.arange(24.0).reshape(4, 3, 2)


class Variable:
    """As in netCDF, the declared type and shape are known before anything is read."""

    shape, dtype = FACTORS.shape, FACTORS.dtype

    def __init__(self, values):
        self.values = values

    def __getitem__(self, part):
        return self.values[part]


@pytest.mark.parametrize("method", ["laplace", "pairs"])
def test_what_is_read_is_checked(method):
    def energy(values):
        return mp2_energy(Variable(values), *LEVELS, method=method).opposite_spin

    rows = FACTORS.reshape(12, 2)
    assert energy(np.ma.array(FACTORS)) == pytest.approx(-((rows @ rows.T) ** 2).sum() / 4)
    for values, error, message in [
        (np.ma.masked_equal(FACTORS, 5), ValueError, "masked"),
        (FACTORS + 1j, TypeError, "must be real"),
        (FACTORS[..., :1], ValueError, r"has the shape \(4, 3, 1\)"),
    ]:
        with pytest.raises(error, match=message):
            energy(values)


def test_chunks_that_change_between_passes():
    counter = itertools.count(1)
    factors = da.from_array(FACTORS, (1, 3, 2)).map_blocks(lambda b: b * next(counter), dtype=float)
    with pytest.raises(ValueError, match=r"changed between two computations.*persist"):
        mp2_energy(factors, *LEVELS)
    held = factors.persist()
    rows = held.compute().reshape(12, 2)
    assert mp2_energy(held, *LEVELS).opposite_spin == pytest.approx(
        -((rows @ rows.T) ** 2).sum() / 4
    )
