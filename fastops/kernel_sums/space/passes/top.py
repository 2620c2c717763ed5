"""The top level: one Fourier series between the expansions of all cells."""

import numpy as np

from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.threads import one_blas_thread
from fastops.kernel_sums.space.splitting.waves import Waves, along_axes
from fastops.kernel_sums.space.tree.grid import Grid

from .transforms import Ball, wave_series


def _axis_matrix(k: Floats, side: float, cells: int, degrees: int) -> Floats:
    """The series of each cosine, and then of each sine but the first, in a row of cells."""
    centres = (np.arange(cells) - (cells - 1) / 2) * side
    series = (
        np.exp(1j * np.outer(k, centres))[..., None] * wave_series(k * side / 2, degrees)[:, None]
    )
    return np.vstack([series.real, series.imag[1:]]).reshape(-1, cells * degrees)


class TopLevel:
    def __init__(self, grid: Grid, cells: Array, ball: Ball, waves: Waves, unit: float) -> None:
        """`unit` is the length that the waves take for 1."""
        degrees, axes = ball.degrees(), waves.lattice.axes
        counts = degrees.max(axis=0) + 1
        self.ball, self._shape = ball, tuple(counts * grid.shape)
        corners = np.unravel_index(cells, grid.shape) * counts[:, None]
        self._starts = np.ravel_multi_index(tuple(corners), self._shape)
        self._places = np.ravel_multi_index(tuple(degrees.T), self._shape)
        self._matrices = [*map(_axis_matrix, axes, np.divide(grid.sides, unit), grid.shape, counts)]
        modes = (np.r_[: len(k), 1 : len(k)] for k in axes)
        self._amplitudes = waves.amplitudes[np.ix_(*modes)] * unit**waves.is_slope

    def apply(self, moments: Floats) -> Floats:
        """The series of the field in each cell."""
        places, dense = self._starts[:, None] + self._places, np.zeros(self._shape)
        dense.reshape(-1)[places] = moments
        with one_blas_thread():
            waves = along_axes(dense, [matrix.T for matrix in self._matrices])
            waves *= self._amplitudes
            return along_axes(waves, self._matrices).take(places)
