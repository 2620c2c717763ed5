"""Many exponentials of one large pencil, from one rational Krylov basis.

Let x = eigenvalue - lower + offset, and let y[0] be the given vector. As in the ADI iteration,

    z[j] = 2 s[j] / (x + s[j]) * y[j],    y[j + 1] = y[j] - z[j] = (x - s[j]) / (x + s[j]) * y[j].

The z[j] are the basis. The exponentials are bounded in the right half-plane, so interpolating them
at the s[j] leaves an error of about the size of the last y. Zolotarev's points make that least. No
factor exceeds 1, so nothing needs orthogonalising, and the error is known in advance.
"""

import math
from collections.abc import Iterator

import numpy as np
import scipy.linalg

from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants.rational.real.targets import PowerTarget
from fastops.matrices.forms.lanczos import Interval
from fastops.matrices.solvers.shifted import SOLVE_ROUNDING, ShiftedSolver

_SAMPLES = 12  # between two nodes


def _nodes(a: float, b: float, error: float) -> Floats:
    """Zolotarev's points, each as far as can be from those before it, which is Leja's order."""
    squares = PowerTarget(0.5, 1.0, (b / a) ** 2)
    nodes = a * np.exp(squares.nodes(math.ceil(math.log(16 / error) / squares.rate / 2)) / 2)
    sizes, order = np.ones(len(nodes)), [len(nodes) // 2]
    while len(order) < len(nodes):
        sizes *= np.abs(nodes - nodes[order[-1]]) / (nodes + nodes[order[-1]])
        order.append(int(sizes.argmax()))
    return nodes[order]


class RationalKrylov:
    """For exp(-rates * (eigenvalue - lower)), with errors near `error` * exp(rates * offset)."""

    def __init__(
        self,
        solver: ShiftedSolver,
        interval: Interval,
        offset: float,
        rates: Floats,
        error: float,
        max_bytes: float,
    ) -> None:
        self._solver, self._max_bytes, pencil = solver, max_bytes, solver.pencil
        top = offset + max(interval[1] - interval[0], offset)
        self._sizes = s = _nodes(offset, top, error)
        self._shifts, self._distances = interval[0] - offset - s, offset + s
        ends = np.log(np.sort(np.append(s, [offset, top])))
        x = np.exp(
            np.interp(
                np.arange(_SAMPLES * len(s) + _SAMPLES + 1) / _SAMPLES, np.arange(len(ends)), ends
            )
        )
        with np.errstate(under="ignore"):
            factors = (s[:, None] - s) / (s[:, None] + s)
            basis = np.cumprod(np.column_stack([np.ones(len(s)), factors[:, :-1]]), 1) * (
                1 - factors
            )
            exact = np.exp(-np.outer(s - offset, rates))
            self.coefficients = scipy.linalg.solve_triangular(basis, exact, lower=True).T
            # Horner's rule from the far end shows how the error of each solve reaches the result.
            factors = (x - s[:, None]) / (x + s[:, None])
            tails, gains = np.zeros((len(rates), len(x))), np.empty((len(rates), len(s)))
            for j in reversed(range(len(s))):
                gaps = self.coefficients[:, j, None] - tails
                gains[:, j] = np.abs(gaps).max(axis=1)
                tails += gaps * (2 * s[j] / (x + s[j]))
            missed = np.abs(tails - np.exp(-np.outer(rates, x - offset))).max(axis=1)
            norms = np.append(1, np.abs(np.cumprod(factors[:-1], 0)).max(axis=1)) + 4 * EPSILON
        self._accuracies = np.clip(error / (4 * len(s) * norms), EPSILON / 2, 1e-3)
        moved = EPSILON * np.abs(self._shifts) / 2 / self._distances  # A shift is itself rounded.
        each = self._accuracies + SOLVE_ROUNDING * pencil.most / pencil.least + moved
        self.errors = 1.05 * missed + gains @ (2 * s / self._distances * each * norms)

    def _basis(self, states: Array) -> Iterator[tuple[slice, Array]]:
        """A few vectors at a time, with their numbers. No factorisation outlives its group."""
        solver, start = self._solver, 0
        while start < len(self._shifts):
            count = int(min(max(self._max_bytes // solver.factor_bytes, 1), LANES))
            group = slice(start, start + count)
            factors = solver.factorise(
                self._shifts[group], self._max_bytes if count > 1 else math.inf
            )
            if factors is None:
                continue  # `factor_bytes` is right now.
            vectors = []
            for k, j in enumerate(range(len(self._shifts))[group]):
                solution = factors.resolve(k, states, self._distances[j], self._accuracies[j])
                vectors.append(2 * self._sizes[j] * solution)
                states = states - vectors[-1]
            del factors
            yield group, np.array(vectors)
            start += count

    def apply(self, states: Array) -> Array:
        """Each exponential times each state, as [rate, state, :]."""
        basis = np.concatenate([vectors for _, vectors in self._basis(states)])
        flat = basis.view(np.float64).reshape(len(basis), -1)
        return (self.coefficients @ flat).view(basis.dtype).reshape(-1, *states.shape)

    def combine(self, states: Array, weights: Floats) -> Array:
        """For each state, the sum of the exponentials with its own row of weights."""
        mixed = weights @ self.coefficients
        parts = (
            np.einsum("sj,jsn->sn", mixed[:, group], vectors)
            for group, vectors in self._basis(states)
        )
        return sum(parts, np.zeros(1))
