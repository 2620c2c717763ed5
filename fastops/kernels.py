"""The catalogue of kernels for `KernelSum`. Each is a function of d = target - source."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from approximants.minimax.request import check_alpha as _check_alpha
from approximants.numerics.checks import check_numbers as _check_numbers

__all__ = ["cauchy", "power"]


@dataclass(frozen=True, repr=False)
class _PowerLaw:
    """|d|**-alpha, times `parity` where d is negative."""

    alpha: float
    parity: float

    def __call__(self, d: ArrayLike) -> Any:
        """The kernel as `KernelSum` applies it: 0 where d is 0."""
        d = _check_numbers("d", d, real=True)
        size = np.power(np.abs(d), -self.alpha, out=np.zeros(d.shape), where=d != 0)
        return np.where(d < 0, self.parity * size, size)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return (cauchy, ()) if self.parity < 0 else (power, (self.alpha,))

    def __repr__(self) -> str:
        return "cauchy()" if self.parity < 0 else f"power({self.alpha!r})"


def cauchy() -> _PowerLaw:
    """The kernel 1/d. A pair at distance 0 adds nothing.

    Examples
    --------
    >>> cauchy()([-2, 0, 4]).tolist()
    [-0.5, 0.0, 0.25]
    """
    return _PowerLaw(1.0, -1.0)


def power(alpha: float) -> _PowerLaw:
    """The kernel ``abs(d)**-alpha``, for alpha from 0.001 to 20. A pair at distance 0 adds nothing.

    Examples
    --------
    >>> power(0.5)([-4, 0, 16]).tolist()
    [0.5, 0.0, 0.25]
    """
    return _PowerLaw(_check_alpha(alpha), 1.0)
