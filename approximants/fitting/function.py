"""A sum for a function: where to sample it, and which Hankel matrices to try."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array, Floats, call_on_points, round_up
from approximants._core.sampling.panels import Function
from approximants._core.sampling.probes import NO_PROBES, Probes, nan_advice, share_for

from .hankel.anchored_sum import LARGEST, MAX_TERMS, ROUNDING, AnchoredSum, Fit, Target
from .hankel.graded import Sampler, graded_starts, sampled
from .hankel.search import Start, meet_tolerance, use_terms
from .hankel.uniform import uniform_starts
from .survey import MARGIN, FunctionSurvey, Scale, probed, survey

_BETWEEN = 1.03  # what an error can gain between the points of a survey
_FEW_SAMPLES, _MOST_SAMPLES = 2**12, 2**17
ROUNDING_OBSTACLE = "rounding errors are larger"


class _HugeValuesError(ValueError, OverflowError):
    pass


@dataclass(frozen=True)
class _Checked:
    """A user's function, whose values must be finite."""

    name: str
    f: Callable[[Any], Any]

    def __call__(self, x: Floats) -> Array:
        try:
            with np.errstate(all="ignore"):
                values = call_on_points(self.name, self.f, x)
        except OverflowError as error:  # The math module raises where NumPy gives inf.
            raise _HugeValuesError(
                f"{self.name} overflows between {x.min():.6g} and {x.max():.6g}; rescale it, or in "
                "place of exp(-x) * (x > 0) write np.where(x > 0, np.exp(-x), 0)"
            ) from error
        if not (sizes := np.abs(values)).max(initial=0) <= LARGEST:
            bad = (sizes <= LARGEST).argmin()
            raise ValueError(
                f"{self.name} must be finite and below {LARGEST:g}, but at {x[bad]:.6g} it is "
                f"{values[bad]:.3g}; leave that point out, define the limit there, or rescale"
                + nan_advice(values[bad])
            )
        return values


def checked(name: str, f: Callable[[Any], Any]) -> Function:
    return _Checked(name, f)


def absolute(x: Floats, values: Array) -> Floats:
    return np.ones(values.shape)


