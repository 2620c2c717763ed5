"""exp(t A) B for any square A, by steps of the Taylor series: after Al-Mohy and Higham (2011).

The degree is fixed beforehand, so that the series is exact to rounding for every state. That leaves
rounding, and how A amplifies it. A logarithmic norm bounds that for damped systems and Markov
chains. For any other A it is estimated, by going the same way again with other roundings.

States are columns here, dense or sparse. Times have one sign, and rise in size.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from approximants._core.runtime.checks import (
    EPSILON,
    MAX_TOL,
    AccuracyError,
    Array,
    Floats,
    round_up,
)
from fastops.matrices.forms.hermitian import Dense, Explicit, random_states
from fastops.matrices.forms.matrix_free import MatrixFree
from fastops.matrix_functions.functions import MAX_PHASE

WORST_ERROR = 1e-3  # what `expm_multiply` holds to without a tol
# A step times the size of A. A long step takes fewer products, but its terms cancel by exp(span).
_SPANS = 8.0, 6.0, 4.0, 2.0, 1.0
_POWERS = 48  # of A that are tried on a random state: the degree of the longest step
_SAFETY = 30.0  # An error exceeds this many times the spread of two more runs once in 5000.
_MOST_SHIFT = 200.0  # in the exponent of one step


def _norms(columns: Any) -> Floats:
    """At any scale."""
    sizes = abs(columns)
    if scipy.sparse.issparse(columns):
        peaks = np.maximum(sizes.max(axis=0).toarray().ravel(), 1e-300)
        sizes = sizes @ scipy.sparse.diags_array(1 / peaks)
    else:
        sizes /= (peaks := np.maximum(sizes.max(axis=0), 1e-300))
    return peaks * np.sqrt((sizes * sizes).sum(axis=0))


def _references(results: Any, start: Floats) -> Floats:
    """What `tol` is relative to, for results whose operands have the norms `start`."""
    if not np.isfinite(sizes := _norms(results)).all():
        raise ValueError("the result overflows float64; scale down B, or shorten the time")
    return np.maximum(np.maximum(sizes, start), 1e-290)


def _degree(span: float) -> int:
    """The least for which the series leaves out no more than a rounding of its linear term."""
    degree, term = 1, span / 2
    while term > EPSILON / 2:
        degree += 1
        term *= span / (degree + 1)
    return degree


class _Shifted:
    """The product with A - shift."""

    def __init__(self, matrix: Explicit | MatrixFree, shift: complex) -> None:
        self.shift, self._matrix = shift, matrix
        if isinstance(matrix, Dense):
            self._entries = matrix.source.copy()
            self._entries.flat[:: matrix.size + 1] -= shift
        elif isinstance(matrix, Explicit):
            self._entries = matrix.source - shift * scipy.sparse.eye_array(matrix.size)

    def __call__(self, columns: Any) -> Any:
        if isinstance(self._matrix, MatrixFree):
            return self._matrix.product(columns.T).T - self.shift * columns
        if self._matrix.is_complex or columns.dtype.kind != "c" or scipy.sparse.issparse(columns):
            return self._entries @ columns
        return (self._entries @ columns.view(np.float64)).view(complex)


class _Growth(NamedTuple):
    """How large the powers of the shifted matrix are."""

    radius: float  # The high ones are no larger than those of this number.
    logs: Floats = np.empty(0)  # of the norms of the first ones, where those may be larger

    def degree(self, h: float) -> int:
        terms = self.logs + np.cumsum(np.log(h / np.arange(1, len(self.logs) + 1)))
        counted = np.flatnonzero(terms > math.log(EPSILON / 2))
        return max(_degree(h * self.radius), int(counted.max(initial=0)) + 1)


def _measure_growth(product: _Shifted, size: int, duration: float) -> _Growth:
    """Far from normal, the powers grow much more slowly than the norm suggests."""
    state, logs, total, factorial = random_states(1, size).T, list[float](), 0.0, 0.0
    for k in range(1, _POWERS + 1):
        state = product(state)
        if not math.isfinite(norm := float(_norms(state)[0])):
            raise ValueError("a product with A is not finite; check its matvec, and its scale")
        if not norm:
            return _Growth(0.0, np.array(logs))
        state, total = state / norm, total + math.log(norm)
        logs.append(total)
        if total + (factorial := factorial + math.log(duration / k)) < math.log(EPSILON) - 8:
            break  # One step of this degree is enough.
    # The norm of the state itself does not count in the low powers, which it would dominate.
    roots = (np.array(logs) - math.log(size) / 2) / np.arange(1, len(logs) + 1)
    return _Growth(math.exp(roots[15:].max(initial=total / len(logs))), np.array(logs))


class _Norm(NamedTuple):
    """A norm in which errors are bounded."""

    size: float  # of the shifted matrix
    rate: float  # the logarithmic norm: the fastest that a state can grow, in our direction of time
    factor: float  # for going from the Euclidean norm to this one and back


def _inspect(matrix: Explicit, sign: float) -> tuple[complex, list[_Norm]]:
    """The centre of Gershgorin's discs, and the 1-, 2- and maximum norms."""
    entries = matrix.source
    diagonal = entries.diagonal()
    rows = matrix.radii
    columns, mean = (
        np.maximum(abs(part).sum(axis=0) - abs(part.diagonal()), 0)
        for part in (entries, entries + entries.conj().T)
    )
    radii = (rows + columns) / 2
    real, imaginary = (
        float((part - radii).min() + (part + radii).max()) / 2
        for part in (diagonal.real, diagonal.imag)
    )
    shift = complex(real, imaginary) if matrix.is_complex else real
    sizes = [float((abs(diagonal - shift) + part).max()) for part in (rows, columns)]
    rates = [float((sign * diagonal.real + part).max()) for part in (rows, columns, mean / 2)]
    sizes.append(math.sqrt(sizes[0]) * math.sqrt(sizes[1]))
    return shift, list(map(_Norm, sizes, rates, [math.sqrt(matrix.size)] * 2 + [1.0]))


