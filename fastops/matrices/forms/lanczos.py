"""Safe bounds on the eigenvalues of a self-adjoint operator, by Lanczos' iteration.

After k steps from a random vector, the extreme Ritz value misses the extreme eigenvalue by more
than a share s of the spectrum's width with a probability below
1.648 sqrt(n) exp(-sqrt(s) (2k - 1)): Kuczynski and Wozniakowski (1992).
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from approximants._core.runtime.checks import EPSILON, Array

from .hermitian import random_states

Interval = tuple[float, float]
_RISK = 1e-12


class Lanczos:
    """`apply` is self-adjoint in the inner product that `weigh`, of this condition, defines."""

    def __init__(
        self,
        apply: Callable[[Array], Array],
        size: int,
        weigh: Callable[[Array], Array] = lambda states: states,
        condition: float = 1.0,
    ) -> None:
        self._apply, self._weigh = apply, weigh
        self.exponent = math.log(1.648 * math.sqrt(size * condition) / _RISK)
        self._current = random_states(1, size)
        self._current /= math.sqrt(self._inner(self._current, self._current))
        self._previous = np.zeros((1, size))
        self._diagonal: list[float] = []
        self._subdiagonal = [0.0]

    def _inner(self, a: Array, b: Array) -> float:
        weighed = self._weigh(b)
        dtype = np.result_type(a, weighed)
        floats = (np.ascontiguousarray(x, dtype).view(np.float64) for x in (a, weighed))
        return float(np.einsum("ij,ij->", *floats))

    @property
    def steps(self) -> int:
        return len(self._diagonal)

    @property
    def is_complete(self) -> bool:
        """Whether the vectors so far span an invariant subspace, exactly."""
        return self.steps > 0 and self._subdiagonal[-1] == 0

    def advance(self, steps: int) -> Interval:
        """Go on to this many steps in all. Returns the extreme Ritz values."""
        while self.steps < steps and not self.is_complete:
            following = self._apply(self._current) - self._subdiagonal[-1] * self._previous
            self._diagonal.append(self._inner(self._current, following))
            following -= self._diagonal[-1] * self._current
            size = math.sqrt(max(self._inner(following, following), 0.0))
            self._subdiagonal.append(size)
            self._previous, self._current = self._current, following / (size or 1.0)
        if not np.isfinite(self._diagonal + self._subdiagonal).all():
            raise ValueError("a product with the matrix is not finite; check its matvec, and scale")
        matrix = self._diagonal, self._subdiagonal[1:-1]
        if self.steps < 200:
            values = eigvalsh_tridiagonal(*matrix, lapack_driver="sterf")
        else:
            values = [eigvalsh_tridiagonal(*matrix, "i", (i, i))[0] for i in (0, self.steps - 1)]
        return float(values[0]), float(values[-1])

    def bounds(self, steps: int) -> Interval:
        """Bounds that fail once in 1e12 starts. They need `exponent` steps at least."""
        lower, upper = self.advance(max(steps, math.ceil(self.exponent) + 1))
        share = 0.0 if self.is_complete else (self.exponent / (2 * self.steps - 1)) ** 2
        margin = (upper - lower) * share / (1 - 2 * share) + 64 * EPSILON * max(-lower, upper)
        return lower - margin, upper + margin
