"""`KroneckerInverse`."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from approximants import AccuracyError, ExpSum, best_power
from approximants._core.runtime.checks import (
    EPSILON,
    MAX_TOL,
    Array,
    Floats,
    check_real,
    check_tol,
    round_up,
)
from approximants._core.runtime.memory import MAX_AXES, check_fits, describe_shape
from approximants._core.runtime.threads import check_workers
from approximants.minimax.request import MAX_ALPHA, MIN_ALPHA
from fastops._shared.reciprocal import check_positive_sum, measure_reciprocal, widen
from fastops._shared.scaling import normalised
from fastops.matrices.asymmetry import check_asymmetry
from fastops.matrices.forms.pencil import reach
from fastops.matrices.forms.states import States
from fastops.matrices.options import MAX_BYTES, Options

from . import separated
from .axis import check_matrices, make_axes
from .full import FullPlan
from .grid_operator import GridOperator
from .krylov import Krylov
from .low_rank import LowRank
from .spectrum import Spectrum
from .trains import as_cores, check_cores

_SUM_SHARE, _TRAIN_SHARE = 0.35, 0.2  # of `tol`; the rest is for rounding
_ASYMMETRY_SHARE = 0.45  # which comes out of that rest
_PLAIN_CONDITION = 1e6  # of the masses, up to which `tol` holds in the plain norm too


def _check_list(name: str, matrices: Any) -> list[Any]:
    is_stack = isinstance(matrices, np.ndarray) and matrices.ndim == 3
    if not (is_stack or isinstance(matrices, list | tuple)):
        raise TypeError(f"{name} must be a list with a matrix for each axis, not {matrices!r:.60}")
    if not 1 <= len(matrices) <= MAX_AXES:
        raise ValueError(f"{name} must list from 1 to {MAX_AXES} matrices, not {len(matrices)}")
    return list(matrices)


class KroneckerInverse(GridOperator):
    """The operator ``(A1 x I x I + I x A2 x I + I x I x A3 + shift)**-power``, for any number of A.

    The order is that of `numpy.kron`, so a flat vector is a C-ordered array on the grid.

    Parameters
    ----------
    factors : list of array_like or sparse matrices
        Hermitian. Only the sum need be definite: positive, or for a whole power also negative.
    power : float, optional
        From 0.001 to 20.
    shift : float, optional
    masses : list, optional
        Positive definite matrices, or None, to stand for the identities. For the power 1 the
        operator is the inverse of ``K = A1 x M2 + M1 x A2 + shift * M``, where ``M = M1 x M2``, and
        in general ``(inv(M) @ K)**-power @ inv(M)``.
    tol : float, optional
        The error is at most `tol` times the norm of the exact result. With masses that is the norm
        of M, and also the plain one if the condition number of M is below 1e6. In dozens of
        dimensions a norm does not hold single entries: for those, pass a finer `approximant`.
    approximant : ExpSum, optional
        A ready sum for ``x**-power`` on `spectrum`. Its error is measured anew.
    workers : int, optional
        The number of threads. The result does not depend on it.

    Attributes
    ----------
    grid : tuple of int
        The sizes of the factors.
    spectrum : (float, float)
        Bounds on the eigenvalues of the sum, with its shift.
    weights, exponents : ndarray
        The separated form: the operator is the sum over k of ``weights[k]`` times the Kronecker
        product of ``expm(-exponents[k] * A)``, or with masses of
        ``expm(-exponents[k] * inv(M) @ A) @ inv(M)``.
    approximant : ExpSum or None
    error_bound : float
        What is achieved, in the same terms as `tol` and no larger.

    Raises
    ------
    ValueError
        If the sum is singular or indefinite.
    AccuracyError
        If `tol` is below the rounding floor, about 3e-14 for each axis. A product raises too if
        the operator so nearly annuls its right side that this rounding could exceed `tol`.

    Examples
    --------
    >>> B = KroneckerInverse([[[2, 0], [0, 3]], [[1, 0], [0, 5]]])
    >>> B.solve([[3, 7], [4, 8]]).round(6)
    array([[1., 1.],
           [1., 1.]])
    """

    __module__ = "fastops"
    _copies = 3

    spectrum: tuple[float, float] = 0.0, 0.0
    approximant: ExpSum | None = None
    error_bound: float = 0.0

    def __init__(
        self,
        factors: Sequence[Any],
        *,
        power: float = 1.0,
        shift: float = 0.0,
        masses: Sequence[Any] | None = None,
        tol: float = 1e-8,
        approximant: ExpSum | None = None,
        workers: int | None = None,
    ) -> None:
        self.power, self.shift = check_real("power", power), check_real("shift", shift)
        if not MIN_ALPHA <= self.power <= MAX_ALPHA:
            raise ValueError(
                f"power={self.power:g} is outside the limits {MIN_ALPHA:g} to {MAX_ALPHA:g}; the "
                "operator is the sum to the power -power"
            )
        self._tol, self._workers = check_tol(tol), check_workers(workers)
        self._given = None if approximant is None else check_positive_sum(approximant, "a power")
        self._factors = check_matrices("factors", _check_list("factors", factors))
        listed = [None] * len(self._factors) if masses is None else _check_list("masses", masses)
        if len(listed) != len(self._factors):
            raise ValueError(
                f"masses must list a matrix or None for each of {len(self._factors)} factors, not "
                f"{len(listed)}"
            )
        self._masses = check_matrices("masses", listed, may_skip=True)
        is_complex = any(
            part is not None and part.is_complex for part in self._factors + self._masses
        )
        super().__init__(
            complex if is_complex else float, tuple(part.size for part in self._factors)
        )
        self._weights = self._rates = np.empty(0)
        self._sign = 1.0
        if all(self.grid):
            self._plan()

    def _find_sign(self) -> float:
        """That of one Rayleigh quotient, which a definite sum has throughout."""
        pairs = zip(self._factors, self._masses, strict=True)
        heavy = [
            (A, M.diagonal[0] if M is not None and M.size and M.diagonal[0] > 0 else 1.0)
            for A, M in pairs
        ]
        return -1.0 if self.shift + sum(A.diagonal[0] / m for A, m in heavy) < 0 else 1.0

    def _plan(self) -> None:
        sign = self._sign = self._find_sign()
        axes = make_axes(self._factors, self._masses, sign, Options(workers=self._workers))
        log_condition = sum(math.log(axis.pencil.condition) for axis in axes)
        is_plain = log_condition <= math.log(_PLAIN_CONDITION)
        self._amplification = math.exp(log_condition / 2) if is_plain else 1.0
        tol = self._tol / self._amplification
        # The least effect comes first, since the Hermitian parts may add up to a singular sum.
        largest = abs(self.shift) + sum(reach(axis.pencil.bounds) for axis in axes)
        least_gain = self.power / (largest or 1e-300)
        check_asymmetry(effect for axis in axes for effect in axis.pencil.asymmetries(least_gain))
        self._spectrum = spectrum = Spectrum(
            axes, sign * self.shift, self.power, tol, sign, self._workers
        )
        effects = [(part, size * self._amplification) for part, size in spectrum.asymmetries(1.0)]
        growth = spectrum.most_gain ** max(1 - 1 / self.power, 0)
        check_asymmetry(effects, self._tol, _ASYMMETRY_SHARE, growth)
        if sign < 0 and not self.power.is_integer():
            raise ValueError(
                f"the sum of the factors is negative definite, so it has no real power "
                f"-{self.power:g}; change their sign"
            )
        (a, b), d = spectrum.interval, len(axes)
        self.spectrum = (a, b) if sign > 0 else (-b, -a)
        if max(abs(self.power * math.log(end)) for end in (a, b)) > math.log(1e200):
            raise ValueError(
                f"the eigenvalues of the sum run from {a:.3g} to {b:.3g} in size, so their powers "
                "leave the limits 1e-200 to 1e200; rescale the factors"
            )
        if self._given is None:
            goal = max(_SUM_SHARE * tol, 1e-15 * (1 + self.power))
            try:
                self.approximant = best_power(self.power, widen((a, b)), tol=goal, relative=True)
            except AccuracyError as cause:
                raise AccuracyError(
                    f"tol={self._tol:g} takes too many terms for this power of eigenvalues from "
                    f"{a:.3g} to {b:.3g}; raise tol, or lower the power"
                ) from cause
            self._error = self.approximant.error or 0.0
        else:
            self.approximant, subject = self._given, "the eigenvalues of the sum"
            self._error = measure_reciprocal(self._given, (a, b), tol, 0.0, self.power, subject)
        self._rates = self.approximant.exponents
        with np.errstate(under="ignore"):
            self._weights = self.approximant.weights * np.exp(-self._rates * a)
        self._truncation = min(_TRAIN_SHARE * tol, (tol - self._error) / 3)
        for axis in spectrum.distinct:
            if axis.is_large:
                assert axis.lowest.workspace.solver is not None
                error = max(tol / (20 * d * spectrum.most_gain), 20 * EPSILON)
                axis.krylov = Krylov(
                    axis.lowest.workspace.solver,
                    spectrum.bounds(axis),
                    a / 8,
                    np.append(0, self._rates),
                    error,
                    MAX_BYTES,
                )
        self._disturbance = sum(
            axis.count * spectrum.disturbance(axis, axis.eigen(spectrum.is_polished))
            for axis in spectrum.small
        )
        # Orthogonalising long vectors errs by a share of each term, whatever the gain.
        self._long_sums = EPSILON * sum(math.sqrt(axis.size) for axis in axes if axis.is_large)
        fixed = self._error + self._truncation
        if fixed + self._rounding(1.0) > tol:
            raise self._refusal(self._rounding(1.0), "these factors")
        worst = fixed + 2 * self._rounding(spectrum.most_gain)
        self.error_bound = min(max(worst * self._amplification, self._tol / 2), self._tol)

    def _rounding(self, gain: float) -> float:
        """That of the separated form, relative to a result of this gain."""
        spectrum = self._spectrum
        error = spectrum.drift(self._disturbance, gain) + self._long_sums
        for axis in spectrum.distinct:
            if axis.is_large:
                share = float(self._weights @ axis.krylov.errors[1:])
                error += axis.count * gain * share * spectrum.interval[0] ** self.power
            else:
                error += axis.count * spectrum.turning(axis, gain)
        return error

    @property
    def _room(self) -> float:
        return self.error_bound / self._amplification

    def _refusal(self, rounding: float, subject: str) -> AccuracyError:
        # A looser tol has a coarser sum, and may go without polishing or refining.
        least = round_up(
            (5 * rounding + 2 * self._error * (self._given is not None)) * self._amplification
        )
        return AccuracyError(
            f"tol={self._tol:g} is below the rounding floor for {subject}; "
            + (f"it takes about {least:g}" if least <= MAX_TOL else "no tol is enough")
        )

    def _verify(self, rounding: float, others: float) -> None:
        if not rounding + others <= self._room:
            raise self._refusal(rounding, "this right side, which the operator nearly annuls")

    @property
    def exponents(self) -> Floats:
        return self._sign * self._rates

    @property
    def weights(self) -> Floats:
        if self.approximant is None:
            return self._weights
        logs = np.log(self.approximant.weights) - self.exponents * self.shift
        if logs.max() > 700:
            raise ValueError("the weights overflow float64; add the shift to one of the factors")
        with np.errstate(under="ignore"):
            return self._result_sign * np.exp(logs)

    @property
    def _result_sign(self) -> float:
        return -1.0 if self._sign < 0 and self.power % 2 else 1.0

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments, not the plan, so that any later release can load it."""
        sources = {id(part): part and part.given.source for part in self._factors + self._masses}
        factors, masses = (
            [sources[id(p)] for p in parts] for parts in (self._factors, self._masses)
        )
        options: dict[str, Any] = {
            "power": self.power,
            "shift": self.shift,
            "masses": masses,
            "tol": self._tol,
            "approximant": self._given,
            "workers": self._workers,
        }
        return functools.partial(KroneckerInverse, **options), (factors,)

    def __repr__(self) -> str:
        return (
            f"<KroneckerInverse on the grid {describe_shape(self.grid)}, power {self.power:g}, "
            f"{len(self._rates)} terms, error bound {self.error_bound:.1e}>"
        )

    def solve(self, rhs: Any) -> Any:
        """The operator times a right side, as the same kind of object.

        Parameters
        ----------
        rhs : array_like, LowRank, or list of ndarray
            An array in the shape of the grid, or flat. A `LowRank`, whose rank is multiplied by the
            number of terms. Or the cores of a tensor train, each of shape (left rank, points,
            right rank), as a list or TensorLy's `TTTensor`; the result is a list, rounded to `tol`.
        """
        cores = as_cores(rhs, self.grid)
        if cores is None:
            return self._solve("rhs", rhs)
        cores = check_cores(cores, self.grid)
        return self._train(cores) if all(self.grid) else [core.copy() for core in cores]

    @functools.cached_property
    def _full(self) -> FullPlan:
        return FullPlan(self._spectrum, self._rates, self._weights, self._room, self._workers)

    def _product(self, columns: Array, transposed: bool) -> Array:
        plan, spectrum = self._full, self._spectrum
        is_conjugated = transposed and self.dtype.kind == "c"
        states = States("operand", columns.conj() if is_conjugated else columns)
        with np.errstate(under="ignore"):
            rows = plan.apply(states.rows)
        others = self._error * plan.by_krylov
        if plan.rounding(spectrum.most_gain) + others > self._room:
            unit, powers = normalised(rows, 1)
            for is_close in False, True:  # The masses' own norms cost a pass for each axis.
                before = spectrum.log_norms(states.rows, -1, is_close)
                after = spectrum.log_norms(unit, 1, is_close) + powers * math.log(2)
                logs = before[np.isfinite(before)] - after[np.isfinite(before)]
                rounding = plan.rounding(self._gain(logs.max(initial=-math.inf)))
                if rounding + others <= self._room:
                    break
            self._verify(rounding, others)
        result = states.restore(rows, self._result_sign)
        if any(mass is not None for mass in self._masses) and not np.isfinite(result).all():
            raise ValueError("the result overflows float64; rescale the masses")
        result = result.conj() if is_conjugated else result
        return result.astype(np.result_type(self.dtype, columns.dtype), copy=False)

    def _gain(self, log_ratio: float) -> float:
        """From the log of the norm of a right side over that of its result."""
        log_gain = log_ratio - self.power * math.log(self._spectrum.interval[0])
        return min(math.exp(min(max(log_gain, 0), 600)), self._spectrum.most_gain)

    def _low_rank(self, tensor: LowRank) -> LowRank:
        decays = separated.find_decays(
            self._spectrum, self._rates, tensor.factors, np.transpose, self._workers
        )
        if found := separated.in_eigenbases(decays, tensor.weights, self._weights, self._long_sums):
            self._verify_low_rank(*found)
        with np.errstate(over="ignore", under="ignore"):
            weights = np.outer(self._result_sign * self._weights, tensor.weights).ravel()
        return LowRank._of(separated.result_factors(decays), weights)

    def _verify_low_rank(self, before: LowRank, after: LowRank, log_error: float) -> None:
        def rounding(log_norm: float) -> float:
            drift = self._spectrum.drift(self._disturbance, self._gain(log_size - log_norm))
            return drift + math.exp(min(log_error - log_norm, 600))

        # The result's part along the right side is a lower bound on its norm, and is cheaper.
        log_size = before.log_norm()
        if not rounding(before._inner(after).log - log_size) + self._error <= self._room:
            self._verify(rounding(after.log_norm()), self._error)

    def _train(self, cores: list[Array]) -> list[Array]:
        largest = max(core.size for core in cores) * len(self._rates) ** 2
        check_fits("rounding the result", 48 * largest, "pass cores of lower rank, or raise tol")
        decays = separated.find_decays(
            self._spectrum,
            self._rates,
            cores,
            lambda core: core.swapaxes(1, 2).reshape(-1, core.shape[1]),
            self._workers,
        )
        with np.errstate(under="ignore"):
            before, after = separated.train_sums(decays, cores, self._result_sign * self._weights)
            if before.log_norm > -math.inf:
                gain = self._gain(before.log_norm - after.log_norm)
                self._verify(self._rounding(gain), self._error + self._truncation)
            return separated.result_cores(decays, after.rounded(0.9 * self._truncation))
