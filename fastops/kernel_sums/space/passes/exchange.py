"""The exchange of plane waves between the neighbours on one level."""

from typing import NamedTuple

import numpy as np

from approximants._core.compiler.machine import aligned_empty
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.threads import for_each_thread, run_ranges
from fastops.kernel_sums.space.splitting.waves import Waves

from . import wave_loops as loops
from .transforms import TASK_COST, cost, wave_transforms, work_array

_BATCH = 2**22  # floats in the waves that are received between two waits for all threads
_SIBLINGS = 8  # boxes that receive their waves together


class Batch(NamedTuple):
    """The jobs of `emit_waves`, and then of `receive_waves`."""

    emitted: Array
    received: Array


def _schedule(rows: Array, neighbours: Array, size: int) -> tuple[list[Batch], int]:
    """The batches for waves of this size, and the floats that they need. The first waves are 0.

    A box's waves have a slot only from the first batch that needs them to the last. They are
    emitted before its moments are overwritten, since a box is its own neighbour.
    """
    step = max(_BATCH // size // 64, 1) * 64
    starts, last = range(0, len(rows), step), np.full(neighbours.max(initial=0) + 2, -1)
    for start in starts:
        last[neighbours[start : start + step]] = start
    slots, free, total, batches = np.zeros_like(last), np.empty(0, np.int64), 1, []
    for start in starts:
        own = neighbours[start : start + step]
        used = np.unique(own[own >= 0])
        new = used[slots[used] == 0]
        more = max(len(new) - len(free), 0)
        free, total = np.append(total + np.arange(more), free), total + more
        slots[new], free = free[len(free) - len(new) :], free[: len(free) - len(new)]
        received = np.column_stack([slots[own] * size, rows[start : start + step]])
        batches.append(Batch(np.column_stack([new, slots[new] * size]), received))
        free = np.append(free, slots[used[last[used] == start]])
    return batches, total * size


class Exchange:
    def __init__(
        self, waves: Waves, unit: float, order: int, rows: Array, neighbours: Array
    ) -> None:
        """For the boxes in these rows of the expansions, and their neighbours' rows or -1.

        `unit` is the length that the waves take for 1.
        """
        lattice = waves.lattice
        self._forward, self._backward = wave_transforms(order, lattice.periods, lattice.bandwidth)
        modes, spare = np.argwhere(lattice.is_kept), loops.MODES // LANES  # The loop reads ahead.
        self._phases = np.zeros((3, len(modes) + spare), np.int32)
        self._phases[:, :-spare] = modes.T % 3 * LANES
        self._spectrum = np.zeros(len(modes) + spare)[:-spare]
        self._spectrum[:] = waves.amplitudes[lattice.is_kept] * unit**waves.is_slope
        # An odd number of cache lines spreads the boxes' waves over the cache.
        self._size = int(self._forward.starts[2] - self._forward.starts[1]) | LANES
        self._batches, self.memory = _schedule(rows, neighbours, self._size)

    def run(self, expansions: Floats, waves: Floats, workers: int | None) -> None:
        """Replace the moments by the series of the level's piece. `waves` is scratch memory."""
        forward, backward, waves[: self._size] = self._forward, self._backward, 0.0
        tables, step = (self._phases, self._spectrum, backward), TASK_COST // cost(forward) + 1
        scratch = for_each_thread(
            lambda: (work_array(forward, backward), aligned_empty((_SIBLINGS, self._size)))
        )
        for emitted, received in self._batches:

            def emit(start: int, stop: int, jobs: Array = emitted) -> None:
                loops.emit_waves(jobs[start:stop], expansions, forward, scratch()[0], waves)

            def receive(start: int, stop: int, jobs: Array = received) -> None:
                for n in range(start, stop, _SIBLINGS):
                    own = jobs[n : n + _SIBLINGS]
                    loops.receive_waves(own, waves, *tables, *scratch(), expansions)

            run_ranges(emit, len(emitted), step, workers)
            run_ranges(receive, len(received), (step // 2 // _SIBLINGS + 1) * _SIBLINGS, workers)
