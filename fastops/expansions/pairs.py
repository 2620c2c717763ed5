"""The distances of real pairs, at which a kernel is checked: all of them where they are few."""

import math

import numpy as np

from approximants._core.runtime.checks import EPSILON, Floats
from approximants._core.sampling.probes import BLOCK, Grid, Probes, steps

from .differences import Differences

MOST_PAIRS = 2**24  # that are all checked, or summed directly
_SAMPLE, _MOST_MULTIPLES = 2**18, 2**21
_ROWS = math.isqrt(BLOCK)


def _all_pairs(upper: Floats, lower: Floats) -> Grid:
    """Each block takes points from all over the line, against all that lie below them."""
    if len(lower) > len(upper):
        upper, lower = -lower[::-1], -upper[::-1]
    blocks = min(-(-len(upper) * len(lower) // (2 * BLOCK)), len(lower))
    firsts = np.searchsorted(upper, lower, "right")
    for shift in range(blocks):
        if len(lower) // blocks > _ROWS:
            d = (upper - lower[shift::blocks, None]).ravel()
        else:
            rows = zip(firsts[shift::blocks].tolist(), lower[shift::blocks].tolist(), strict=True)
            d = np.concatenate([upper[first:] - point for first, point in rows])
        d.sort()
        yield from np.array_split(d, len(d) // (2 * BLOCK) + 1)


def _some_pairs(upper: Floats, lower: Floats, count: int) -> Grid:
    """Half are drawn evenly. The others are from neighbours on, as many for each scale."""
    random = np.random.default_rng(0x5EED)
    upper = upper[np.searchsorted(upper, lower[0], "right") :]
    for block in range(count // BLOCK):
        points = upper[random.integers(len(upper), size=(_ROWS, 1))]
        below, draws = np.searchsorted(lower, points), random.random((_ROWS, _ROWS))
        places = below - np.floor((below + 0.999) ** draws) if block % 2 else below * draws
        yield np.sort((points - lower[places.astype(int)]).ravel())


def _from_lowest(upper: Floats, lower: Floats, count: int) -> Grid:
    picks = upper[:: len(upper) // count + 1]
    for part in np.array_split(picks, len(picks) // BLOCK + 1):
        yield part - lower[0]


def _common_step(upper: Floats, lower: Floats) -> float | None:
    """That of an even grid on which each set lies, even if with gaps."""
    gaps = np.concatenate([np.diff(x[:4096]) for x in (upper, lower)])
    span = max(float(x[-1] - x[0]) for x in (upper, lower))
    rounding = 4 * EPSILON * float(np.abs([upper[[0, -1]], lower[[0, -1]]]).max())
    if not len(gaps) or gaps.min() < 1000 * rounding:
        return None
    is_whole = span < 2**53 and not (gaps % 1).any()
    step = float(np.gcd.reduce(gaps.astype(np.int64)) if is_whole else gaps.min())
    step = span / round(span / step)
    for x in upper[:64], lower[:64], upper, lower:
        offsets = x - x[0]
        if np.abs(offsets - step * np.rint(offsets / step)).max() > rounding:
            return None
    return step


def pair_probes(differences: Differences, sign: int, probes: Probes) -> Probes:
    """`probes`, joined by the distances of the pairs whose target - source has this sign."""
    x = y = differences.x
    if differences.indices:
        y, x = (differences.x[mask] for mask in differences.masks)
    upper, lower = (x, y)[::sign]
    pairs, longest = len(upper) * len(lower), float(upper[-1] - lower[0])
    sample, most_multiples = (int(most * probes.share) for most in (_SAMPLE, _MOST_MULTIPLES))
    step = _common_step(upper, lower) if pairs > sample else None
    multiples = int(longest / step) + 1 if step else math.inf
    # A function that takes only floats is too slow even for its share of all pairs.
    is_all = pairs <= MOST_PAIRS * probes.share**2 and pairs <= 2 * multiples + sample

    def used() -> list[Grid]:
        if is_all:
            return [_all_pairs(upper, lower)]
        grids = [_some_pairs(upper, lower, sample), _from_lowest(upper, lower, sample)]
        if step:
            first = longest - step * (multiples - 1)
            grids.append(steps(first, step, int(min(multiples, most_multiples))))
        return grids

    is_complete = (is_all or multiples <= most_multiples) and not differences.is_sample
    return probes._replace(used=used, is_complete=is_complete)
