"""Shifted solves with tridiagonal, periodic and banded matrices."""

import functools

import numpy as np

from approximants._core.compiler.machine import aligned_empty, padded, read_only
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import EPSILON, Array
from approximants._core.runtime.threads import run_ranges, stop_if_abandoned
from fastops.matrices import costs
from fastops.matrices.forms.hermitian import Explicit
from fastops.matrices.forms.pencil import Pencil

from . import banded_loops as loops
from .ordering import Ordering, places_of
from .shifted import Factorisations, ShiftedSolver


class BandedSolver(ShiftedSolver):
    overlap = 2

    def __init__(self, pencil: Pencil, ordering: Ordering, workers: int | None) -> None:
        super().__init__(pencil)
        self.name, self.order, self.workers = ordering.name, ordering.order, workers
        self.bandwidth = b = ordering.bandwidth
        self.slots = 1 + b * (1 + pencil.is_complex)
        self.factor_bytes = 16 * (pencil.size + b) * self.slots
        self.factor_cost, self.solve_cost = costs.banded_lu(pencil.size, b, self.slots)

    def cascade_cost(self, accuracy: float, damping: float, states: int) -> float:
        if self.pencil.mass is None and EPSILON * self.pencil.stiffness <= accuracy * damping:
            groups = -(-states // LANES)  # Two of them run side by side.
            return self.solve_cost * min(costs.FULL_LANES * (groups + 1) / (2 * states), 1)
        return super().cascade_cost(accuracy, damping, states)

    @functools.cached_property
    def bands(self) -> Array:
        pencil = self.pencil
        places = (
            np.arange(pencil.size, dtype=np.int32) if self.order is None else places_of(self.order)
        )
        shape = len(pencil.parts), pencil.size, 2 * self.bandwidth + 1
        bands = np.zeros(shape, complex if pencil.is_complex else float)
        for part, band in zip(pencil.parts, bands, strict=True):
            assert isinstance(part, Explicit)
            loops.fill_band(part.rows, places, band)
        return bands

    def factorise(self, shifts: Array, max_bytes: float) -> Factorisations:
        return _BandedFactorisations(self, shifts)


class _BandedFactorisations(Factorisations):
    def __init__(self, solver: BandedSolver, shifts: Array) -> None:
        super().__init__(solver.pencil, shifts)
        self._solver = solver
        bands, b, size = solver.bands, solver.bandwidth, self.pencil.size
        self._factors = aligned_empty((len(shifts), size + b, solver.slots), complex)
        self._factors[:, size:] = 0
        self.nbytes = self._factors.nbytes
        growth = np.empty(len(shifts) + LANES)

        def work(start: int, stop: int) -> None:
            loops.factorise(
                bands,
                padded(shifts[start:stop].astype(complex), LANES),
                np.arange(LANES) % 2.0,
                np.zeros((1 << b.bit_length(), solver.slots, LANES), complex),
                np.zeros((2, b + 1, LANES), complex),
                self._factors[start:stop],
                growth[start:],
            )

        is_large = LANES * solver.factor_cost > costs.WORTH_THREADS
        run_ranges(work, len(shifts), LANES, solver.workers if is_large else 1)
        self._growth = growth[: len(shifts)]

    def _run(
        self, states: Array, first: int, gains: Array, keep: float, repeats: int, transposed: bool
    ) -> Array:
        solver, size, b = self._solver, self.pencil.size, self._solver.bandwidth
        offsets = (0, solver.slots - 1 - b)[:: -1 if transposed else 1]
        order = slice(None) if solver.order is None else solver.order
        lanes = LANES if len(states) > costs.FULL_LANES else 1
        cost = len(gains) * solver.solve_cost * (costs.FULL_LANES if lanes > 1 else 1)
        batch, gains = int(costs.LONGEST_CALL / cost) + 1, read_only(gains)
        result = np.empty(states.shape, complex)

        def work(start: int, stop: int) -> None:
            buffers = aligned_empty((3, size + 2 * b, lanes), complex)
            buffers[:, :b] = buffers[:, b + size :] = buffers[0, :, stop - start :] = 0
            inner = buffers[0, b : b + size, : stop - start]
            inner[:] = states[start:stop, order].T
            for done in range(0, repeats, batch):
                stop_if_abandoned()
                count, width = min(batch, repeats - done), (0,) * (lanes // LANES)
                loops.cascade(self._factors, offsets, first, gains, keep, count, buffers, width)
            result[start:stop, order] = inner.T

        is_large = cost * repeats > costs.WORTH_THREADS
        run_ranges(work, len(states), lanes, solver.workers if is_large else 1)
        return result

    def solve(self, k: int, states: Array, transposed: bool = False) -> Array:
        return self._run(states, k, np.ones(1, complex), 0.0, 1, transposed)

    def is_definite(self, k: int) -> bool:
        inverses = self._factors[k, : self.pencil.size, 0].real
        return bool(((inverses > 0) & (inverses < np.inf)).all())

    def contraction(self, k: int, distance: float) -> float:
        return float(16 * EPSILON * self._growth[k] / self.pencil.lightest / distance)

    def rounding(self, gains: Array) -> float:
        """The mean error of a factor, at the energy where that is worst.

        Each solves exactly with a matrix that is off by a rounding of its growth.
        """
        shifts = self.shifts
        distances = np.abs(shifts.real[:: len(shifts) // 16 + 1, None] - shifts)
        errors = EPSILON * self._growth * np.abs(gains / shifts.imag) / distances
        return float(errors.mean(axis=1).max())

    def cascade(
        self, states: Array, gains: Array, repeats: int, accuracy: float, transposed: bool = False
    ) -> Array:
        if self.pencil.mass is None and self.rounding(gains) <= accuracy:
            return self._run(states, 0, gains, 1.0, repeats, transposed)
        return super().cascade(states, gains, repeats, accuracy, transposed)
