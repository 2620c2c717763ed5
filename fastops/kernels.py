"""The catalogue of kernels for `KernelSum`. Each is a function of d = target - source.

For points in two and three dimensions, d is their distance.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special as _special

from approximants._core.runtime import checks as _checks
from approximants.minimax.request import check_alpha as _check_alpha

__all__ = [
    "bessel_j0",
    "cauchy",
    "cot",
    "dirichlet",
    "gaussian",
    "log",
    "log_sin2",
    "matern",
    "power",
    "yukawa",
]

_MAX_NU, _MAX_ORDER = 50.0, 10**6


def _over(values: _checks.Floats, d: _checks.Floats) -> _checks.Floats:
    """The quotient, and 0 where d is."""
    return np.asarray(np.divide(values, d, out=np.zeros(d.shape), where=d != 0))


def _sinc_slopes(x: _checks.Floats) -> _checks.Floats:
    """The derivative of `np.sinc`. Its formula cancels near 0, where its series serves."""
    z = np.pi * x
    series = [(-1) ** k * 2 * k / math.factorial(2 * k + 1) for k in range(10, 0, -1)]
    near = np.pi * z * np.polyval(series, z * z)
    return np.where(np.abs(z) < 1, near, _over(np.cos(z) - np.sinc(x), x))


def _matern_slopes(nu: float, length: float, d: _checks.Floats) -> _checks.Floats:
    """From (r**nu K_nu)' = -r**nu K_(nu - 1), in factors that stay within float64."""
    rate, order = math.sqrt(nu / 2) / length, abs(nu - 1)
    size = np.minimum(np.abs(d), 700 / rate)
    half = np.maximum(rate * size, 1e-304)  # r / 2
    decay, rise = np.exp(-half), half**order
    bounded = rise * _special.kve(order, 2 * half) * decay * decay
    if order > 0.5:  # Where K overflows, two terms of the series are exact.
        near = math.gamma(order) / 2 * (1 - half**2 / max(order - 1, 1))
        bounded = np.where(rise < 1e-140 * math.gamma(order), near, bounded)
    power = min(nu, 1.0)  # What is left of (r / 2)**nu is (r / 2)**(2 * power - 1).
    root = rate**power * size**power
    rest = rate * size * rate if nu >= 1 else _over(root, size) * root
    return np.asarray(-4 / math.gamma(nu) * np.sign(d) * bounded * rest)


@dataclass(frozen=True, repr=False)
class _Listed:
    """A kernel that is known by the call that made it."""

    name: str
    arguments: tuple[float, ...]

    @property
    def parity(self) -> float:
        """K(-d) / K(d)."""
        return -1.0 if self.name in ("cauchy", "cot") else 1.0

    def _values(self, d: _checks.Floats) -> _checks.Floats:
        raise NotImplementedError

    def _slopes(self, d: _checks.Floats) -> _checks.Floats:
        """The derivative, and 0 at d = 0. As for `_values`, the caller silences NumPy."""
        raise NotImplementedError

    def __call__(self, d: ArrayLike) -> Any:
        """The kernel as `KernelSum` applies it: 0 where it is singular."""
        with np.errstate(all="ignore"):
            return self._values(_checks.check_numbers("d", d, real=True))[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return globals()[self.name], self.arguments

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(map(repr, self.arguments))})"


class _Pole(_Listed):
    """A kernel that tends to `factor` * |d|**-alpha at 0, and is nowhere larger."""

    @property
    def alpha(self) -> float:
        return self.arguments[0] if self.name == "power" else 1.0

    @property
    def screening(self) -> float:
        return self.arguments[0] if self.name == "yukawa" else 0.0

    @property
    def factor(self) -> float:
        return 1.0

    @property
    def drift(self) -> float:
        """The relative error in K(d) that comes of rounding `alpha`."""
        return 0.0


class _PowerLaw(_Pole):
    """|d|**-alpha, times `parity` where d is negative."""

    def _values(self, d: _checks.Floats) -> _checks.Floats:
        size = np.power(np.abs(d), -self.alpha, out=np.zeros(d.shape), where=d != 0)
        return np.where(d < 0, self.parity * size, size)

    def _slopes(self, d: _checks.Floats) -> _checks.Floats:
        return -self.alpha * _over(self._values(d), d)


class _Yukawa(_Pole):
    def _values(self, d: _checks.Floats) -> _checks.Floats:
        return _over(np.exp(-self.screening * np.abs(d)), np.abs(d))

    def _slopes(self, d: _checks.Floats) -> _checks.Floats:
        values = self._values(d)
        return -_over(values + self.screening * np.exp(-self.screening * np.abs(d)), d)


class _Logarithm(_Listed):
    def _values(self, d: _checks.Floats) -> _checks.Floats:
        return np.where(d == 0, 0.0, np.log(np.abs(d)))

    def _slopes(self, d: _checks.Floats) -> _checks.Floats:
        return _over(np.ones(d.shape), d)


