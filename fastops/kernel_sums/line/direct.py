"""The plan for a power law on so few pairs that sorting them would not pay."""

import functools

import numpy as np

from approximants import ExpSum
from approximants._core.arithmetic.elementary import power_table
from approximants._core.compiler.machine import padded
from approximants._core.runtime.checks import Floats
from approximants._core.runtime.threads import run_ranges
from fastops.kernels import _PowerLaw

from . import direct_loops as loops
from .direct_loops import WIDTH
from .singular import check_distances, choose_approximant, rounding_floor
from .sweeps.sweep import side_signs

_MOST_PAIRS = 640**2
_FEW_POINTS = 12  # This many divisions for each point cost as much as the sweep.
_STEP = 2**15


def is_small(sources: int, targets: int) -> bool:
    return sources * targets <= _MOST_PAIRS or min(sources, targets) <= _FEW_POINTS


class DirectSum:
    def __init__(
        self, kernel: _PowerLaw, sources: Floats, targets: Floats | None, tol: float
    ) -> None:
        self.kernel, self.tol, self.sources = kernel, tol, padded(sources, len(sources) + WIDTH)
        self.targets = self.sources if targets is None else padded(targets, len(targets) + WIDTH)
        self.powers = None if kernel.alpha == 1 else power_table(-kernel.alpha, 16)
        self.error_bound = rounding_floor(kernel.alpha)
        if len(sources) and len(self.targets) > WIDTH:
            points = sources if targets is None else np.concatenate([sources, targets])
            check_distances(kernel, points)

    def points(self) -> tuple[Floats, Floats | None]:
        targets = None if self.targets is self.sources else self.targets[:-WIDTH]
        return self.sources[:-WIDTH], targets

    @functools.cached_property
    def approximant(self) -> ExpSum:
        """No product needs it, so it waits until someone asks."""
        x = np.unique(np.concatenate([self.sources[:-WIDTH], self.targets[:-WIDTH]]))
        gap, span = (np.diff(x).min(), x[-1] - x[0]) if len(x) > 1 else (1.0, 2.0)
        return choose_approximant(
            self.kernel.alpha,
            float(min(gap, span / 2)),
            float(span),
            (self.tol - self.error_bound) / 2,
            True,
        )

    def product(self, values: Floats, transposed: bool, workers: int | None) -> Floats | None:
        """The product with real columns; None if a value or a sum is not finite."""
        sums = self._sums(values, transposed, workers)
        return sums if np.isfinite(sums).all() else None

    def _sums(self, values: Floats, transposed: bool, workers: int | None) -> Floats:
        sources, targets = (
            (self.targets, self.sources) if transposed else (self.sources, self.targets)
        )
        signs = side_signs(self.kernel.parity, transposed)
        (count, columns), size = values.shape, len(targets) - WIDTH
        charges = np.zeros((columns, len(sources)))
        charges[:, :count] = values.T
        if size <= _FEW_POINTS < count:
            shares = np.empty((-(-count // _STEP), columns, size))

            def add_sources(low: int, high: int) -> None:
                partial, share = np.empty((3, columns, WIDTH)), shares[low // _STEP]
                loops.sum_across_sources(
                    targets, sources, charges, low, high, self.powers, signs, partial, share
                )

            run_ranges(add_sources, count, _STEP, workers)
            return np.ascontiguousarray(shares.T).sum(axis=2)  # pairwise along the last axis
        sums = np.zeros((columns, len(targets)))

        def add_targets(start: int, stop: int) -> None:
            starts = np.arange(start, stop, WIDTH)
            windows = np.empty((len(starts), 4), np.int64)
            windows[:, 0], windows[:, 1:] = starts, (stop, 0, count)
            partial = np.empty((3, columns, WIDTH))
            loops.sum_across_targets(
                targets, sources, charges, windows, self.powers, signs, partial, sums, 0
            )

        run_ranges(add_targets, size, _STEP, workers)
        return sums[:, :size].T.copy()
