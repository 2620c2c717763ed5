"""Between the points of a chunk and the terms' states at an anchor.

`distances` rise, and are padded to whole blocks. Terms that have died out in a block are skipped.
"""

from approximants.numerics.checks import Array, Floats
from approximants.numerics.double_double import compensated
from approximants.numerics.elementary import exp
from approximants.numerics.jit import jit
from approximants.numerics.machine import flush_denormals, restore_mode
from approximants.numerics.simd import LANES, fill, fma, item, load, store

WIDTH, BLOCK = 4 * LANES, 512
_LIFETIME = 100.0  # in the exponent; enough for the power 20


@jit
def emit(distances: Floats, charges: Floats, rates: Array, sums: Array) -> None:
    """`sums` is [term, high or low part, lane]."""
    mode = flush_denormals()
    for start in range(0, len(distances), BLOCK):
        for k in range(len(rates)):
            rate = item(rates, k)
            if rate.real * item(distances, start) < _LIFETIME:
                part = fill(load(sums, (k, 0, 0), WIDTH), 0.0)
                for i in range(start, start + BLOCK, WIDTH):
                    part = fma(
                        exp(load(distances, i, WIDTH) * -rate), load(charges, i, WIDTH), part
                    )
                high, low = compensated(
                    load(sums, (k, 0, 0), WIDTH), part, load(sums, (k, 1, 0), WIDTH)
                )
                store(sums, (k, 0, 0), high)
                store(sums, (k, 1, 0), low)
    restore_mode(mode)


@jit
def receive(distances: Floats, rates: Array, amplitudes: Array, values: Array) -> None:
    for start in range(0, len(distances), BLOCK):
        for k in range(len(rates)):
            rate = item(rates, k)
            if rate.real * item(distances, start) < _LIFETIME:
                for i in range(start, start + BLOCK, WIDTH):
                    decays = exp(load(distances, i, WIDTH) * -rate)
                    store(values, i, fma(decays, item(amplitudes, k), load(values, i, WIDTH)))