class _Smooth(_Listed):
    """An even kernel with its peak of 1 at 0."""

    @property
    def is_analytic(self) -> bool:
        """Whether it is analytic at 0, as a function of the distance."""
        return self.name != "matern" or self.arguments[0] % 1 == 0.5

    def _values(self, d: _checks.Floats) -> _checks.Floats:
        if self.name == "gaussian":
            return np.asarray(np.exp(-((d / self.arguments[0]) ** 2)))
        if self.name == "bessel_j0":
            return np.asarray(_special.jv(0, self.arguments[0] * d))
        if self.name != "matern":
            raise NotImplementedError(f"the kernel {self.name} has no formula")
        nu, length = self.arguments
        r = np.minimum(math.sqrt(2 * nu) * np.abs(d) / length, 1e4)
        values = 2 / math.gamma(nu) * ((r / 2) ** nu * _special.kv(nu, r))
        # Where the factors leave the range of float64, two terms of the series are exact.
        near = 1 - r**2 / (4 * (nu - 1)) if nu > 2 else np.ones_like(r)
        return np.where((r / 2) ** max(nu, 1) < 1e-240, near, values)

    def _slopes(self, d: _checks.Floats) -> _checks.Floats:
        if self.name == "gaussian":
            u = np.clip(d / self.arguments[0], -40, 40)
            return np.asarray(-2 * u / self.arguments[0] * np.exp(-(u**2)))
        if self.name == "bessel_j0":
            return np.asarray(-self.arguments[0] * _special.jv(1, self.arguments[0] * d))
        if self.name != "matern":
            raise NotImplementedError(f"the kernel {self.name} has no formula")
        return _matern_slopes(self.arguments[0], self.arguments[1], d)


def _into_period(points: _checks.Floats, period: Any) -> _checks.Floats:
    """The equivalent points in [-period / 2, period / 2), without rounding."""
    points = np.fmod(points, period)
    return np.asarray(points - period * (points >= period / 2) + period * (points < -period / 2))


class _Periodic(_Listed):
    @property
    def period(self) -> float:
        return self.arguments[-1]

    @property
    def order(self) -> int:
        return int(self.arguments[0]) if self.name == "dirichlet" else 0

    def _into_period(self, points: _checks.Floats) -> _checks.Floats:
        return _into_period(points, self.period)

    def _values(self, d: _checks.Floats) -> _checks.Floats:
        d = self._into_period(d) / self.period
        if self.name == "dirichlet":
            return np.asarray(np.sinc((2 * self.order + 1) * d) / np.sinc(d))
        values = (
            1 / np.tan(np.pi * d) if self.name == "cot" else 2 * np.log(np.abs(np.sin(np.pi * d)))
        )
        return np.where(d == 0, 0.0, values)

    def _slopes(self, d: _checks.Floats) -> _checks.Floats:
        rate, x = np.pi / self.period, self._into_period(d) / self.period
        if self.name == "dirichlet":
            count = 2 * self.order + 1
            change = count * _sinc_slopes(count * x) - self._values(d) * _sinc_slopes(x)
            return np.asarray(change / np.sinc(x) / self.period)
        sines = np.sin(np.pi * x)
        if self.name == "cot":
            return _over(_over(np.full(x.shape, -rate), sines), sines)
        return _over(2 * rate * np.cos(np.pi * x), sines)


def _check_length(name: str, value: object) -> float:
    length = _checks.check_positive(name, value)
    if not 1e-120 <= length <= 1e120:
        raise ValueError(
            f"{name}={length:g} is outside the limits 1e-120 to 1e120; rescale the points"
        )
    return length


def cauchy() -> _PowerLaw:
    """The kernel ``1 / d``.

    A pair at distance 0 adds nothing.

    Returns
    -------
    callable
        The kernel, for `~fastops.KernelSum` or to call on an array of differences.

    Examples
    --------
    >>> from fastops import kernels
    >>> kernels.cauchy()([-2, 0, 4]).tolist()
    [-0.5, 0.0, 0.25]
    """
    return _PowerLaw("cauchy", ())


def power(alpha: float) -> _PowerLaw:
    """The kernel ``abs(d)**-alpha``.

    A pair at distance 0 adds nothing.

    Parameters
    ----------
    alpha : float
        The power, from 0.001 to 20.

    Returns
    -------
    callable
        The kernel, for `~fastops.KernelSum` or to call on an array of differences.

    Examples
    --------
    >>> from fastops import kernels
    >>> kernels.power(0.5)([-4, 0, 16]).tolist()
    [0.5, 0.0, 0.25]
    """
    return _PowerLaw("power", (_check_alpha(alpha),))


def log() -> _Listed:
    """The kernel ``log(abs(d))``.

    A pair at distance 0 adds nothing.

    Returns
    -------
    callable
        The kernel, for `~fastops.KernelSum` or to call on an array of differences.

    Examples
    --------
    >>> from fastops import kernels
    >>> kernels.log()([-2, 0, 10]).round(3).tolist()
    [0.693, 0.0, 2.303]
    """
    return _Logarithm("log", ())


