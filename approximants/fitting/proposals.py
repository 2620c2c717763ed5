"""Where another term would help a least-squares fit the most."""

import math

import numpy as np
import scipy.fft

from approximants._core.arithmetic.peaks import find_peaks
from approximants._core.runtime.checks import Array, Floats

from .hankel.anchored_sum import Target, anchors
from .hankel.polish import Projection, basis

_DECAYED = 6.0  # rate times distance, beyond which a term adds little to a product
_NEARBY = np.array([-0.3, 0.4, 0.3j, 1j, 2.5j, -0.5 + 0.7j, 1 + 1.5j])


def _scales(target: Target, ratio: float) -> Floats:
    """Real rates, from the fastest growth to the fastest fall that the samples can show."""
    x, slowest = target.x, 1 / target.length

    def ladder(fastest: float) -> Floats:
        return slowest * ratio ** np.arange(math.log(max(fastest / slowest, 1), ratio) + 1)

    growing = ladder(min(2 / max(x[-1] - x[-2], 1e-16 * x[-1]), target.fastest[1]))
    return np.concatenate([-growing[::-1], [0], ladder(min(2 / x[1], target.fastest[0]))])


def spectral_peaks(target: Target, residuals: Array, step: float | None) -> tuple[Array, Floats]:
    """The strongest damped waves, and about what each takes off the sum of squares.

    Uneven samples are moved to the nearest points of a finer grid.
    """
    rates, gains, usual = [], [], step or float(np.median(np.diff(target.x)))
    for damping in _scales(target, 2.5):
        order = np.s_[::-1] if damping < 0 else np.s_[:]
        x = np.abs(target.x[order] - target.x[order][0])
        x = x[: max(int(np.searchsorted(x, _DECAYED / abs(damping or 1e-300))), 4)]
        window = np.exp(-abs(damping) * x) / target.scales[order][: len(x)]
        shares = residuals[order][: len(x)] * window
        gap = step or max(min(np.median(np.diff(x)), usual), x[-1] / (4 * len(x) + 100))
        spacing = step or gap / 3
        if step is None:
            places = np.rint(x / spacing).astype(int)
            gridded = np.zeros(places[-1] + 1, shares.dtype)
            np.add.at(gridded, places, shares)
            shares = gridded
        size = scipy.fft.next_fast_len((4 if len(shares) < 10**5 else 2) * len(shares), True)
        transform, axis = (
            (scipy.fft.rfft, scipy.fft.rfftfreq)
            if target.is_real
            else (scipy.fft.fft, scipy.fft.fftfreq)
        )
        frequencies = axis(size, spacing / (2 * math.pi))
        powers = np.abs(transform(shares, size)) ** 2 * (np.abs(frequencies) * gap < math.pi)
        powers[0] = 0
        best = find_peaks(powers)[:3]
        rates.append(damping - 1j * math.copysign(1, damping) * frequencies[best])
        gains.append((1 + target.is_real) * powers[best] / (window @ window))
    return np.concatenate(rates), np.concatenate(gains)


def distinct(target: Target, rates: Array, gains: Floats, count: int) -> tuple[Array, Floats]:
    """The best of some waves, without those that would move to the same place."""
    rates = rates.real + 1j * np.abs(rates.imag) if target.is_real else rates
    widths = np.maximum(np.abs(rates.real), 3 / target.length)
    left = np.argsort(-gains)
    kept: list[int] = []
    while len(left) and len(kept) < count:
        kept.append(best := left[0])
        left = left[
            np.abs(rates[left] - rates[best]) > 0.8 * np.maximum(widths[left], widths[best])
        ]
    return rates[kept], gains[kept]


class Proposals:
    """Rates to add to a fit, best first, each with what it takes off the sum of squares.

    That is to first order in the moves of the other rates, which mostly make up for a new one.
    """

    def __init__(self, fit: Projection, step: float | None) -> None:
        self._target, self._rates, self._step = fit.target, fit.rates, step
        rows = basis(fit.target, fit.rates)[0]
        offsets = fit.target.x - anchors(fit.rates, fit.target.length)[:, None]
        own = np.vstack([fit.split(rows), fit.split(rows * offsets)])
        self._span = np.linalg.qr(own.T)[0].T
        self._residuals = self._outside(fit.target.values / fit.target.scales)

    def _outside(self, rows: Array) -> Array:
        return rows - (rows @ self._span.conj().T) @ self._span

    def _gains(self, rates: Array) -> Floats:
        rows = basis(self._target, rates)[0]
        gains, before = np.zeros(len(rates)), None
        parts = [rows.real, rows.imag][: 1 + rates.imag.any()] if self._target.is_real else [rows]
        for part in map(self._outside, parts):
            if before is not None:
                part -= before * np.einsum("ij,ij->i", before, part)[:, None]
            before = part / (np.linalg.norm(part, axis=1, keepdims=True) + 1e-12)
            gains += np.abs(before.conj() @ self._residuals) ** 2
        return np.nan_to_num(gains)

    def plain(self, count: int) -> tuple[Array, Floats]:
        """Those that do not oscillate."""
        rates = self._target.limit(_scales(self._target, 1.5).astype(complex))
        gains = self._gains(rates)
        best = find_peaks(gains)[:count]
        return rates[best], gains[best]

    def waves(self, count: int) -> tuple[Array, Floats]:
        target = self._target
        widths = np.maximum(np.abs(self._rates.real), 2 / target.length)[:, None]
        scales = _scales(target, 2.5)[:, None]
        rates = np.append(
            self._rates[:, None] + widths * _NEARBY,
            scales + np.maximum(np.abs(scales), 2 / target.length) * np.array([0.7j, 2j, 4j]),
        )
        rates = rates if target.is_real else np.append(rates, rates.conj())
        rates = np.append(rates, spectral_peaks(target, self._residuals, self._step)[0])
        rates = target.limit(rates[rates.imag != 0])
        return distinct(target, rates, self._gains(rates), count)
