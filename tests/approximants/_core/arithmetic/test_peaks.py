"""The peaks of a sampled curve."""

import numpy as np

from approximants._core.arithmetic.peaks import find_peaks


def test_ends_count_and_a_plateau_counts_once():
    assert find_peaks(np.array([2.0, 1, 5, 5, 0, 1, 0, 3])).tolist() == [2, 7, 0, 5]
    assert find_peaks(np.zeros(4)).tolist() == [0]
