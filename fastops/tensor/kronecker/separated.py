"""Products with a `LowRank` and with a tensor train, by the sum of exponentials.

The exponential of a Kronecker sum is the Kronecker product of the factors' exponentials. So each
term of the sum acts on each axis by itself.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import logsumexp

from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.runtime.memory import check_fits
from approximants._core.runtime.threads import one_blas_thread
from fastops._shared.scaling import normalised, scaled
from fastops.matrices.forms.hermitian import times_matrix
from fastops.tensor.costs import THREADED_FACTORS
from fastops.tensor.low_rank import LowRank
from fastops.tensor.outer_products import check_overflow, inner, norm
from fastops.tensor.repeats import map_distinct
from fastops.tensor.trains import TrainSum

from .axis import Axis
from .plan import KroneckerPlan


class Decays(NamedTuple):
    """exp(-rate * (inv(M) A - lower)) inv(M) row on one axis, for the rate 0 and those of the sum.

    `lower` is the lower bound on the axis's spectrum. Each row has been divided by 2**exponent.
    """

    coordinates: Array  # [rate, row, :], in a basis that is orthonormal in the mass
    basis: Array  # as rows
    errors: Floats  # for each rate, over the norm of the row
    exponents: Array


def _times(rows: Array, matrix: Array) -> Array:
    """rows @ matrix, where a flat matrix is a diagonal."""
    return rows * matrix if matrix.ndim == 1 else times_matrix(rows, matrix)


def _by_eigenbasis(plan: KroneckerPlan, axis: Axis, rows: Array) -> tuple[Array, Array, Floats]:
    values, vectors, _ = axis.eigen(plan.spectrum.is_polished)
    exponents = np.outer(np.append(0, plan.rates), plan.spectrum.bounds(axis)[0] - values)
    # Decays that no longer count are set to 0, as denormal numbers would slow BLAS down.
    decays = np.where(exponents > -300, np.exp(np.maximum(exponents, -300)), 0.0)
    coordinates = decays[:, None] * _times(rows.conj(), vectors).conj()
    return coordinates, vectors.T, np.full(len(decays), axis.transform_error)


def _by_krylov(plan: KroneckerPlan, axis: Axis, rows: Array) -> tuple[Array, Array, Floats]:
    pencil, krylov = axis.pencil, plan.krylov[axis]
    results = krylov.apply(pencil.unweigh(rows)).reshape(-1, axis.size)
    basis, triangle = scipy.linalg.qr(
        results.T, overwrite_a=True, mode="economic", check_finite=False
    )
    if pencil.mass is not None:
        gram = pencil.weigh(np.ascontiguousarray(basis.T)) @ basis.conj()
        root = scipy.linalg.cholesky(gram.T)
        basis, triangle = basis @ np.linalg.inv(root), root @ triangle
    errors = krylov.errors + 16 * EPSILON * math.sqrt(pencil.condition)
    return triangle.T.reshape(len(errors), len(rows), -1), basis.T, errors


def _find_decays(
    plan: KroneckerPlan, blocks: Sequence[Array], as_rows: Callable[[Array], Array]
) -> list[Decays]:
    """For the factor or the core on each axis."""
    axes, copies = plan.spectrum.axes, 3 * (len(plan.rates) + 1)
    sizes = {(axis, id(block)): block.size for axis, block in zip(axes, blocks, strict=True)}
    size = sum(count * (copies + 400 * axis.is_large) for (axis, _), count in sizes.items())
    check_fits("the result", 8 * size, "pass a right side of lower rank, or raise tol")

    def decays(n: int) -> Decays:
        rows, exponents = normalised(np.ascontiguousarray(as_rows(blocks[n])), 1)
        method = _by_krylov if axes[n].is_large else _by_eigenbasis
        with np.errstate(under="ignore"):
            return Decays(*method(plan, axes[n], rows), exponents)

    workers = plan.workers if size > THREADED_FACTORS else 1
    with one_blas_thread():
        return map_distinct(decays, axes, blocks, workers=workers)


def _verify_low_rank(plan: KroneckerPlan, decays: list[Decays], weights: Array) -> None:
    """Refuse a right side whose result is too small for its rounding errors.

    Each factor of each term errs by a share of the vector that it came from.
    """
    sizes, exponents = normalised(weights)
    exponents = exponents + sum(part.exponents for part in decays)
    logs, shares = np.zeros((2, len(plan.weights), len(weights)))
    shares += plan.orthogonalising_error
    scales, before, after = np.zeros(len(weights)), [], []
    with np.errstate(all="ignore"):
        for coordinates, _, errors, _ in decays:
            norms = np.linalg.norm(coordinates, axis=2)
            first = np.where(norms[0] > 0, norms[0], 1.0)
            ratios = norms[1:] / first + errors[1:, None]
            logs += np.log(ratios)
            shares += errors[1:, None] / ratios
            scales += np.log(norms[0])
            units = coordinates / first[:, None]
            before.append(units[0].T)
            after.append(units[1:].reshape(-1, units.shape[2]).T)
        scales += np.log(np.abs(sizes)) + (exponents - exponents.max()) * math.log(2)
        if scales.max() == -math.inf:
            return
        scales -= scales.max()
        log_error = logsumexp(logs + np.log(shares * plan.weights[:, None]) + scales)
        sizes = np.sign(sizes) * np.exp(scales)
        # The right side and the result, scaled alike, in the orthonormal bases.
        rhs, result = [sizes[None], *before], [np.outer(plan.weights, sizes).reshape(1, -1), *after]
    log_size = norm(rhs).log

    def rounding(log_norm: float) -> float:
        error = plan.spectrum.result_error(plan.perturbation, plan.gain(log_size - log_norm))
        return error + math.exp(min(log_error - log_norm, 600))

    # The result's part along the right side is a lower bound on its norm, and is cheaper.
    if not rounding(inner(rhs, result).log - log_size) + plan.sum_error <= plan.budget:
        plan.verify(rounding(norm(result).log), plan.sum_error)


def solve_low_rank(plan: KroneckerPlan, tensor: LowRank) -> LowRank:
    decays = _find_decays(plan, tensor.factors, np.transpose)
    _verify_low_rank(plan, decays, tensor.weights)

    def factor(n: int) -> Array:
        coordinates, basis, _, exponents = decays[n]
        rows = _times(coordinates[1:].reshape(-1, coordinates.shape[2]), basis)
        rows = scaled(rows, np.tile(exponents, len(plan.rates))[:, None])
        return check_overflow(rows.T, "a factor of the result", "rescale rhs")

    with one_blas_thread(), np.errstate(over="ignore", under="ignore"):
        factors = map_distinct(factor, decays)
    return tensor._with_terms(plan.result_sign * plan.weights, factors)


def _fibres(core: Array) -> Array:
    return core.swapaxes(1, 2).reshape(-1, core.shape[1])


def solve_train(plan: KroneckerPlan, cores: list[Array]) -> list[Array]:
    """The sum of the terms' trains is rounded in the orthonormal bases."""
    largest = max(core.size for core in cores) * len(plan.rates) ** 2
    check_fits("rounding the result", 48 * largest, "pass cores of lower rank, or raise tol")
    decays, stacks, exponents, results = _find_decays(plan, cores, _fibres), [], [], []
    for part, core in zip(decays, cores, strict=True):
        ranks = len(core), core.shape[2]
        stacks.append(part.coordinates.reshape(len(plan.rates) + 1, *ranks, -1))
        exponents.append(part.exponents.reshape(ranks))
    with np.errstate(under="ignore"):
        rhs = TrainSum([stack[:1] for stack in stacks], exponents, np.ones(1))
        result = TrainSum([s[1:] for s in stacks], exponents, plan.result_sign * plan.weights)
        if rhs.log_norm > -math.inf:
            gain = plan.gain(rhs.log_norm - result.log_norm)
            plan.verify(plan.rounding(gain), plan.sum_error + plan.truncation)
        for part, core in zip(decays, result.rounded(0.9 * plan.truncation), strict=True):
            rows = _times(_fibres(core), part.basis).reshape(len(core), core.shape[2], -1)
            check_overflow(rows, "a core of the result", "rescale rhs")
            results.append(rows.swapaxes(1, 2).copy())
    return results
