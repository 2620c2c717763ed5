"""A sum through samples at uneven points.

They make no Hankel matrix. So each length starts from that of an interpolant, and from the shorter
sums with one more term. Every start is polished, and measured, on the samples themselves.
"""

import contextlib
import math

import numpy as np

from approximants._core.runtime.checks import Array
from approximants._core.runtime.threads import one_blas_thread

from .hankel.anchored_sum import Fit, Target, closest
from .hankel.polish import most_helpful, polish
from .hankel.search import Start, first_rows, refine
from .hankel.uniform import uniform_starts

MAX_UNEVEN_TERMS = 100
_STALLS = 4


def interpolated_starts(target: Target) -> list[Start]:
    """From a shape-keeping interpolant, which noise cannot upset, and from one of high order."""
    from scipy import interpolate  # It is slow to import.

    x, step = np.linspace(0, target.length, min(len(target.x), 2**15), retstep=True)
    parts = target.values[:, None].view(float)
    curves = [interpolate.PchipInterpolator(target.x, parts)]
    with contextlib.suppress(ValueError, np.linalg.LinAlgError):  # Points are too few or too close.
        curves.append(interpolate.make_interp_spline(target.x, parts, 7))
    samples = [np.ascontiguousarray(curve(x)).view(target.values.dtype)[:, 0] for curve in curves]
    return [next(uniform_starts(v, float(step))) for v in samples if 0 < np.abs(v).max() < 1e6]


def _candidates(target: Target) -> tuple[Array, Array]:
    """Rates that do not oscillate, and rates that do."""
    slowest, gaps = 1 / target.length, np.diff(target.x)
    falling = np.geomspace(slowest / 4, 3 / gaps[:3].mean(), 60)
    highest = math.pi / np.quantile(gaps, 0.25)
    waves = 1j * np.union1d(slowest * np.arange(2, 100, 2), np.geomspace(slowest, highest, 80))
    waves = waves[waves.imag <= highest]
    waves = np.concatenate([waves, waves + 5 * slowest, waves + waves.imag / 4])
    plain = np.concatenate([falling, -slowest * np.array([0, 1, 3, 9])]).astype(complex)
    return (
        (plain, waves) if target.is_real else (np.concatenate([plain, waves, waves.conj()]), waves)
    )


def fit_uneven(target: Target, tol: float | None, terms: int | None) -> Fit:
    """As `meet_tolerance`, or as `use_terms`."""
    best = target.empty_fit()
    if best.error <= (tol or 0):
        return best
    starts, (plain, waves) = interpolated_starts(target), _candidates(target)
    suggested = min(max((len(start.errors) for start in starts), default=0), 40)
    few = target.take(first_rows(target, 25))
    some = target.take(first_rows(target, 150))
    fits, history = [best], [float(np.linalg.norm(some.residuals(best.terms)))]
    with one_blas_thread(), np.errstate(all="ignore"):
        for size in range(1, min(terms or MAX_UNEVEN_TERMS, len(target.x) // 2) + 1):
            tries = [most_helpful(few, fits[-1].terms.rates, plain)]
            if size > 1 and target.is_real:
                tries.append(most_helpful(few, fits[-2].terms.rates, waves))
            tries += [start.rates(size) for start in starts if size < len(start.errors) + 2]
            tries = [rates for rates in tries if target.size_of(rates) <= size]
            found = [polish(some, rates, 0.0, is_levelled=False) for rates in tries]
            misfits = [float(np.linalg.norm(some.residuals(fit.terms))) for fit in found]
            misfits = np.nan_to_num(misfits, nan=np.inf).tolist()
            fits.append(found[int(np.argmin(misfits))] if min(misfits) < history[-1] else fits[-1])
            history.append(min(*misfits, history[-1]))
            if tol is not None and fits[-1].error < 8 * tol:
                best = closest(best, refine(target, fits[-1].terms.rates, tol))
                if best.error <= tol:
                    return best
            # While the misfit is still large, the terms that the starts suggest are all awaited.
            awaited = max(_STALLS, suggested if history[-1] > history[0] / 10 else 0)
            is_stalled = not terms and size > awaited and history[-1] > 0.85 * history[-1 - _STALLS]
            if is_stalled or fits[-1].error < 3 * fits[-1].noise:
                break
        # The last terms of a stalled search only follow the noise.
        last = fits[-1] if terms else fits[int(np.argmax(np.array(history) <= 1.2 * history[-1]))]
        final = refine(target, last.terms.rates, 0.0)
    return final if terms else closest(best, final)
