"""Direct sums of a power law over all pairs, for points in any order."""

import numpy as np

from approximants._core.arithmetic.elementary import power_table
from approximants._core.compiler.machine import padded
from approximants._core.runtime.checks import Floats
from approximants._core.runtime.threads import run_ranges
from fastops.kernels import _Pole

from . import direct_loops as loops
from .direct_loops import WIDTH
from .sweeps.sweep import Signs, side_signs

_FEW_TARGETS = 12  # So few would leave lanes empty, so the sources fill those.
_STEP = 2**15


def screen_of(kernel: _Pole) -> loops.Screen:
    """For Yukawa's kernel, whose `alpha` is 1, and for its slope."""
    return (kernel.screening, kernel.alpha - 1) if kernel.screening else None


def unit_values(factor: float, signs: Signs) -> Signs | None:
    """The `signs` that the direct loops take."""
    values = factor * signs[0], factor * signs[1]
    return None if values == (1, 1) else values


class DirectSum:
    def __init__(self, kernel: _Pole, sources: Floats, targets: Floats | None) -> None:
        self.parity, self.sources = kernel.parity, padded(sources, len(sources) + WIDTH)
        self.targets = self.sources if targets is None else padded(targets, len(targets) + WIDTH)
        self.factor, self.screen = kernel.factor, screen_of(kernel)
        self.powers = None if kernel.alpha == 1 else power_table(-kernel.alpha, 16)

    def points(self) -> tuple[Floats, Floats | None]:
        targets = None if self.targets is self.sources else self.targets[:-WIDTH]
        return self.sources[:-WIDTH], targets

    def product(self, values: Floats, transposed: bool, workers: int | None) -> Floats | None:
        sums = self._sums(values, transposed, workers)
        return sums if np.isfinite(sums).all() else None

    def _sums(self, values: Floats, transposed: bool, workers: int | None) -> Floats:
        sources, targets = (
            (self.targets, self.sources) if transposed else (self.sources, self.targets)
        )
        signs = unit_values(self.factor, side_signs(self.parity, transposed))
        (count, columns), size = values.shape, len(targets) - WIDTH
        charges = np.zeros((columns, len(sources)))
        charges[:, :count] = values.T
        if size <= _FEW_TARGETS < count:
            shares = np.empty((-(-count // _STEP), columns, size))

            def add_sources(low: int, high: int) -> None:
                partial, share = np.empty((3, columns, WIDTH)), shares[low // _STEP]
                loops.sum_across_sources(
                    targets,
                    sources,
                    charges,
                    low,
                    high,
                    self.powers,
                    self.screen,
                    signs,
                    partial,
                    share,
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
                targets,
                sources,
                charges,
                windows,
                self.powers,
                self.screen,
                signs,
                partial,
                sums,
                0,
            )

        run_ranges(add_targets, size, _STEP, workers)
        return sums[:, :size].T.copy()
