"""The user's function and its transform: calls in mpmath, their scale, and the Taylor series."""

import functools
import math
import numbers
from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
from flint import acb, arb, arb_mat

from approximants._core.arithmetic.precision import call_in_mpmath, precision
from approximants._core.runtime.checks import Array, Floats

LOWEST, HIGHEST = -130, 200  # the octaves in which a function is sought
MOST_DERIVED = 10  # Taylor terms
_LIMIT = 1e60
_LOSSES = 0, 2, 4, 8, 16  # digits for each decade


class Callback:
    """A function of mpmath numbers. It loses `loss` digits for each decade of x below `scale`."""

    def __init__(self, name: str, function: Callable[[Any], Any]) -> None:
        self.name, self._function, self.scale, self.loss = name, function, 1.0, 0
        self._floats: set[complex] = set()

    def __call__(self, point: Any, digits: float) -> Any:
        """As an `acb`, at an `arb` or an `acb`."""
        if isinstance(point, acb) and abs(complex(point)) > 1e3 * self.scale:
            digits += 2 * (_log_size(point) - math.log10(self.scale))  # as in exp(z**2) * erfc(z)
        elif self.loss:
            digits += self.loss * max(math.log10(self.scale) - _log_size(point), 0)
        return call_in_mpmath(mpmath.mp, digits, functools.partial(self._evaluate, point))

    def _evaluate(self, point: Any) -> Any:
        x = mpmath.mpc(point) if isinstance(point, acb) else mpmath.mpf(point)
        try:
            value = self._function(x)
        except (TypeError, AttributeError) as error:
            raise self._not_mpmath() from error
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value.item()
        if not isinstance(value, numbers.Number):
            raise TypeError(f"{self.name} must return a number, not {value!r:.60}")
        if isinstance(value, float | complex):
            self._floats.add(value)  # A few may be constants.
            if len(self._floats) > 20:
                raise self._not_mpmath()
        value = mpmath.mpmathify(value.item() if isinstance(value, np.generic) else value)
        if not mpmath.isfinite(value):
            raise ValueError(f"{self.name} must be finite, but at {x:.6g} it is {value}")
        return acb(value).mid()

    def _not_mpmath(self) -> TypeError:
        return TypeError(
            f"{self.name} must take and return mpmath numbers, as mpmath.exp does and numpy.exp "
            "and math.exp do not; for a function of floats, use fit"
        )

    def find_loss(self) -> None:
        """A removable singularity, written as it stands, needs more digits the nearer it is."""
        points = [arb(2.0**n * 1.2345) for n in (LOWEST, LOWEST // 2)]
        for self.loss in _LOSSES:
            try:
                pairs = [(self(x, 30), self(x, 330)) for x in points]
            except ZeroDivisionError:
                continue
            if all(abs(a - b).mid() <= (abs(b) * 1e-20).mid() for a, b in pairs):
                return


def _log_size(value: Any) -> float:
    return float(abs(value).mid().log()) / math.log(10) if value != 0 else -math.inf


def _check_peak(name: str, log_peak: float) -> float:
    if not abs(log_peak) <= math.log10(_LIMIT):
        raise ValueError(
            f"{name} must reach a size from {1 / _LIMIT:g} to {_LIMIT:g}, but "
            + (f"it reaches 1e{log_peak:.0f}" if math.isfinite(log_peak) else "it is 0")
            + "; rescale it"
        )
    return 10**log_peak


class HalfLineFunction:
    """The user's f, evaluated to `digits`.

    `peak` is about max |f(x)|, and `mass` about max |x f(x)|, which is reached near x = `scale`.
    Beyond x = 2**`end`, f is negligible.
    """

    def __init__(self, f: Callable[[Any], Any], digits: int) -> None:
        self.call, self.digits = Callback("f", f), digits
        self._values: dict[float, Any] = {}
        self._octaves: dict[tuple[int, int], tuple[Array, Floats]] = {}
        self.call.find_loss()
        logs = self._march([1.0625])
        if logs.max() == -math.inf:  # All of f may lie between two of those points.
            logs = self._march(octave_points(0, 32).tolist())
        masses = logs + (LOWEST + np.arange(len(logs))) * math.log10(2)
        if masses[-1] > masses.max() - 12 and logs.max() > -math.inf:
            raise ValueError(
                "f must decay fast enough to have an integral over the half line; for a finite "
                "interval use fit, and for a power best_power"
            )
        if logs[0] > logs[20] + 1e-3 and logs[0] > logs.max() - 6:
            raise ValueError(
                "f must be bounded at 0, and must not vary on scales below 1e-30; for a "
                "singular one use fit or best_power, on an interval that leaves 0 out"
            )
        self.end = LOWEST + len(logs) - 1
        self.call.scale = 2.0 ** max(LOWEST + int(masses.argmax()), 0)
        self._values.clear()
        bulk = int(masses.argmax())
        # A bump may lie between two octaves.
        for n in range(max(bulk - 2, 0), min(bulk + 16, len(logs) - 1)):
            logs[n] = max(logs[n], *map(_log_size, self.octave(LOWEST + n, 16)[0]))
        self._masses = masses = logs + (LOWEST + np.arange(len(logs))) * math.log10(2)
        self.peak, self.mass = _check_peak("f", logs.max()), 10 ** masses.max()
        self.scale = 2.0 ** (LOWEST + int(masses.argmax()))

    def _march(self, places: list[float]) -> Floats:
        """The log of f at each octave. Far past a steep fall, a call could take hours."""
        logs, top, idle = [], -math.inf, 0
        for k in range(LOWEST, HIGHEST):
            logs.append(max(_log_size(self(2.0**k * place)) for place in places))
            mass = logs[-1] + k * math.log10(2)
            top = max(top, mass)
            idle = idle + 1 if mass < top - self.digits else 0
            if idle > 10 or (idle and -math.inf < mass < top - 1e6) or logs[-1] > 1e3:
                break
        return np.array(logs)

    def last_octave(self, size: float) -> int:
        """Beyond it, x * f(x) is below this size."""
        return (
            LOWEST + 1 + int(np.flatnonzero(np.append(True, self._masses > math.log10(size)))[-1])
        )

    def __call__(self, x: float) -> Any:
        if x not in self._values:
            value = self.call(arb(x), self.digits)
            if value.imag != 0:
                raise TypeError(
                    f"f must be real, but at {x:.6g} it is not; fit each part on its own"
                )
            self._values[x] = value.real
        return self._values[x]

    def octave(self, k: int, count: int) -> tuple[Array, Floats]:
        """The values at `octave_points`, as balls and as floats."""
        if (k, count) not in self._octaves:
            values = np.array([self(x) for x in octave_points(k, count).tolist()], object)
            self._octaves[k, count] = values, values.astype(float)
        return self._octaves[k, count]

    def derivatives(self, digits: int) -> list[Any]:
        """f(0), f'(0), ..., as far as they can be found."""
        series = _taylor_series(self.call, self.scale, self.peak, digits)
        return [(term * math.factorial(n)).mid() for n, term in enumerate(series)]


def octave_points(k: int, count: int) -> Floats:
    return 2.0**k * (1 + np.arange(count) / count)


class Transform:
    """The user's F. Unless f tells them, `scale` and `peak` are estimated from the real axis."""

    def __init__(self, transform: Callable[[Any], Any], f: HalfLineFunction | None) -> None:
        self.call = Callback("transform", transform)
        self.call.find_loss()
        if f is not None:
            self.scale, self.peak, self.mass = f.scale, f.peak, f.mass
        else:
            octaves = np.arange(LOWEST, -LOWEST)
            logs = np.array([_log_size(self.call(acb(2.0**k), 30)) for k in octaves.tolist()])
            heights = logs + octaves * math.log10(2)
            if logs[0] > logs[10] + 1e-3 and logs[0] > logs.max() - 1:
                raise ValueError("transform must be finite at 0, as f must have an integral")
            if heights[-1] > heights[-10] + 1e-3 and heights[-1] > heights.max() - 1:
                raise ValueError("transform must fall as fast as 1 / z, as f must be bounded at 0")
            self.peak, self.mass = _check_peak("z * transform(z)", heights.max()), 10 ** logs.max()
            self.scale = 2.0 ** -int(octaves[np.flatnonzero(logs > logs.max() - 0.3)[-1]])
        self.call.scale = max(1 / self.scale, 1.0)
        z = acb(0.7, 0.4) / self.scale
        if not abs(self(z, 30) - self(z.conjugate(), 30).conjugate()) <= 1e-20 * self.mass:
            raise TypeError(
                "transform must be that of a real function, and so real on the real axis"
            )

    def __call__(self, z: Any, digits: float) -> Any:
        return self.call(acb(10) ** -int(digits) / self.scale if z == 0 else z, digits)

    def derivatives(self, digits: int) -> list[Any]:
        """f(0), f'(0), ... are the Taylor coefficients of F(1 / w) / w: equation (5)."""
        return _taylor_series(
            lambda w, digits: self(acb(1 / w).mid(), digits) / w, self.scale, self.peak, digits
        )


def _taylor_series(
    g: Callable[[Any, float], Any], scale: float, peak: float, digits: int
) -> list[Any]:
    """The Taylor coefficients of g at 0 from the right, as far as two steps agree on them."""
    depth, count = max(25, digits // 6 + 1), MOST_DERIVED + 6
    inner = digits + (depth + 4) * MOST_DERIVED + 20
    with precision(inner):
        powers = arb_mat([[arb(i) ** j for j in range(count)] for i in range(1, count + 1)])
        steps = [(arb(scale) * arb(10) ** -(depth + more)).mid() for more in (0, 3)]
        values = arb_mat([[g(h * i, inner).real for h in steps] for i in range(1, count + 1)])
        fits = powers.solve(values, algorithm="approx")
        try:  # Unlike the fit, this is right for a function like the square root too.
            series = [g((arb(scale) * arb(10) ** (-3 * digits)).mid(), digits).real]
        except OverflowError:  # mpmath's erfc takes nothing beyond 1e154.
            series = [fits[0, 1].mid()]
        for j in range(1, MOST_DERIVED):
            rough, fine = ((fits[j, n] / h**j).mid() for n, h in enumerate(steps))
            if not abs(rough - fine) < 1e-20 * (abs(fine) + peak / arb(scale) ** j):
                break
            series.append(fine)
        return series
