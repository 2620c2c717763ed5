"""The separated form on right sides of low rank: the sum's exponentials act on each factor."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import logsumexp

from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.memory import check_fits
from approximants._core.runtime.threads import one_blas_thread, run_ranges
from fastops._shared.scaling import normalised, scaled

from .axis import turn
from .low_rank import LowRank
from .spectrum import Spectrum
from .trains import TrainSum

Decays = list[
    tuple[Array, Array, Floats, Array]
]  # for each axis, `Axis.decays` and binary exponents


def find_decays(
    spectrum: Spectrum, rates: Floats, blocks: Sequence[Array], as_rows: Any, workers: int | None
) -> Decays:
    """At the rate 0 and these. A block that comes again with the same factor is worked once."""
    rates = np.append(0, rates)
    jobs = {
        (id(axis), id(block)): (axis, block)
        for axis, block in zip(spectrum.axes, blocks, strict=True)
    }
    size = sum(block.size * (3 * len(rates) + 400 * axis.is_large) for axis, block in jobs.values())
    check_fits("the result", 8 * size, "pass a right side of lower rank, or raise tol")
    keys, results = list(jobs), {}

    def work(start: int, stop: int) -> None:
        for key in keys[start:stop]:
            axis, block = jobs[key]
            rows, powers = normalised(np.ascontiguousarray(as_rows(block)), 1)
            with np.errstate(under="ignore"):
                parts = axis.decays(rates, spectrum.bounds(axis)[0], rows, spectrum.is_polished)
            results[key] = *parts, powers

    with one_blas_thread():
        run_ranges(work, len(keys), 1, workers if size > 2**20 else 1)
    return [results[id(axis), id(block)] for axis, block in zip(spectrum.axes, blocks, strict=True)]


def result_factors(decays: Decays) -> list[Array]:
    lifted = {}
    with one_blas_thread(), np.errstate(over="ignore", under="ignore"):
        for coordinates, basis, _, powers in {id(part): part for part in decays}.values():
            rows = turn(coordinates[1:].reshape(-1, coordinates.shape[2]), basis)
            lifted[id(coordinates)] = rows = scaled(
                rows, np.tile(powers, len(coordinates) - 1)[:, None]
            ).T
            if not np.isfinite(rows).all():
                raise ValueError("a factor of the result overflows float64; rescale rhs")
    return [lifted[id(part[0])] for part in decays]


def in_eigenbases(
    decays: Decays, weights: Array, terms: Floats, rounding: float
) -> tuple[LowRank, LowRank, float] | None:
    """A right side and its result, scaled alike, and the log of the error; None if they vanish.

    Each factor of each term errs by a share of the vector that it came from.
    """
    sizes, exponents = normalised(weights)
    exponents = exponents + sum(powers for *_, powers in decays)
    logs, shares = np.zeros((2, len(terms), len(weights)))
    shares += rounding
    units, scales = [], np.zeros(len(weights))
    with np.errstate(all="ignore"):
        for coordinates, _, errors, _ in decays:
            norms = np.linalg.norm(coordinates, axis=2)
            first = np.where(norms[0] > 0, norms[0], 1.0)
            ratios = norms[1:] / first + errors[1:, None]
            logs += np.log(ratios)
            shares += errors[1:, None] / ratios
            scales += np.log(norms[0])
            units.append((coordinates, first))
        scales += np.log(np.abs(sizes)) + (exponents - exponents.max()) * math.log(2)
        if scales.max() == -math.inf:
            return None
        scales -= scales.max()
        log_error = logsumexp(logs + np.log(shares * terms[:, None]) + scales)
        sizes = np.sign(sizes) * np.exp(scales)
        before = LowRank._of([(part[0] / first[:, None]).T for part, first in units], sizes)
        columns = [
            (part[1:] / first[:, None]).reshape(-1, part.shape[2]).T for part, first in units
        ]
        after = LowRank._of(columns, np.outer(terms, sizes).ravel())

    return before, after, log_error


def train_sums(decays: Decays, cores: list[Array], terms: Floats) -> tuple[TrainSum, TrainSum]:
    """A right side and its result, in the eigenbases."""
    ranks = [(len(core), core.shape[2]) for core in cores]
    pairs = list(zip(decays, ranks, strict=True))
    stacks = [part[0].reshape(len(terms) + 1, *rank, -1) for part, rank in pairs]
    exponents = [part[3].reshape(rank) for part, rank in pairs]
    before = TrainSum([stack[:1] for stack in stacks], exponents, np.ones(1))
    return before, TrainSum([stack[1:] for stack in stacks], exponents, terms)


def result_cores(decays: Decays, cores: list[Array]) -> list[Array]:
    """Out of the eigenbases."""
    results = []
    for core, (_, basis, _, _) in zip(cores, decays, strict=True):
        rows = turn(core.swapaxes(1, 2).reshape(-1, core.shape[1]), basis)
        results.append(rows.reshape(len(core), core.shape[2], -1).swapaxes(1, 2).copy())
    if not all(np.isfinite(core).all() for core in results):
        raise ValueError("a core of the result overflows float64; rescale rhs")
    return results
