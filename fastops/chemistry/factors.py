"""The three-index factors of one spin, read in blocks of occupied orbitals."""

import math
from typing import Any

import numpy as np

from approximants._core.compiler.machine import read_only
from approximants._core.runtime.checks import Array, Floats, as_array, check_numbers
from approximants._core.runtime.threads import one_blas_thread, run_ranges

MAX_FITTING_FUNCTIONS = 10**5
_LIMIT = 1e40  # of a row's norm: four rows over a gap then stay well inside float64


class TooLittleMemoryError(ValueError):
    pass


def too_little_memory(memory: float, needed: float) -> TooLittleMemoryError:
    """Both are in bytes."""
    return TooLittleMemoryError(
        f"max_memory leaves {max(memory, 0) / 1e6:g} MB, but the smallest blocks of this "
        f"problem take {math.ceil(needed / 1e6)} MB; raise it"
    )


class Factors:
    """B[i, a, P] from an array, a memory map, or anything like them that can be sliced.

    A *row* is the vector over P for one pair (i, a). There are `length` fitting functions P.
    Rows are checked when they are first read.
    """

    def __init__(
        self, name: str, source: Any, gaps: Floats, workers: int | None, first: int = 0
    ) -> None:
        """`first` is the caller's index of the first orbital."""
        is_lazy = not isinstance(source, np.ndarray) and hasattr(source, "shape")
        if not (is_lazy and isinstance(getattr(source, "dtype", None), np.dtype)):
            source = source if isinstance(source, np.memmap) else as_array(name, source)
        if source.dtype.kind not in "biuf":
            source = check_numbers(
                name, source if source.dtype == object else np.empty(0, source.dtype), real=True
            )
        shape = tuple(source.shape or ())
        if not gaps.size and 0 in shape:
            shape = (*gaps.shape, 0)
        if len(shape) != 3 or shape[:2] != gaps.shape:
            raise ValueError(
                f"{name} must have the shape (occupied, virtual, fitting functions) = "
                f"({gaps.shape[0]}, {gaps.shape[1]}, any), not {shape}; reshape or transpose it"
            )
        if shape[2] > MAX_FITTING_FUNCTIONS:
            raise ValueError(
                f"{name} has {shape[2]} fitting functions, and the limit is "
                f"{MAX_FITTING_FUNCTIONS}; use a smaller fitting basis"
            )
        self.name, self.gaps, self._source, self._workers = name, gaps, source, workers
        self.occupied, self.virtual, self.length = shape
        self.is_empty, self._first = 0 in shape, first
        self._is_ready = (
            isinstance(source, np.ndarray)
            and source.dtype == np.float64
            and source.flags.c_contiguous
            and source.flags.aligned
        )
        self._squares = np.zeros(gaps.shape)
        self._is_checked = np.zeros(self.occupied, bool)
        self._is_zero = True  # so far; squares can underflow

    @property
    def orbital_bytes(self) -> int:
        """The memory that reading one occupied orbital takes. A map's pages count, too."""
        if self._is_ready and not isinstance(self._source, np.memmap):
            return 0
        is_direct = isinstance(self._source, np.ndarray) or hasattr(self._source, "read_direct")
        return self.virtual * self.length * (8 if is_direct else 8 + self._source.dtype.itemsize)

    def blocks(self, room: float) -> list[range]:
        """Even blocks of occupied orbitals, each within `room` bytes if one orbital is."""
        most = max(int(room // self.orbital_bytes), 1) if self.orbital_bytes else self.occupied
        count = -(-self.occupied // most)
        ends = [self.occupied * n // count for n in range(count + 1)]
        return [range(ends[n], ends[n + 1]) for n in range(count)]

    def sorted_gaps(self, block: range) -> tuple[Array, Floats]:
        """The order that sorts the rows of these orbitals by their gaps; and the sorted gaps."""
        gaps = self.gaps[block.start : block.stop].reshape(-1)
        order = np.argsort(gaps, kind="stable")
        return order, gaps[order]

    def read(self, block: range) -> Floats:
        """The rows of these orbitals, C-ordered and read-only."""
        part = slice(block.start, block.stop)
        if self._is_ready:
            values = self._source[part]
        else:
            values = np.empty((len(block), self.virtual, self.length))
            if hasattr(self._source, "read_direct"):  # HDF5, which then needs no second copy
                self._source.read_direct(values, part)
            else:
                with np.errstate(over="ignore"):
                    values[...] = self._slice(part, values.shape)
        rows = read_only(values).reshape(-1, self.length)
        if not self._is_checked[part].all():
            self._check(rows, block)
            self._is_checked[part] = True
        return rows

    def _slice(self, part: slice, shape: tuple[int, ...]) -> Array:
        """What a source gives need not be what it declares: a netCDF variable masks its gaps."""
        values = as_array(self.name, self._source[part])
        if values.dtype.kind not in "biuf":
            values = check_numbers(self.name, values, real=True)
        if values.shape != shape:
            raise ValueError(
                f"{self.name}[{part.start}:{part.stop}] has the shape {values.shape}, but that of "
                f"{self.name} implies {shape}; pass np.asarray({self.name})"
            )
        return values

    def _check(self, rows: Floats, block: range) -> None:
        squares = self._squares[block.start : block.stop].reshape(-1)

        def measure(start: int, stop: int) -> None:
            with np.errstate(all="ignore"):
                squares[start:stop] = np.vecdot(rows[start:stop], rows[start:stop])

        with one_blas_thread():
            run_ranges(measure, len(rows), 2**20 // self.length + 1, self._workers)
        self._is_zero = self._is_zero and not (squares.any() or rows.any())
        if not squares.max() <= _LIMIT**2:
            row = int(np.argmin(squares <= _LIMIT**2))
            (i, a), column = divmod(row, self.virtual), int(np.abs(rows[row]).argmax())
            raise ValueError(
                f"{self.name} must be finite, with norms over the last index up to {_LIMIT:g}, "
                f"but {self.name}[{self._first + block.start + i}, {a}, {column}] is "
                f"{rows[row, column]:g}; replace such entries, or rescale the factors"
            )

    def magnitude(self) -> float:
        """T = sum(|row|**2 / sqrt(2 * gap)) over the rows that have been read.

        If each integral errs by at most s * |row| * |row'|, then
        sqrt(sum(error**2 / denominator)) <= s * T. That is because x + y >= 2 * sqrt(x * y).
        """
        if not self._is_zero and self._squares.max() < _LIMIT**-2:
            raise ValueError(
                f"the largest norm of {self.name} over its last index is below the limit of "
                f"{1 / _LIMIT:g}; rescale the factors"
            )
        return float((self._squares / np.sqrt(2 * self.gaps)).sum())