def _mean_eigenvalue(matrix: MatrixFree) -> complex:
    """By Hutchinson's estimate of the trace; or 0, if that drowns in the other entries."""
    probes = np.sign(random_states(2, matrix.size))
    images = matrix.product(probes)
    mean = (probes * images).mean().item()
    deviation = _norms((images - mean * probes).T).max() / matrix.size
    return 0.0 if abs(mean) < 5 * deviation else mean


class _TaylorSteps:
    def __init__(self, matrix: Explicit | MatrixFree, columns: Any, times: Floats) -> None:
        self._matrix, self._columns, self._gaps = matrix, columns, np.diff(times, prepend=0.0)
        self._duration = abs(float(times[-1]))
        self._sign, self._norms = math.copysign(1, times[-1]), list[_Norm]()
        if isinstance(matrix, Explicit):
            self._shift, self._norms = _inspect(matrix, self._sign)
        else:
            self._shift = _mean_eigenvalue(matrix)
        self._product, self._start = _Shifted(matrix, self._shift), _norms(columns)

    def _steps(self, radius: float, span: float) -> Floats:
        """Between each two times."""
        rate = max(radius / span, abs(self._shift.real) / _MOST_SHIFT * (radius > 0))
        if not (phase := rate * span * self._duration) <= MAX_PHASE:
            raise ValueError(
                f"the norm of t * A is about {phase:.3g}, and the limit is {MAX_PHASE:g} for a "
                "matrix that is neither Hermitian nor skew-Hermitian; shorten the time, or use "
                "scipy.linalg.expm"
            )
        return np.maximum(np.ceil(np.abs(self._gaps) * rate), self._gaps != 0)

    def _run(self, growth: _Growth, span: float, variant: int = 0) -> Iterator[Any]:
        """The states at each time. A `variant` shares none of its roundings with another."""
        product, scale = self._product, 1 + math.sin(variant) / 3
        steps = self._steps(growth.radius, span)
        if variant:
            offset = math.cos(variant) * min(growth.radius, span / self._duration) / 30
            product = _Shifted(self._matrix, self._shift + offset)
            steps[np.flatnonzero(steps)[0]] += variant * (steps.sum() > 4)
        degree, states = functools.cache(growth.degree), scale * self._columns
        for gap, count in zip(self._gaps.tolist(), steps.astype(int).tolist(), strict=True):
            for _ in range(count):
                h, total = gap / count, states
                for k in range(degree(abs(h)) + bool(variant), 0, -1):  # by Horner's rule
                    total = product(total)
                    total *= h / k
                    total += states
                states = total * np.exp(h * product.shift)
            yield states / scale

    def _bound(self, norm: _Norm, span: float) -> float:
        """On all errors, over the norm of the operand. The rounding of a step is calibrated."""
        assert isinstance(self._matrix, Explicit)
        if (exponent := max(norm.rate, 0) * self._duration) > 40:
            return math.inf
        if max(norm.size, abs(self._shift.real)) * self._duration > MAX_PHASE:
            return math.inf
        steps = self._steps(norm.size, span)
        h = np.abs(self._gaps) / np.maximum(steps, 1)
        cancelling = np.exp(h * max(norm.size + self._sign * self._shift.real - norm.rate, 0))
        each = 2 + (1 + math.sqrt(self._matrix.longest_row) / 4) * h * norm.size * cancelling
        total = float(steps @ each) + abs(self._shift) * self._duration
        return EPSILON * total * math.exp(exponent) * norm.factor

    def _checked(self, growth: _Growth, span: float, checks: int) -> tuple[list[Any], float]:
        """The results, and an estimate of their error in the terms of `tol`."""
        results, spread = [], 0.0
        runs = [self._run(growth, span, variant) for variant in range(1 + checks)]
        for states, *others in zip(*runs, strict=True):
            sizes = _references(states, self._start)
            for other in others:
                gap = float(np.nan_to_num(_norms(other - states) / sizes, nan=np.inf).max())
                spread = max(spread, gap)
            results.append(states)
        floor = EPSILON * (4 + (growth.radius + abs(self._shift)) * self._duration)
        return results, _SAFETY * spread + floor

    def _has_cancelled(self, results: list[Any], radius: float) -> bool:
        """Whether a state fell much faster than the shift, and so lost digits to the terms."""
        duration, is_there = self._duration, self._start > 0
        logs = np.log(np.maximum(_norms(results[-1]), 1e-300)[is_there] / self._start[is_there])
        fall = self._sign * self._shift.real * duration - logs.min(initial=math.inf)
        return fall > max(radius * duration / _SPANS[0], 1.0)

    def to_rounding(self) -> tuple[list[Any], float]:
        """As accurate as the steps are cheap. The error is only held below `WORST_ERROR`."""
        bounded = [norm for norm in self._norms if self._bound(norm, _SPANS[0]) <= WORST_ERROR]
        growth = _Growth(min(norm.size for norm in bounded)) if bounded else self._growth
        results, error = self._checked(growth, _SPANS[0], 0 if bounded else 1)
        if error > WORST_ERROR or self._has_cancelled(results, growth.radius):
            return self._checked(growth, _SPANS[-2], 0 if bounded else 1)
        return results, error

    def to_tol(self, tol: float) -> tuple[list[Any], float]:
        least = math.inf
        for span in _SPANS:
            for norm in sorted(self._norms):
                least = min(least, self._bound(norm, span))
                if least <= tol:
                    return self._checked(_Growth(norm.size), span, 0)[0], least
        growth = self._growth
        steps = 1 + growth.radius * self._duration / np.array(_SPANS)
        is_likely = _SAFETY * EPSILON * np.exp(_SPANS) * np.sqrt(steps) <= tol
        for span in [*np.compress(is_likely[:-1], _SPANS)[:1], _SPANS[-1]]:
            results, error = self._checked(growth, span, 2)
            if error <= tol:
                break
        return results, min(error, least)

    @functools.cached_property
    def _growth(self) -> _Growth:
        measured = _measure_growth(self._product, self._matrix.size, self._duration)
        size = min((norm.size for norm in self._norms), default=math.inf)
        return _Growth(size) if size <= measured.radius else measured