class Problem:
    """f on [a, b], sampled at points that resolve it to about `tol`.

    `steepest` limits the rates at which a term may fall and grow. `probes` are further points at
    which to look for spikes, by default all over [a, b]. They cost the most, so they wait until a
    fit is sought or measured. Detail in f below `noise`, in the terms of `tol`, is not followed.
    """

    def __init__(
        self,
        f: Function,
        a: float,
        b: float,
        scale: Scale,
        tol: float,
        *,
        rounding: float = ROUNDING,
        steepest: tuple[float, float] = (math.inf, math.inf),
        probes: Probes | None = None,
        noise: float = 0.0,
    ) -> None:
        self._f, self._a, self._b, self._scale = f, a, b, scale
        self._tol, self._rounding, self._steepest = tol, rounding, steepest
        self._probes = probes or Probes(a, b, share_for(f.f, a) if isinstance(f, _Checked) else 1.0)
        self._detail = max(tol, MARGIN * noise)
        self._adopt(survey(f, a, b, scale, self._detail))

    def _adopt(self, found: FunctionSurvey) -> None:
        self.survey, a, b = found, self._a, self._b
        x, values = found.x - a, found.values  # Offsets near b can coincide.
        values = values if values.imag.any() else values.real
        scales = self._scale(found.x, values)
        falls, grows = (
            min(500 / min(end, found.mesh.narrowest), most)
            for end, most in zip(found.ends, self._steepest, strict=True)
        )
        if falls > 1e4 * grows and grows * (b - a) < 1e4:
            # Such steep falls pin the origin at a, where a stray growing term would underflow.
            grows = min(grows, 600 / (b - a))
        self.target = Target(x, values, scales, (falls, grows), self._rounding)
        self._peak = self.target.peak
        self._accuracy = min(max(self._tol / (self._peak or 1.0), 1e-16), 0.01)

    def _probe(self) -> None:
        if self._probes is not NO_PROBES:
            found = probed(self._f, self.survey, self._scale, self._detail, self._probes)
            self._probes = NO_PROBES
            if found is not self.survey:
                self._adopt(found)

    def has_spike(self) -> bool:
        """Whether the probes find a feature that the survey alone would have missed."""
        self._probe()
        return self.survey.spike is not None

    def _at(self, offsets: Floats) -> Array:
        values = self._f(np.clip(self._a + offsets, self._a, self._b))
        return values.real if self.target.is_real else values.astype(complex)

    def _graded(self, sampler: Sampler, length: float, side: int) -> Iterator[Start]:
        x, scales = self.target.x, self.target.scales
        x, scales = (x[-1] - x[::-1], scales[::-1]) if side else (x, scales)
        finest = min(self.survey.ends[side], length) / 16
        return graded_starts(
            sampler, length, finest, lambda u: np.interp(u, x, scales), self._accuracy
        )

    def _from_both_ends(self) -> Iterator[Start]:
        """Falling terms from the left end, and growing terms from the right."""
        length = self.target.length
        left = next(self._graded(sampled(self._at), 0.7 * length, 0))
        right = next(self._graded(sampled(lambda u: self._at(length - u)), 0.7 * length, 1))
        errors = np.append(left.errors[:-1], right.errors[:-1])
        order = np.argsort(-errors, kind="stable")

        def rates(terms: int) -> Array:
            share = int((order[:terms] < len(left.errors) - 1).sum())
            return np.append(left.rates(share), -right.rates(terms - share))

        errors = np.append(errors[order], max(left.errors[-1], right.errors[-1]))
        yield Start(rates, errors, np.zeros(len(errors)))

    def _uniform(self, length: float, count: float, least: int) -> Iterator[Start]:
        x, step = np.linspace(
            0, length, 2 * int(min(max(count, 1024), _MOST_SAMPLES) / 2) + 1, retstep=True
        )
        scale = float(self.target.scales.min())
        yield from uniform_starts(self._at(x) / scale, float(step), least)

    def _starts(self, least: int, given: Sampler | None) -> Iterator[Start]:
        """The likeliest first. Each is computed only if those before it have failed."""
        target, found = self.target, self.survey
        # Beyond twice its support, a function that has decayed tells nothing more.
        counts = np.abs(target.values) > 1e-3 * self._accuracy * self._peak * target.scales
        length = min(2 * target.x[counts].max(initial=target.x[1]), target.length)
        has_decayed = length < target.length
        count = (
            12
            * length
            / min(found.ends[0], found.mesh.narrowest, np.inf if has_decayed else found.ends[1])
        )
        is_level = target.scales.max() < 1e3 * target.scales.min()
        is_even = count <= _FEW_SAMPLES and is_level
        is_left = found.ends[1] > min(8 * found.ends[0], target.length / 64) or has_decayed
        graded = self._graded(given or sampled(self._at), target.length, 0)
        uniform = self._uniform(length, count, least) if count < 8 * _MOST_SAMPLES else iter(())
        if given is None and (is_even or (not is_left and count <= _MOST_SAMPLES and is_level)):
            return itertools.chain(uniform, graded, self._from_both_ends())
        return itertools.chain(graded, self._from_both_ends(), uniform)

    def solve(
        self,
        tol: float | None,
        terms: int | None = None,
        *,
        given: Sampler | None = None,
    ) -> Fit:
        """A fit that meets `tol`, or else the closest found. `given` samples a known sum."""
        if given is None:  # A sampler is given for a sum, which hides nothing.
            self._probe()
        starts = self._starts(terms or 0, given) if self._peak else iter(())
        if tol is None and terms and self._peak:
            fit = use_terms(self.target, starts, terms)
        else:
            found = self.survey
            if found.trouble is not None or (found.spike is not None and not found.is_noisy):
                starts = itertools.islice(starts, 1)  # It finds the level that is within reach.
            fit = meet_tolerance(self.target, starts, (tol or 1.0) / _BETWEEN)
        return self._on_interval(fit)

    def measure(self, terms: AnchoredSum) -> Fit:
        self._probe()
        return self._on_interval(self.target.measure(terms))

    def _on_interval(self, fit: Fit) -> Fit:
        """From the error at the points of the survey to that between them too."""
        return fit._replace(error=fit.error * _BETWEEN, is_noisy=self.survey.is_noisy)

    def obstacle(
        self,
        fit: Fit,
        name: str,
        sign: int = 1,
        offset: float = 0.0,
        remedy: str = "split the interval there, with a gap around any jump or kink",
    ) -> str:
        """Why a fit has missed its tolerance, for the user's function at offset + sign * x."""
        found = self.survey
        if found.spike is not None:
            place = offset + sign * found.spike
            if found.is_noisy:
                remedy = "compute it in float64, and rewrite a formula that cancels there"
                return f"{name} is noisy, most of all near {place:.6g} ({remedy})"
            return f"{name} has a spike near {place:.9g} that is too narrow to fit ({remedy})"
        if found.trouble is not None:
            why = f"{name} is not smooth near {offset + sign * found.trouble:.6g}"
            return why if found.trouble in (self._a, self._b) else f"{why} ({remedy})"
        if fit.error < min(5 * fit.noise, 1e-8 * self._peak):
            return ROUNDING_OBSTACLE
        why = f"{name} is noisy, has kinks or separate features, or needs over {MAX_TERMS} terms"
        if (sharpest := found.sharpest) is None:
            return why
        return f"{why}, and is sharpest near {offset + sign * sharpest:.6g} ({remedy})"


def within_reach(fit: Fit) -> float:
    """A tolerance that another search will meet too. Another survey meets other noise."""
    return round_up(1.3 * (1.5 if fit.is_noisy else 1) * fit.error)
