"""Sums of Chebyshev polynomials of a pencil, applied to states."""

import functools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from approximants._core.compiler.machine import aligned_empty
from approximants._core.runtime.checks import Array
from approximants._core.runtime.threads import (
    default_workers,
    run_ranges,
    stop_if_abandoned,
    usable_cores,
)
from fastops.matrices import costs
from fastops.matrices.forms.hermitian import Sparse, random_states
from fastops.matrices.forms.hermitian_loops import RUN, Rows
from fastops.matrices.forms.pencil import Pencil

from . import chebyshev_loops as loops
from .chebyshev_loops import MARGIN, SPACING, Series, Team
from .slices_loops import HEIGHT, Slices, cut

_FIRST_PAUSE, _LAST_PAUSE = 2e-5, 1e-3  # seconds for which a waiting thread gives up its core
_USEFUL_WORK = 4e-4  # seconds of work that make up for a wait


def _slice(rows: Rows, diagonal: Array, longest: int) -> Slices | None:
    """None if the groups would hold too few entries each to beat a scalar loop."""
    size, values = len(diagonal), rows.values
    count = -(-size // HEIGHT)
    most_groups = min(len(values) // 3 + 4 * count, 2**30)
    most_patterns = min(2 * len(values) // HEIGHT + 4096, most_groups, 2**26)
    slices = Slices(
        np.zeros(count + 1, np.int32),
        np.empty(2 * most_groups, np.int32),
        aligned_empty((most_patterns * HEIGHT,), values.dtype),
        aligned_empty((count * HEIGHT,)),
    )
    slices.diagonal[:size], slices.diagonal[size:] = diagonal, 0
    buffer, key = np.zeros(min(HEIGHT * longest, size + HEIGHT) * HEIGHT, values.dtype), np.empty(1)
    used = cut(
        rows,
        slices,
        slices.patterns.view(np.float64),
        np.full(2 * size, -1, np.int32),
        buffer,
        buffer.view(np.float64),
        random_states(1, HEIGHT * values.itemsize // 8)[0],
        np.full(min(1 << most_patterns.bit_length(), 2**16), -1, np.int32),
        key,
        key.view(np.int64),
    )
    return None if used < 0 else slices


def is_fused(pencil: Pencil) -> bool:
    mass = pencil.mass
    return isinstance(pencil.matrix, Sparse) and (mass is None or not mass.matrix.radii.any())


def term_cost(pencil: Pencil) -> float:
    """Of one term for one state."""
    matrix = pencil.matrix
    if not (is_fused(pencil) and isinstance(matrix, Sparse)):
        return costs.plain_term(pencil.size, pencil.cost)
    return costs.fused_term(pencil.size, len(matrix.rows.values), matrix.is_complex)


class Recurrence:
    """For any pencil, through its products."""

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil

    def expect(self, products: float) -> None:
        """Get ready for this many products."""

    def sum(
        self, states: Array, coefficients: Array, centre: float, radius: float
    ) -> tuple[Array, Array, Array]:
        """The sum of coefficients[k] T_k((A - centre) / radius) states, and the last two terms.

        The number of coefficients is a multiple of 3.
        """
        older, current = np.zeros(1), states
        result = coefficients[0] * states
        for k in range(1, len(coefficients)):
            new = self._pencil.apply(current) - centre * current
            new *= min(k, 2) / radius
            new -= older
            older, current = current, new
            result += coefficients[k] * new
        return result, older, current


class FusedRecurrence(Recurrence):
    """For a sparse matrix. A diagonal mass is divided into its rows."""

    def __init__(self, pencil: Pencil, workers: int | None) -> None:
        super().__init__(pencil)
        assert isinstance(pencil.matrix, Sparse)
        rows, self._workers, self._cost = pencil.matrix.rows, workers, term_cost(pencil)
        if pencil.mass is not None:
            values = rows.values / np.repeat(pencil.weights, np.diff(rows.starts))
            values.flags.writeable = False
            rows = rows._replace(values=values)
        self._may_slice = pencil.matrix.longest_row <= RUN  # Slices have no compensated sums.
        self._matrix: Any = rows
        self._loop: Callable[..., bool] = loops.recur_by_rows
        # The work that lies before each slice, by which the rows are shared out.
        before = np.append(rows.starts[:-1:HEIGHT], rows.starts[-1])
        self._work = before + np.arange(len(before)) * 3 * HEIGHT

    def expect(self, products: float) -> None:
        matrix = self._pencil.matrix
        assert isinstance(matrix, Sparse)
        is_worth = products > costs.WORTH_SLICING and products * matrix.cost > costs.NEGLIGIBLE
        if is_worth and self._may_slice:
            self._may_slice, diagonal = False, matrix.diagonal / self._pencil.weights
            if slices := _slice(self._matrix, diagonal, matrix.longest_row):
                self._matrix, self._loop = slices, loops.recur_by_slices
                self._work = slices.starts + np.arange(len(slices.starts)) * 2

    def _edges(self, blocks: int) -> Array:
        goals = np.arange(blocks + 1) * self._work[-1] // blocks
        return np.searchsorted(self._work, goals) * HEIGHT

    def _run(self, series: Series, edges: Array) -> None:
        blocks, steps = len(edges) - 1, len(series.coefficients) - 1
        counters = np.zeros((blocks + 1) * SPACING, np.int64)
        batch = int(costs.LONGEST_CALL / self._cost) + 1

        def work(team: Team, home: int, _: int) -> None:
            """A thread that keeps waiting leaves the batch to the one that it awaits."""
            pause, start = _FIRST_PAUSE, time.thread_time()
            while not self._loop(self._matrix, series, team, home):
                before, start = start, time.thread_time()
                pause = _FIRST_PAUSE if start - before > _USEFUL_WORK else 4 * pause
                if pause > max(_LAST_PAUSE, 4 * self._cost):
                    return
                time.sleep(pause)

        for done in range(0, steps, batch):
            stop_if_abandoned()
            team = Team(counters, edges, min(done + batch, steps))
            run_ranges(functools.partial(work, team), blocks, 1, blocks)

    def sum(
        self, states: Array, coefficients: Array, centre: float, radius: float
    ) -> tuple[Array, Array, Array]:
        size, length = self._pencil.size, (len(self._work) - 1) * HEIGHT
        dtype = complex if self._pencil.is_complex else states.dtype
        vectors = aligned_empty((len(states), 2, length + 2 * MARGIN), dtype)
        result = aligned_empty((len(states), length), complex)
        vectors.fill(0)
        result.fill(0)
        vectors[:, 0, MARGIN : MARGIN + size] = states
        is_large = self._cost * len(coefficients) * len(states) > costs.WORTH_THREADS
        workers = min(self._workers or default_workers(), usable_cores()) if is_large else 1
        # Whole states are the cheapest work to share, if there are enough to go round.
        is_by_state = len(states) % workers == 0 or len(states) > 4 * workers
        blocks = min(int(self._cost / costs.LEAST_BLOCK) or 1, workers)
        edges = np.array([0, length]) if is_by_state or blocks == 1 else self._edges(blocks)

        def work(start: int, stop: int) -> None:
            for k in range(start, stop):
                self._run(Series(coefficients, centre, 2 / radius, vectors[k], result[k]), edges)

        run_ranges(work, len(states), 1, workers if len(edges) == 2 else 1)
        ends = vectors[:, :, MARGIN : MARGIN + size]
        return np.ascontiguousarray(result[:, :size]), ends[:, 0], ends[:, 1]