def _diagonal(diagonal: Array, columns: Any, times: Floats) -> tuple[list[Any], float]:
    results, error, start = [], 0.0, _norms(columns)
    for t in times:
        # In two halves, so that a small entry of B can bring a large exponential back in range.
        half = scipy.sparse.diags_array(np.exp(np.minimum(t * diagonal.real / 2, 709)))
        if diagonal.dtype.kind == "c":
            half = half @ scipy.sparse.diags_array(np.exp(0.5j * t * diagonal.imag))
        results.append(half @ (half @ columns))
        sizes = _references(results[-1], start)
        roundings = scipy.sparse.diags_array(EPSILON * (4 + np.abs(t * diagonal) / 2))
        error = max(error, float((_norms(roundings @ results[-1]) / sizes).max()))
    return results, error


def exponentiate(
    matrix: Explicit | MatrixFree, columns: Any, times: Floats, tol: float | None
) -> list[Any]:
    """exp(t A) @ columns at each time. `tol` is that of `expm_multiply`."""
    columns = columns.astype(complex) if matrix.is_complex else columns
    if not times.any():
        return [columns.copy() for _ in times]
    with np.errstate(all="ignore"):
        if matrix.is_diagonal:
            results, error = _diagonal(matrix.source.diagonal(), columns, times)
        else:
            series = _TaylorSteps(matrix, columns, times)
            results, error = series.to_rounding() if tol is None else series.to_tol(tol)
    if error <= (tol or WORST_ERROR):
        return results
    least = round_up(5 * error)
    raise AccuracyError(
        ("t * A is so large that" if tol is None else f"tol={tol:g} is out of reach, since")
        + f" rounding, as exp(t * A) amplifies it, can leave an error of {error:.1g}; "
        + (f"pass tol={least:g}, or " if least <= MAX_TOL else "")
        + "shorten the time"
    )
