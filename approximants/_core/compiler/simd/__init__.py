"""Vectors of float64 or complex128 as values in compiled loops.

LLVM's own vectoriser gives up on recurrences and on `exp`, and avoids 512-bit registers. These
vectors lower straight to LLVM's portable vector type, which each CPU splits into the registers
that it has. A vector wider than `LANES` is thus also a way to overlap dependent operations.

Vectors support ``+ - *``, and real ones ``/``, ``abs`` and comparisons. A number mixes with a
vector of any width. One loop serves real and complex arrays, since `load` follows the dtype.
Nothing that this module lists can be called from Python.
"""

from approximants._core.compiler.fingerprint import record_module

from .arithmetic import (
    exact_fma,
    fill,
    fma,
    imag,
    lane_numbers,
    make_complex,
    mantissa,
    merge_bits,
    polynomial,
    real,
    shift_bits,
    where,
)
from .lowering import LANES, Vector
from .memory import item, load, look_up_exponent, prefetch, set_item, store, transpose
from .pieces import fold, largest, piece_totals, recur, repeat, total
from .tiles import TILE_HEIGHT, TILE_WIDTH, multiply_tile

record_module()

__all__ = [
    "LANES",
    "TILE_HEIGHT",
    "TILE_WIDTH",
    "Vector",
    "exact_fma",
    "fill",
    "fma",
    "fold",
    "imag",
    "item",
    "lane_numbers",
    "largest",
    "load",
    "look_up_exponent",
    "make_complex",
    "mantissa",
    "merge_bits",
    "multiply_tile",
    "piece_totals",
    "polynomial",
    "prefetch",
    "real",
    "recur",
    "repeat",
    "set_item",
    "shift_bits",
    "store",
    "total",
    "transpose",
    "where",
]
