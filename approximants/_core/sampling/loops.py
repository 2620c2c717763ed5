"""Many values of a function against a Chebyshev series on each panel."""

from approximants._core.compiler.jit import jit
from approximants._core.compiler.machine import flush_denormals, restore_mode
from approximants._core.compiler.simd import LANES, fill, fma, item, load, store
from approximants._core.runtime.checks import Array, Floats

WIDTH = 4 * LANES  # Each step of the series waits for the last, so several vectors go at once.


@jit
def find_worst(
    x: Floats,
    values: Floats,
    firsts: Array,
    edges: Floats,
    series: Floats,
    scratch: Floats,
    worst: Floats,
    places: Floats,
) -> None:
    """Raise each panel's `worst` miss, and note its place. Its points start at `firsts`."""
    mode = flush_denormals()
    for panel in range(len(series)):
        first, stop, start = firsts[panel], firsts[panel + 1], edges[panel]
        stretch = 4 / (edges[panel + 1] - start)
        for i in range(first, stop, WIDTH):
            twice = fma(load(x, i, WIDTH) - start, stretch, -2.0)
            last = before = fill(twice, 0.0)
            for k in range(series.shape[1] - 1, 0, -1):  # Clenshaw's recurrence
                last, before = fma(twice, last, series[panel, k] - before), last
            value = fma(twice * 0.5, last, series[panel, 0] - before)
            store(scratch, i, abs(value - load(values, i, WIDTH)))
        most = worst[panel]
        for i in range(first, stop):
            if item(scratch, i) > most:
                most = worst[panel] = item(scratch, i)
                places[panel] = item(x, i)
    restore_mode(mode)
