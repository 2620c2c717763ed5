"""Inverse powers of a Kronecker sum on full arrays, by fast diagonalisation in few passes.

One axis comes first in memory, and is dealt with in a single visit: by tridiagonal solves, which
need no transform at all, or by its eigenbasis, or by its Krylov basis. The last axes are
transformed together, on slabs that stay in cache.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from approximants._core.compiler.machine import aligned_empty, read_only
from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.runtime.threads import one_blas_thread, run_ranges
from fastops.matrices.eigenpairs import MAX_DIAGONALISED
from fastops.matrices.forms.hermitian import Sparse

from .axis import Axis
from .line_loops import solve_lines
from .spectrum import Spectrum

_SLAB = 2**15  # numbers
_FEW = 2**16  # numbers, which are not worth waking a thread for
_LEAST_ROWS = 192  # for BLAS to reach its speed on a large matrix
_LINE_ROUNDING = 4 * EPSILON
_KRYLOV_BLOCK = 2**20


def _left(matrix: Array, block: Array, out: Array | None = None) -> Array:
    """matrix @ block, where a flat matrix is a diagonal."""
    if matrix.ndim == 1:
        return np.multiply(matrix[:, None], block, out=out, order="C")
    return np.matmul(matrix, block, out=out)


def _transform_slabs(
    source: Array, target: Array, matrices: list[Array], workers: int | None
) -> None:
    """Along the last axes. The target may be the source."""
    size = math.prod(map(len, matrices))
    slabs, results = source.reshape(-1, size), target.reshape(-1, size)

    def work(start: int, stop: int) -> None:
        block, result = slabs[start:stop], results[start:stop]
        if len(matrices) == 1 and matrices[0].ndim == 2:
            np.matmul(block, matrices[0].T, out=result)
            return
        # Each product brings the last axis to the front, until the slabs' own index is last.
        for n, matrix in enumerate(reversed(matrices), 1):
            is_final = n == len(matrices) and len(result) == 1
            out = result.reshape(len(matrix), -1) if is_final else None
            block = _left(matrix, block.reshape(-1, len(matrix)).T, out)
        if not is_final:
            result[...] = block.reshape(size, -1).T

    step = max(_SLAB // size, _LEAST_ROWS) if len(matrices) == 1 else max(_SLAB // 4 // size, 1)
    run_ranges(work, len(slabs), step, workers)


def _transform_axis(values: Array, matrix: Array, workers: int | None) -> None:
    """In place, along the middle one of three axes."""
    width = max(_SLAB // len(matrix), _LEAST_ROWS)
    parts = -(-values.shape[2] // width)

    def work(start: int, stop: int) -> None:
        for task in range(start, stop):
            block = values[task // parts, :, task % parts * width :][:, :width]
            block[...] = _left(matrix, block)

    step = max(_SLAB // (len(matrix) * min(width, values.shape[2])), 1)
    run_ranges(work, len(values) * parts, step, workers)


def _bands(axis: Axis) -> Floats | None:
    """As `solve_lines` takes them, if the pencil is real and tridiagonal."""
    pencil, bands = axis.pencil, np.zeros((2, 2, axis.size + 1))
    bands[1, 0] = 1
    for band, part in zip(bands, [pencil.matrix, pencil.mass and pencil.mass.matrix], strict=True):
        if part is not None:
            if not isinstance(part, Sparse) or part.bandwidth > 1 or part.is_complex:
                return None
            band[0, :-1], band[1, 1:-1] = part.diagonal, part.compressed().diagonal(-1)
    return bands


class FullPlan:
    """`rates` and `weights` are those of the sum, for a Krylov basis. `tol` is for rounding."""

    def __init__(
        self, spectrum: Spectrum, rates: Floats, weights: Floats, tol: float, workers: int | None
    ) -> None:
        self._spectrum, self._rates, self._weights = spectrum, rates, weights
        axes = spectrum.axes
        self._workers = workers if math.prod(axis.size for axis in axes) > _FEW else 1
        if sum(not axis.may_diagonalise for axis in axes) > 1:
            raise ValueError(
                f"a full right side allows only one factor of more than {MAX_DIAGONALISED} rows; "
                "pass a LowRank"
            )
        self._is_complex = any(axis.pencil.is_complex for axis in axes)
        lines = {axis: self._line_disturbance(axis) for axis in spectrum.distinct}
        solvable = [axis for axis, disturbance in lines.items() if disturbance <= tol / 4]
        # Moving another axis to the front costs as much as a transform of about 100 points.
        savings = [
            (axis.size + 100 * (n == 0)) * (axis in solvable) + 1e9 * (not axis.may_diagonalise)
            for n, axis in enumerate(axes)
        ]
        first = int(np.argmax(savings))
        rest = [n for n in range(len(axes)) if n != first]
        if rest and 4 * axes[rest[-1]].size < max(axes[n].size for n in rest):
            rest.sort(key=lambda n: axes[n].size)
        self._order, self._front = [first, *rest], axes[first]
        self._bands = _bands(self._front) if self._front in solvable else None
        lines_in_all = math.prod(axes[n].size for n in rest)
        is_few = self._front.is_large and lines_in_all < self._front.size / 100
        self.by_krylov = self._bands is None and (is_few or not self._front.may_diagonalise)
        self._turned = [axes[n] for n in rest] + [self._front] * (
            self._bands is None and not self.by_krylov
        )
        is_polished = spectrum.is_polished or not spectrum.is_plain_enough(set(self._turned), tol)
        self._eigens = [axis.eigen(is_polished) for axis in self._turned]
        self._disturbance = sum(map(spectrum.disturbance, self._turned, self._eigens))
        self._disturbance += 0.0 if self._bands is None else lines[self._front]
        # Each line's shift is summed from the least one, so that nothing cancels on the way.
        values = [eigen.values for eigen in self._eigens[: len(rest)]]
        self._least = math.fsum([spectrum.shift, *(part.min() for part in values)])
        offsets = (part - part.min() for part in values)
        self._offsets = functools.reduce(np.add.outer, offsets, np.zeros(())).reshape(-1)
        self._disturbance += EPSILON * (abs(self._least) / spectrum.interval[0] + len(axes))

    def _line_disturbance(self, axis: Axis) -> float:
        spectrum = self._spectrum
        if spectrum.power != 1 or self._is_complex or axis.is_diagonal or _bands(axis) is None:
            return math.inf
        return _LINE_ROUNDING * axis.pencil.stiffness / spectrum.interval[0]

    def rounding(self, gain: float) -> float:
        spectrum = self._spectrum
        error = spectrum.drift(self._disturbance, gain)
        error += sum(spectrum.turning(axis, gain) for axis in self._turned)
        if self.by_krylov:
            error += (
                gain
                * spectrum.interval[0] ** spectrum.power
                * float(self._weights @ self._front.krylov.errors[1:])
            )
        return error

    def _transform(self, source: Array, target: Array, matrices: list[Array]) -> None:
        """Along all axes after the first two."""
        count = 1
        while count < len(matrices) and math.prod(map(len, matrices[-count - 1 :])) <= _SLAB:
            count += 1
        _transform_slabs(source, target, matrices[-count:], self._workers)
        for n, matrix in enumerate(matrices[:-count]):
            values = target.reshape(-1, len(matrix), math.prod(map(len, matrices[n + 1 :])))
            _transform_axis(values, matrix, self._workers)

    def _visit(self, lines: Array, shifts: Floats) -> tuple[Callable[[int, int], None], int]:
        """What applies the inverse power to some columns, and how many it should take."""
        front, spectrum = self._front, self._spectrum

        def by_solves(start: int, stop: int) -> None:
            work = aligned_empty((front.size + 2, 2, stop - start))
            work[0] = work[-1] = 0
            solve_lines(self._bands, read_only(shifts[start:stop]), lines, start, work)

        def by_eigenbasis(start: int, stop: int) -> None:
            values, vectors, _ = self._eigens[-1]
            block = _left(vectors.conj().T, lines[:, start:stop])
            sums = np.add.outer(values, shifts[start:stop])
            block *= (
                np.reciprocal(sums, sums)
                if spectrum.power == 1
                else np.power(sums, -spectrum.power, sums)
            )
            _left(vectors, block, lines[:, start:stop])

        def by_krylov(start: int, stop: int) -> None:
            above = shifts[start:stop] + spectrum.bounds(front)[0] - spectrum.interval[0]
            with np.errstate(under="ignore"):
                weights = self._weights * np.exp(-np.outer(above, self._rates))
            states = front.pencil.unweigh(np.ascontiguousarray(lines[:, start:stop].T))
            lines[:, start:stop] = front.krylov.combine(states, np.pad(weights, ((0, 0), (1, 0)))).T

        if self._bands is not None:
            return by_solves, min(max(_SLAB // 2 // front.size // 8 * 8, 32), 4096)
        if self.by_krylov:
            return by_krylov, max(_KRYLOV_BLOCK // front.size, 1)
        return by_eigenbasis, max(_SLAB // front.size, _LEAST_ROWS)

    def apply(self, rows: Array) -> Array:
        """To each row, which is a flat array on the grid."""
        if rows.dtype.kind == "c" and not self._is_complex:
            parts = self.apply(np.concatenate([rows.real, rows.imag]))
            return parts[: len(rows)] + 1j * parts[len(rows) :]
        grid = [axis.size for axis in self._spectrum.axes]
        # Axes of one point are left out, as NumPy allows only so many.
        kept = [n for n in range(len(grid)) if grid[n] > 1 or n == self._order[0]]
        order = [1 + kept.index(n) for n in self._order if n in kept]
        order.insert(1, 0)
        source = rows.reshape(len(rows), *(grid[n] for n in kept)).transpose(order)
        source = np.ascontiguousarray(source, complex if self._is_complex else float)
        values = aligned_empty(source.shape, source.dtype)
        matrices = [eigen.vectors for eigen in self._eigens[: len(grid) - 1]]
        with one_blas_thread():
            if matrices:
                self._transform(source, values, [matrix.conj().T for matrix in matrices])
            else:
                values[...] = source
            del source
            lines, shifts = (
                values.reshape(len(values), -1),
                np.tile(self._least + self._offsets, len(rows)),
            )
            work, step = self._visit(lines, shifts)
            run_ranges(work, len(shifts), step, self._workers)
            if matrices:
                self._transform(values, values, matrices)
        return values.transpose(np.argsort(order)).reshape(rows.shape)
