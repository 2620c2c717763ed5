"""Exponents of a function that has many scales near its left end.

f(x[i] + x[j]) has the rank of a Hankel matrix for any points x, so they may be graded over many
decades. Its leading con-eigenvectors turn each shifted matrix f(x[i] + x[j] + h) into a small one
with the eigenvalues exp(-rate * h). All of these have nearly the same eigenvectors. A rate is read
from the shifts that suit its size, so its relative error is small however far the rates spread.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array, Floats

from .anchored_sum import MAX_TERMS, AnchoredSum, anchors
from .search import GOLDEN, Start, significant

# With M(h) = factors[i] f(x[i] + x[j] + h) factors[j], a sampler takes (x, factors), and returns
# M(0) and a projector. That takes (shifts, a, b), and returns a.T @ M(h) @ b for each shift h.
Projector = Callable[[Floats, Array, Array], Array]
Sampler = Callable[[Floats, Floats], tuple[Array, Projector]]

_POINTS, _SHIFTS = 0.45, 0.1  # the shares of the length that they reach


def sampled(f: Callable[[Floats], Array]) -> Sampler:
    def sample(x: Floats, factors: Floats) -> tuple[Array, Projector]:
        i, j = np.triu_indices(len(x))

        def shifted(h: float) -> Array:
            values = f(x[i] + x[j] + h) * factors[i] * factors[j]
            matrix = np.empty((len(x), len(x)), values.dtype)
            matrix[i, j] = matrix[j, i] = values
            return matrix

        return shifted(0.0), lambda shifts, a, b: np.array([a.T @ shifted(h) @ b for h in shifts])

    return sample


def factored(terms: AnchoredSum) -> Sampler:
    """A sum's matrix is V diag(weights) V^T (section 6). A shift changes only the weights."""
    is_plain = terms.is_real and not terms.rates.imag.any()
    rates, weights = (part.real if is_plain else part for part in (terms.rates, terms.weights))
    origins = anchors(rates, terms.length)

    def sample(x: Floats, factors: Floats) -> tuple[Array, Projector]:
        powers = np.exp(-rates * (x[:, None] - _POINTS * origins)) * factors[:, None]

        def shifted(h: float, left: Array, right: Array) -> Array:
            matrix = (left * (weights * np.exp(-rates * (h - _SHIFTS * origins)))) @ right.T
            return matrix.real if terms.is_real else matrix

        def project(shifts: Floats, a: Array, b: Array) -> Array:
            left, right = a.T @ powers, b.T @ powers
            return np.array([shifted(h, left, right) for h in shifts])

        return shifted(0.0, powers, powers), project

    return sample


def _rates(shifts: Floats, matrices: Array, terms: int) -> Array:
    small = matrices[:, :terms, :terms]
    # The sum over the shifts has eigenvalues like -log(rate), which are well apart at every scale.
    keys, vectors = np.linalg.eig(small.sum(axis=0))
    nodes = np.einsum("ij,hji->hi", np.linalg.pinv(vectors, 0), small @ vectors).astype(complex)
    rates = np.zeros(len(keys), complex)
    for h, node in zip(shifts, nodes, strict=True):  # Each unwraps the phase of the next.
        better = rates - np.log(node * np.exp(rates * h)) / h
        rates = np.where((np.abs(rates.real) * h < 1.5) & np.isfinite(better), better, rates)
    if matrices.dtype.kind == "c":
        return rates
    return np.where(keys.imag == 0, rates.real, rates)[keys.imag >= 0]


def graded_starts(
    sampler: Sampler,
    length: float,
    finest: float,
    scale: Callable[[Floats], Floats],
    accuracy: float,
) -> Iterator[Start]:
    """Starts from more and more points. `accuracy` is relative to the largest scaled value."""
    spread = math.log(length / finest)
    density = 2 + max(-math.log(accuracy), 5) / 6
    shifts = np.geomspace(finest / 8, _SHIFTS * length, int(spread / math.log(3)) + 2)
    for scattered in 60, 180, 500:
        x = np.append(
            np.geomspace(finest / 4, _POINTS * length, int(density * spread) + 8),
            _POINTS * length * (np.arange(scattered) * GOLDEN % 1),
        )
        matrix, project = sampler(x, scale(2 * x) ** -0.5)
        left, sizes, right = np.linalg.svd(matrix)
        rank = min(int((sizes > 2 * EPSILON * sizes[0]).sum()), MAX_TERMS, len(x) - 1)
        rank = min(rank, int((sizes > 1e-4 * accuracy * sizes[0] / len(x)).sum()) + 2)
        standing = significant(sizes, len(x))
        rank = standing if standing < rank - 20 else rank  # The rest is noise.
        roots = np.sqrt(sizes[:rank])
        matrices = project(shifts, left[:, :rank].conj() / roots, right[:rank].conj().T / roots)
        sizes = sizes[: rank + 1]
        yield Start(
            functools.partial(_rates, shifts, matrices),
            0.4 * sizes,
            sizes / len(x),
        )
        if rank < scattered / 2 + density * spread / 3:  # These points have told all that they can.
            return
