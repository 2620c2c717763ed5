"""`FreeSpacePotential`."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft

from approximants import AccuracyError, GaussianSum
from approximants._core.runtime.checks import (
    EPSILON,
    Array,
    Floats,
    check_count,
    check_positive,
    check_real,
    check_tol,
    round_up,
)
from approximants._core.runtime.memory import check_fits
from approximants._core.runtime.threads import check_workers, one_blas_thread, run_ranges
from fastops._shared.scaling import normalised, scaled
from fastops.matrices.forms.states import States

from .costs import CACHE_BLOCK
from .green import HeatRule, deviation, heat_rule
from .grid_operator import GridOperator
from .low_rank import LowRank
from .outer_products import check_overflow
from .repeats import map_distinct

MAX_POINTS = 2**22  # along an axis
_LEAST, _MOST, _MAX_ASPECT, _MAX_SCREENING = 1e-60, 1e60, 1e4, 1e6
_MOST_TERMS = 1000


def _triple(name: str, values: Any) -> list[Any]:
    if np.ndim(values) == 0 and name == "spacing":
        return [values] * 3
    if np.ndim(values) != 1 or len(values) != 3:
        raise ValueError(f"{name} must have an entry for each of three axes, not {values!r:.60}")
    return list(values)


def _check_gaussians(given: object) -> GaussianSum:
    if not isinstance(given, GaussianSum):
        raise TypeError(f"approximant must be a GaussianSum, not {given!r:.60}")
    values = np.concatenate([given.weights, given.exponents])
    if values.dtype.kind == "c" or not 0 < len(given) <= _MOST_TERMS or values.min() <= 0:
        raise ValueError(
            f"approximant must have 1 to {_MOST_TERMS} terms with positive weights and exponents; "
            "take it from another FreeSpacePotential"
        )
    return given


class FreeSpacePotential(GridOperator):
    r"""The Coulomb or Yukawa potential of a density on a 3-D grid, in unbounded space.

    .. math:: u(x) = \int \frac{e^{-\mu |x - y|}}{4 \pi |x - y|} \rho(y) dy

    That solves ``(mu**2 - Laplacian) u = density``. It is a `scipy.sparse.linalg.LinearOperator`.

    The density is taken as the band-limited function through its samples, with zeros outside the
    grid. If it is smooth and decays towards the faces, the error of the grid falls faster than any
    power of the spacing.

    Parameters
    ----------
    shape : (int, int, int)
        The number of points along each axis, up to 2**22.
    spacing : float or (float, float, float)
        The distance between neighbouring points, for all axes or for each.
    screening : float, optional
        The constant mu, from 0 to ``1e6 / min(spacing)``.
    tol : float, optional
        Each entry errs by at most ``tol`` times the unscreened potential of ``abs(density)``. That
        is against the exact potential of the band-limited density.
    approximant : GaussianSum, optional
        A ready sum for the kernel, with its 1 / (4 pi). Its error on this grid is measured anew.
    workers : int, optional
        The number of threads. The result does not depend on it.

    Attributes
    ----------
    grid : tuple of int
        The number of points along each axis.
    spacing : tuple of float
        The spacing along each axis.
    screening : float
        As it was given.
    approximant : GaussianSum or None
        The sum that stands for the kernel, or None for an empty grid.
    error_bound : float
        The accuracy that is achieved, in the same terms as ``tol`` and no larger.

    Raises
    ------
    AccuracyError
        If ``tol`` is below the rounding floor: 3e-14, and 5e-16 for each point along the diagonal.

    Examples
    --------
    >>> import numpy as np
    >>> from fastops import FreeSpacePotential, LowRank
    >>> x = 0.25 * np.arange(-20, 21)
    >>> density = LowRank([np.exp(-x**2) / np.sqrt(np.pi)] * 3)  # a charge of 1
    >>> u = FreeSpacePotential(density.shape, 0.25).solve(density)
    >>> round(float(u[40, 20, 20]) * 4 * np.pi * 5, 7)
    1.0
    """

    __module__ = "fastops"
    _copies = 4

    approximant: GaussianSum | None = None
    error_bound: float = 0.0

    def __init__(
        self,
        shape: Sequence[int],
        spacing: float | Sequence[float],
        *,
        screening: float = 0.0,
        tol: float = 1e-8,
        approximant: GaussianSum | None = None,
        workers: int | None = None,
    ) -> None:
        grid = tuple(
            check_count("each entry of shape", n, MAX_POINTS, 0) for n in _triple("shape", shape)
        )
        self.spacing = tuple(check_positive("spacing", h) for h in _triple("spacing", spacing))
        self.screening, self._unit = check_real("screening", screening), min(self.spacing)
        if not _LEAST <= self._unit <= _MOST or max(self.spacing) > _MAX_ASPECT * self._unit:
            raise ValueError(
                f"spacing={self.spacing} is past the limits of {_LEAST:g} to {_MOST:g}, and "
                f"of {_MAX_ASPECT:g} between the axes; change the units or the grid"
            )
        if not 0 <= self.screening * self._unit <= _MAX_SCREENING:
            raise ValueError(
                f"screening={self.screening:g} must be from 0 to the limit of {_MAX_SCREENING:g} "
                "over the spacing, past which the potential is density / screening**2"
            )
        self._tol, self._workers = check_tol(tol), check_workers(workers)
        self._given = None if approximant is None else _check_gaussians(approximant)
        super().__init__(float, grid)
        if all(grid):
            self._plan()

    def _plan(self) -> None:
        """In units of the least spacing."""
        self._spacings = spacings = np.array(self.spacing) / self._unit
        screening = self.screening * self._unit
        screening *= screening > 1e-40  # Less than that is lost in rounding.
        diameter = float(np.linalg.norm(np.subtract(self.grid, 1) * spacings))
        # A transform's rounding is relative to the kernel's peak, even at the far corner.
        peak = heat_rule(spacings, diameter, screening, 1e-3)
        top = peak.weights @ math.prod(peak.on_line(h, np.zeros(1, int))[:, 0] for h in spacings)
        floor = EPSILON * (40 + max(4 * np.pi * diameter * float(top) / spacings.prod(), 1) / 1.5)
        if self._tol < (least := round_up(floor + 2e-14)):
            raise AccuracyError(
                f"tol={self._tol:g} is below the rounding floor for this grid; the least is "
                f"{least:g}"
            )
        given, goal = self._given, (self._tol - floor) / 2
        rules = (heat_rule(spacings, diameter, screening, goal / 3**n) for n in range(8))
        for rule in rules if given is None else [HeatRule.from_gaussians(given, self._unit)]:
            self.error_bound = deviation(rule, self.grid, spacings, screening) + floor
            if self.error_bound <= self._tol:
                break
        else:
            cause, remedy = "rounding", "raise tol"
            if given is not None:
                cause = "approximant, as a sum for exp(-mu r) / (4 pi r),"
                remedy += ", or leave approximant out"
            raise AccuracyError(
                f"{cause} leaves an error of {round_up(self.error_bound):g} on this grid, which "
                f"does not meet tol={self._tol:g}; {remedy}"
            )
        self._rule = rule
        self.approximant = self._given or rule.as_gaussians(self._unit)

    @functools.cached_property
    def _symbols(self) -> list[Floats]:
        """For each axis, [term, frequency] of the Gaussians on a circle twice as long as it.

        They are even, so the transform is real, and its first half is all there is.
        """
        symbols = {}
        for size, spacing in set(zip(self.grid, self._spacings, strict=True)):
            half = scipy.fft.next_fast_len(size, real=True)
            check_fits("the kernel", 40 * len(self._rule.times) * half, "use a smaller grid")
            line = self._rule.on_line(spacing, np.arange(size))
            symbols[size, spacing] = scipy.fft.dct(line, 1, half + 1)
        return [symbols[key] for key in zip(self.grid, self._spacings, strict=True)]

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments, not the plan, so that any later release can load it."""
        options: dict[str, Any] = {
            "screening": self.screening,
            "tol": self._tol,
            "approximant": self._given,
            "workers": self._workers,
        }
        return functools.partial(FreeSpacePotential, **options), (self.grid, self.spacing)

    def __repr__(self) -> str:
        return (
            f"<FreeSpacePotential on the grid {self.grid}, screening {self.screening:g}, "
            f"{len(self.approximant or ())} Gaussians, error bound {self.error_bound:.1e}>"
        )

    def solve(self, density: Any) -> Any:
        """The potential, as the same kind of object.

        Parameters
        ----------
        density : array_like or LowRank
            An array in the shape of the grid, or flat. If the terms of a `LowRank` cancel, ``tol``
            is relative to their sizes.

        Returns
        -------
        ndarray or LowRank
            The rank of a `LowRank` is multiplied by the number of Gaussians.

        Examples
        --------
        >>> import numpy as np
        >>> from fastops import FreeSpacePotential
        >>> x = 0.25 * np.arange(-20, 21)
        >>> density = np.exp(-(x[:, None, None] ** 2 + x[:, None] ** 2 + x**2))
        >>> u = FreeSpacePotential(density.shape, 0.25).solve(density)
        >>> round(float(u[20, 20, 20]), 6)  # at the centre
        0.5
        """
        return self._solve("density", density)

    def _convolve(self, factor: Array, symbol: Floats) -> Array:
        """Each Gaussian with each column, as the column [term * rank + r]."""
        if factor.dtype.kind == "c":
            return self._convolve(factor.real, symbol) + 1j * self._convolve(factor.imag, symbol)
        (size, rank), length = factor.shape, 2 * (symbol.shape[1] - 1)
        unit, powers = normalised(factor.T, 1)
        spectra, result = scipy.fft.rfft(unit, length), np.empty((len(symbol) * rank, size))

        def work(start: int, stop: int) -> None:
            terms, columns = np.divmod(np.arange(start, stop), rank)
            rows = scipy.fft.irfft(spectra[columns] * symbol[terms], length, overwrite_x=True)
            result[start:stop] = scaled(rows[:, :size], powers[columns, None])

        run_ranges(work, len(result), CACHE_BLOCK // length + 1, self._workers)
        return check_overflow(result.T, "a factor of the result", "rescale density")

    def _low_rank(self, tensor: LowRank) -> LowRank:
        size = tensor.dtype.itemsize * len(self._rule.times) * tensor.rank * sum(self.grid)
        check_fits("the result", size, "pass a density of lower rank, or raise tol")
        factors, symbols = tensor.factors, self._symbols
        images = map_distinct(lambda n: self._convolve(factors[n], symbols[n]), factors, symbols)
        with np.errstate(over="ignore", under="ignore"):
            return tensor._with_terms(self._rule.weights * self._unit**2, images)

    def _full(self, density: Floats, potential: Floats) -> None:
        """The padding is never stored: each plane is padded, and cut back, while it is in cache."""
        x, y, z = self._symbols
        lengths = [2 * (symbol.shape[1] - 1) for symbol in self._symbols]
        nx, ny, nz = self.grid
        planes = np.empty((z.shape[1], nx, ny), complex)
        y = np.hstack([y, y[:, -2:0:-1]])
        fold = np.minimum(np.arange(lengths[0]), np.arange(lengths[0], 0, -1))

        def forward(start: int, stop: int) -> None:
            planes[:, start:stop] = scipy.fft.rfft(density[start:stop], lengths[2]).transpose(
                2, 0, 1
            )

        def convolve(start: int, stop: int) -> None:
            block = scipy.fft.fft(planes[start:stop], lengths[0], axis=1)
            block = scipy.fft.fft(block, lengths[1], axis=2, overwrite_x=True)
            with np.errstate(under="ignore"):
                weights = (self._rule.weights[:, None] * z[:, start:stop]).T
                block *= ((x.T * weights[:, None]) @ y)[:, fold]
            block = scipy.fft.ifft(block, axis=2, overwrite_x=True)[..., :ny]
            planes[start:stop] = scipy.fft.ifft(block, axis=1, overwrite_x=True)[:, :nx]

        def backward(start: int, stop: int) -> None:
            lines = planes[:, start:stop].transpose(1, 2, 0)
            potential[start:stop] = scipy.fft.irfft(lines, lengths[2])[..., :nz]

        rows = CACHE_BLOCK // (ny * lengths[2]) + 1
        run_ranges(forward, nx, rows, self._workers)
        with one_blas_thread():
            run_ranges(
                convolve, len(planes), CACHE_BLOCK // (lengths[0] * lengths[1]) + 1, self._workers
            )
        run_ranges(backward, nx, rows, self._workers)

    def _product(self, columns: Array, transposed: bool) -> Array:
        states = States("operand", columns)
        rows = np.empty(states.rows.shape, states.rows.dtype)
        for part in (np.real, np.imag)[: 1 + (rows.dtype.kind == "c")]:
            for density, potential in zip(part(states.rows), part(rows), strict=True):
                self._full(density.reshape(self.grid), potential.reshape(self.grid))
        return states.restore(rows, self._unit**2).astype(columns.dtype, copy=False)
