"""An order of the unknowns that gathers the entries of sparse matrices near the diagonal."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse.csgraph import reverse_cuthill_mckee

from approximants._core.runtime.checks import Array
from fastops.matrices.forms.hermitian import Sparse


class Ordering(NamedTuple):
    name: str
    order: Array | None  # the unknown in each place; None leaves them as they are
    bandwidth: int
    envelope: float  # the places between each row's first entry and the diagonal


def places_of(order: Array) -> Array:
    places = np.empty(len(order), np.int32)
    places[order] = np.arange(len(order))
    return places


def _orders(pattern: Any) -> Iterator[tuple[str, Array]]:
    size = pattern.shape[0]
    # Taking the unknowns from both ends in turn folds a ring into a band of twice the width.
    yield "periodic", np.column_stack([np.arange(size), np.arange(size)[::-1]]).ravel()[:size]
    yield "banded", reverse_cuthill_mckee(pattern, symmetric_mode=False)


def narrowest_ordering(parts: Sequence[Sparse]) -> Ordering:
    size = parts[0].size
    bandwidth = max(part.bandwidth for part in parts)
    name = "tridiagonal" if bandwidth <= 1 else "banded"
    best = Ordering(name, None, max(bandwidth, 1), bandwidth * size)
    longest = max(part.longest_row for part in parts)
    if bandwidth < max(longest, 2):
        return best
    pattern: Any = sum(abs(part.compressed()) for part in parts)
    row, column = pattern.tocoo().coords
    for name, order in _orders(pattern):
        places = places_of(order)
        gaps = np.zeros(size, np.int32)
        np.maximum.at(gaps, row, np.abs(places[row] - places[column]))
        if gaps.max() <= best.bandwidth - 1:
            gaps_below = np.zeros(size, np.int32)
            np.maximum.at(gaps_below, row, places[row] - places[column])
            best = Ordering(name, order, max(int(gaps.max()), 1), float(gaps_below.sum()))
        if best.bandwidth < longest:
            break
    return best
