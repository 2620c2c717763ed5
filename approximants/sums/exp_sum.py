"""`ExpSum`, the sum of exponentials."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.checks import Array, check_numbers, check_real, check_vector
from ..numerics.threads import run_ranges

_BLOCK = 2**16  # exponentials at a time: enough to pay for a thread, few enough to stay in cache


def _frozen(array: Array) -> Array:
    """A copy that cannot be made writable again. Memoised results are shared between callers."""
    return np.frombuffer(array.tobytes(), array.dtype)


def real_part_terms(weights: Array, exponents: Array) -> tuple[Array, Array]:
    """The fewest terms whose sum has the same real part for real x: one for a conjugate pair."""
    lower = exponents.imag < 0
    merged, slots = np.unique(np.where(lower, exponents.conj(), exponents), return_inverse=True)
    totals = np.zeros(len(merged), np.complex128)
    np.add.at(totals, slots, np.where(lower, weights.conj(), weights))
    totals.imag[merged.imag == 0] = 0
    totals, merged = totals[totals != 0], merged[totals != 0]
    if merged.imag.any():
        return totals, merged
    return totals.real.copy(), merged.real.copy()


class ExpSum:
    """The immutable sum ``s(x) = sum(weights * exp(-exponents * (x - origin)))``.

    Parameters
    ----------
    weights, exponents : array_like, shape (k,)
        Finite numbers, real or complex.
    origin : float, optional

    Attributes
    ----------
    weights, exponents : ndarray
        Read-only, of float64 or complex128.
    origin : float
    interval : tuple of float or None
        Where the sum approximates its target.
    error : float or None
        The largest error on `interval`, measured for the stored coefficients in higher precision.
        Evaluating ``s(x)`` in float64 adds its own rounding, a few times ``1e-16 * s(x)``.
    relative : bool
        Whether `error` and `lower_bound` are relative to the target.
    lower_bound : float or None
        For a best sum: no sum of this length has a smaller error.

    Examples
    --------
    >>> s = ExpSum([2, 1], [0.5, 3])
    >>> len(s), float(s(0))
    (2, 3.0)
    """

    __module__ = "approximants"

    weights: Array
    exponents: Array
    origin: float
    interval: tuple[float, float] | None = None
    error: float | None = None
    relative: bool = False
    lower_bound: float | None = None
    _is_real: bool

    def __init__(self, weights: ArrayLike, exponents: ArrayLike, *, origin: float = 0.0) -> None:
        w, t = check_vector("weights", weights), check_vector("exponents", exponents)
        if len(w) != len(t):
            raise ValueError(
                f"weights and exponents must have one length, not {len(w)} and {len(t)}"
            )
        is_real = w.dtype == t.dtype == np.float64 or not len(real_part_terms(-1j * w, t)[0])
        self._describe(
            weights=w, exponents=t, origin=check_real("origin", origin), _is_real=is_real
        )

    def _describe(self, **facts: Any) -> "ExpSum":
        """Record what is known of a sum that is still under construction."""
        for name, fact in facts.items():
            self.__dict__[name] = _frozen(fact) if isinstance(fact, np.ndarray) else fact
        return self

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._describe(**state)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"an ExpSum is immutable; build a new one instead of setting {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __len__(self) -> int:
        return len(self.weights)

    def __call__(self, x: ArrayLike) -> Any:
        """s(x), in the shape of x. It is real for real x if complex terms pair up as conjugates."""
        points = check_numbers("x", x)
        flat = points.reshape(-1)
        is_real = self._is_real and points.dtype == np.float64
        values = np.empty(len(flat), np.float64 if is_real else np.complex128)

        def evaluate(start: int, stop: int) -> None:
            with np.errstate(under="ignore"):
                terms = np.exp(np.multiply.outer(self.origin - flat[start:stop], self.exponents))
                sums = (terms * self.weights).sum(axis=1)
            values[start:stop] = sums.real if is_real else sums

        run_ranges(evaluate, len(flat), _BLOCK // (len(self) + 1) + 1, None)
        return values.reshape(points.shape)[()]

    def __repr__(self) -> str:
        text = f"<ExpSum of {len(self)} term{'s' * (len(self) != 1)}"
        if self.interval is not None:
            text += " on [{:.6g}, {:.6g}]".format(*self.interval)
        if self.error is not None:
            text += f", {'relative' if self.relative else 'absolute'} error {self.error:.3e}"
        return text + ">"