def yukawa(screening: float) -> _Yukawa:
    """The screened Coulomb kernel ``exp(-screening * abs(d)) / abs(d)``.

    A pair at distance 0 adds nothing.

    Parameters
    ----------
    screening : float
        The reciprocal of the screening length, from 0 to 1e120. At 0 the kernel is ``power(1)``.

    Returns
    -------
    callable
        The kernel, for `~fastops.KernelSum` or to call on an array of differences.

    Examples
    --------
    >>> from fastops import kernels
    >>> kernels.yukawa(0.5)([-2, 0, 1]).round(3).tolist()
    [0.184, 0.0, 0.607]
    """
    screening = _checks.check_real("screening", screening)
    if not 0 <= screening <= 1e120:
        raise ValueError(f"screening must be from 0 to the limit of 1e120, not {screening:g}")
    return _Yukawa("yukawa", (screening,))


def gaussian(width: float) -> _Listed:
    """The kernel ``exp(-(d / width)**2)``.

    Parameters
    ----------
    width : float
        The distance at which it has fallen to 1/e, from 1e-120 to 1e120.

    Returns
    -------
    callable
        The kernel, for `~fastops.KernelSum` or to call on an array of differences.

    Examples
    --------
    >>> from fastops import kernels
    >>> kernels.gaussian(2)([0, 2]).round(3).tolist()
    [1.0, 0.368]
    """
    return _Smooth("gaussian", (_check_length("width", width),))


def matern(nu: float, length: float) -> _Listed:
    """Matern's covariance, ``2 / gamma(nu) * (r / 2)**nu * K_nu(r)``.

    Here ``r = sqrt(2 * nu) * abs(d) / length``, and ``K_nu`` is the modified Bessel function of
    the second kind.

    Parameters
    ----------
    nu : float
        The smoothness, from 0.05 to 50. At 0.5 the kernel is ``exp(-abs(d) / length)``.
    length : float
        The correlation length, from 1e-120 to 1e120.

    Returns
    -------
    callable
        The kernel, for `~fastops.KernelSum` or to call on an array of differences.

    Examples
    --------
    >>> from fastops import kernels
    >>> kernels.matern(0.5, 2)([0, -2]).round(3).tolist()
    [1.0, 0.368]
    """
    nu = _checks.check_positive("nu", nu)
    if not 0.05 <= nu <= _MAX_NU:
        raise ValueError(
            f"nu={nu:g} is outside the limits 0.05 to {_MAX_NU:g}; for a large one, the kernel "
            "tends to gaussian(sqrt(2) * length)"
        )
    return _Smooth("matern", (nu, _check_length("length", length)))


def bessel_j0(b: float) -> _Listed:
    """The kernel ``J0(b * d)``, where ``J0`` is the Bessel function of the first kind.

    Parameters
    ----------
    b : float
        The wave number.

    Returns
    -------
    callable
        The kernel, for `~fastops.KernelSum` or to call on an array of differences.

    Examples
    --------
    >>> from fastops import kernels
    >>> kernels.bessel_j0(2)([0, 0.5]).round(3).tolist()
    [1.0, 0.765]
    """
    return _Smooth("bessel_j0", (_checks.check_real("b", b),))


def dirichlet(n: int, period: float = 1.0) -> _Listed:
    """Dirichlet's kernel, ``sin(N * pi * x) / (N * sin(pi * x))``.

    Here ``N = 2 * n + 1`` and ``x = d / period``.

    Parameters
    ----------
    n : int
        The highest harmonic, from 0 to 1e6.
    period : float, optional
        The period, from 1e-120 to 1e120.

    Returns
    -------
    callable
        The kernel, for `~fastops.KernelSum` or to call on an array of differences.

    Examples
    --------
    >>> from fastops import kernels
    >>> kernels.dirichlet(1)([0, 0.5, 7]).round(3).tolist()
    [1.0, -0.333, 1.0]
    """
    return _Periodic(
        "dirichlet", (_checks.check_count("n", n, _MAX_ORDER, 0), _check_length("period", period))
    )


def cot(period: float = 1.0) -> _Listed:
    """Hilbert's kernel, ``cot(pi * d / period)``.

    A pair that is a whole number of periods apart adds nothing.

    Parameters
    ----------
    period : float, optional
        The period, from 1e-120 to 1e120.

    Returns
    -------
    callable
        The kernel, for `~fastops.KernelSum` or to call on an array of differences.

    Examples
    --------
    >>> from fastops import kernels
    >>> kernels.cot(4)([-1, 1, 4]).round(3).tolist()
    [-1.0, 1.0, 0.0]
    """
    return _Periodic("cot", (_check_length("period", period),))


def log_sin2(period: float = 1.0) -> _Listed:
    """The kernel ``log(sin(pi * d / period)**2)``.

    A pair that is a whole number of periods apart adds nothing.

    Parameters
    ----------
    period : float, optional
        The period, from 1e-120 to 1e120.

    Returns
    -------
    callable
        The kernel, for `~fastops.KernelSum` or to call on an array of differences.

    Examples
    --------
    >>> from fastops import kernels
    >>> kernels.log_sin2(4)([1, 4]).round(3).tolist()
    [-0.693, 0.0]
    """
    return _Periodic("log_sin2", (_check_length("period", period),))
