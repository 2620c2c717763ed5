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
from .indexed import list_lanes, load_pieces, piecewise, splat_pieces, store_pieces
from .lowering import LANES, PIECES, Vector
from .memory import item, load, look_up_exponent, prefetch, set_item, store, transpose
from .pieces import (
    fold,
    fold_products,
    largest,
    piece_totals,
    recur,
    repeat,
    swap_lanes,
    total,
    transposed,
)
from .tiles import TILE_HEIGHT, TILE_WIDTH, multiply_tile

record_module()

__all__ = [
    "LANES",
    "PIECES",
    "TILE_HEIGHT",
    "TILE_WIDTH",
    "Vector",
    "exact_fma",
    "fill",
    "fma",
    "fold",
    "fold_products",
    "imag",
    "item",
    "lane_numbers",
    "largest",
    "list_lanes",
    "load",
    "load_pieces",
    "look_up_exponent",
    "make_complex",
    "mantissa",
    "merge_bits",
    "multiply_tile",
    "piece_totals",
    "piecewise",
    "polynomial",
    "prefetch",
    "real",
    "recur",
    "repeat",
    "set_item",
    "shift_bits",
    "splat_pieces",
    "store",
    "store_pieces",
    "swap_lanes",
    "total",
    "transpose",
    "transposed",
    "where",
]
