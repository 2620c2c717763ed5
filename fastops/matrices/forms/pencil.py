"""A Hermitian matrix H with an optional mass M: the operator inv(M) H, and where its spectrum lies.

That operator is self-adjoint in the norm of M, which is the norm meant throughout this folder.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array, Floats, check_real
from fastops.matrices import costs

from .hermitian import Explicit, Hermitian, Sparse, check_scale, squared_norms
from .lanczos import Interval, Lanczos

_MAX_LANCZOS_STEPS = 2000


class Mass(NamedTuple):
    matrix: Explicit
    solve: Callable[[Array], Array]
    solve_cost: float
    nbytes: int
    least: float  # These bound the eigenvalues of M once it is scaled to a unit diagonal.
    most: float


def check_spectrum(spectrum: Any) -> Interval | None:
    if spectrum is None:
        return None
    try:
        lower, upper = spectrum
    except (TypeError, ValueError):
        raise ValueError(f"spectrum must be a pair (lower, upper), not {spectrum!r:.60}") from None
    lower, upper = (check_real("each end of spectrum", end) for end in (lower, upper))
    if upper < lower:
        raise ValueError(f"spectrum=({lower}, {upper}) is reversed; pass ({upper}, {lower})")
    return lower, upper


def reach(interval: Interval) -> float:
    """The largest absolute value in it."""
    return max(-interval[0], interval[1])


def intersect(a: Interval, b: Interval) -> Interval:
    """If they miss each other, as rounding can make them, the gap between them."""
    lower, upper = max(a[0], b[0]), min(a[1], b[1])
    return min(lower, upper), max(lower, upper)


class Pencil:
    """`bounds` always holds the whole spectrum. A `claim` is the user's word for where it lies.

    `weights` is the diagonal of M, and `least` and `most` are as in `Mass`.
    """

    def __init__(
        self,
        matrix: Hermitian,
        mass: Mass | None = None,
        claim: Interval | None = None,
        known: Interval = (-math.inf, math.inf),
    ) -> None:
        self.matrix, self.mass, self.size = matrix, mass, matrix.size
        self.parts = [matrix] if mass is None else [matrix, mass.matrix]
        self.is_complex = any(part.is_complex for part in self.parts)
        self.is_diagonal = all(part.is_diagonal for part in self.parts)
        self.weights: Floats | float = 1.0 if mass is None else mass.matrix.diagonal
        self.least, self.most = (1.0, 1.0) if mass is None else (mass.least, mass.most)
        self.lightest, self.condition = 1.0, 1.0  # M's least eigenvalue and its condition, bounded
        if mass is not None:
            self.lightest = mass.least * float(np.min(self.weights))
            self.condition = mass.most * float(np.max(self.weights)) / self.lightest
        self.amplification = math.sqrt(self.condition)  # of an error, on its way to the plain norm
        # Rounding grows by less than an eighth of the condition of the scaled mass. One root of the
        # condition is counted here, and the other when errors are converted to the plain norm.
        self.sensitivity = max(math.sqrt(self.most / self.least) / 8, 1.0)
        self.cost = matrix.cost + (0.0 if mass is None else mass.solve_cost)
        self.lanczos_cost = costs.lanczos_step(self.size, self.cost)  # of one step
        self.bounds, self.claim = known, claim
        if isinstance(matrix, Explicit):
            lower, upper = matrix.discs(self.weights)
            scales = self.least, self.most
            self.narrow((min(lower / s for s in scales), max(upper / s for s in scales)))
        if math.isinf(reach(self.bounds)):
            self.narrow(self.lanczos.bounds(40))
        if claim is not None:
            self.check_claim(self.lanczos.advance(12))
            # Eigenvalues that the user has computed can be off by a few roundings.
            slack = 64 * EPSILON * reach(claim)
            self.claim = claim[0] - slack, claim[1] + slack
        if mass is not None:
            check_scale("H over mass", reach(self.interval))

    def narrow(self, other: Interval) -> None:
        self.bounds = intersect(self.bounds, other)

    @functools.cached_property
    def lanczos(self) -> Lanczos:
        return Lanczos(self.apply, self.size, self.weigh, self.condition)

    @property
    def interval(self) -> Interval:
        """The bounds as the claim narrows them, for methods that would notice a false one."""
        return self.bounds if self.claim is None else intersect(self.bounds, self.claim)

    @property
    def stiffness(self) -> float:
        """Rounding the entries moves the eigenvalues by up to `EPSILON` times this."""
        return reach(self.interval) * self.sensitivity

    @property
    def skew(self) -> float:
        """A bound on the part of the operator that is not self-adjoint."""
        mass_skew = 0.0 if self.mass is None else self.mass.matrix.skew * reach(self.interval)
        return (self.matrix.skew + mass_skew) / self.lightest

    def asymmetries(self, gain: float = 1.0) -> list[tuple[Hermitian, float]]:
        """For H and M, `gain` times how far the user's operator may be from a self-adjoint one."""
        parts = zip(self.parts, (gain, gain * reach(self.interval)), strict=False)
        return [
            (part, part.asymmetry and share * part.asymmetry / self.lightest)
            for part, share in parts
        ]

    @property
    def asymmetry(self) -> float:
        return sum(size for _, size in self.asymmetries())

    def imaginary_parts(self) -> Floats | None:
        """The sizes of those of the user's eigenvalues, if H is diagonal and there is no mass."""
        given = self.matrix.given
        if self.mass is not None or not (isinstance(given, Sparse) and given.is_diagonal):
            return None
        return np.abs(given.compressed().diagonal().imag)

    def check_claim(self, inside: Interval) -> None:
        """Hold the claim against two points that lie between the extreme eigenvalues."""
        if self.claim is None:
            return
        slack = 1e-12 * max(reach(inside), reach(self.claim))
        if inside[0] < self.claim[0] - slack or inside[1] > self.claim[1] + slack:
            raise ValueError(
                f"spectrum=({self.claim[0]:.9g}, {self.claim[1]:.9g}) must hold all eigenvalues, "
                f"but they span at least ({inside[0]:.9g}, {inside[1]:.9g}); leave it out, or use "
                "evolve, which narrows down to the energies that a state occupies"
            )

    def tighten(self, cost: float, is_needed: bool = False) -> None:
        """Narrow `bounds` as far as it pays, for work of this cost that grows with their width."""
        step_cost = self.lanczos_cost
        cost = max(cost, 1e3 * step_cost * is_needed)
        if cost < 100 * step_cost:
            return
        lanczos = self.lanczos
        # The margin of k steps adds (exponent / k)**2 / 2 to the cost.
        goal = min((lanczos.exponent**2 * cost / step_cost) ** (1 / 3), _MAX_LANCZOS_STEPS)
        lower, upper = lanczos.advance(8)
        width = self.bounds[1] - self.bounds[0]
        if (width - (upper - lower)) * cost > width * (goal - lanczos.steps) * step_cost:
            self.narrow(lanczos.bounds(int(goal)))
            self.check_claim(lanczos.advance(0))

    def weigh(self, states: Array) -> Array:
        """M times each state."""
        return states if self.mass is None else self.mass.matrix.product(states)

    def unweigh(self, states: Array) -> Array:
        """inv(M) times each state."""
        return states if self.mass is None else self.mass.solve(states)

    def apply(self, states: Array) -> Array:
        return self.unweigh(self.matrix.product(states))

    def norms(self, states: Array) -> Floats:
        if self.mass is None:
            return np.sqrt(squared_norms(states))
        return np.sqrt(np.abs(np.einsum("ij,ij->i", states.conj(), self.weigh(states))))

    def dual_norms(self, residuals: Array) -> Floats:
        """Bounds on the norms of inv(M) times these."""
        if self.mass is None:
            return self.norms(residuals)
        return np.sqrt(squared_norms(residuals / np.sqrt(self.weights)) / self.least)
