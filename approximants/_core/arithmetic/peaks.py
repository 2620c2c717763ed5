"""The peaks of a sampled curve."""

import numpy as np

from approximants._core.runtime.checks import Array, Floats


def find_peaks(heights: Floats) -> Array:
    """The indices of the local maxima, highest first. The ends count, and a plateau counts once."""
    around = np.concatenate([[-np.inf], heights, [-np.inf]])
    places = np.flatnonzero((heights > around[:-2]) & (heights >= around[2:]))
    return places[np.argsort(-heights[places])]
