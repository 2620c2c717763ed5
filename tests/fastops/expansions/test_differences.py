"""The differences that occur, against a table of all pairs."""

import numpy as np
import pytest

from fastops.expansions.differences import facing_ends
from fastops.kernel_sums.line.sweeps.nodes import find_nodes


@pytest.mark.parametrize(
    ("y", "x"),
    [
        ([3, 1, 1, 8], None),
        ([2], None),
        ([0, 1, 9, 9], [4, 5, 20]),
        ([0, 1, 9], [9, 12]),
        ([7, 8], [1, 2, 2]),
        ([1, 2], [7, 8]),
    ],
)
def test_differences_are_those_of_all_pairs(y, x):
    y, x = np.array(y, float), x and np.array(x, float)
    found, d = find_nodes(y, x, 1).differences(), np.subtract.outer(y if x is None else x, y)
    assert found.shortest == abs(d[d != 0]).min(initial=np.inf)
    assert found.longest == {s: (s * d).max() for s in (1, -1) if (s * d).max() > 0}
    assert found.has_zero == (d == 0).any()
    source, target = facing_ends(y, x)
    assert target - source == np.clip(0, d.min(), d.max())
