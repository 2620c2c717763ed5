"""Products with full arrays, by fast diagonalisation.

One axis is moved to the front. All others are transformed to their eigenbases. Each *line* along
the front axis is then a problem with a shift of its own. It is solved by tridiagonal elimination,
which needs no transform, or else in the front axis's eigenbasis or Krylov basis.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from approximants._core.compiler.machine import aligned_empty, read_only
from approximants._core.runtime.checks import EPSILON, Array, Floats
from approximants._core.runtime.threads import one_blas_thread, run_ranges
from fastops._shared.scaling import normalised
from fastops.matrices.eigenpairs import MAX_DIAGONALISED
from fastops.matrices.forms.hermitian import Sparse
from fastops.tensor import costs

from .axis import Axis
from .line_loops import solve_lines
from .plan import KroneckerPlan
from .transforms import left_product, transform

_LINE_ROUNDING = 4 * EPSILON  # of a tridiagonal solve


def _log_norms(axes: list[Axis], rows: Array, side: int, is_close: bool) -> Floats:
    """Lower bounds in the norm of the masses; or for `side` -1, upper bounds in their inverses'.

    They are exact if `is_close`, which costs a pass for each axis with a mass.
    """
    images, log_scale, left = rows, 0.0, len(rows)
    for axis in axes:
        pencil = axis.pencil
        log_scale += side * math.log(pencil.lightest)
        if is_close and pencil.mass is not None:
            lines = np.ascontiguousarray(images.reshape(left, axis.size, -1).swapaxes(1, 2))
            weigh = pencil.weigh if side > 0 else pencil.unweigh
            weighed = weigh(lines.reshape(-1, axis.size)) / pencil.lightest**side
            images = weighed.reshape(lines.shape).swapaxes(1, 2).reshape(rows.shape)
        left *= axis.size
    with np.errstate(divide="ignore"):
        return (np.log(np.abs(np.einsum("ij,ij->i", rows.conj(), images))) + log_scale) / 2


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


def _choose_order(axes: list[Axis], solvable: list[Axis]) -> list[int]:
    """In front goes an axis that has no eigenbasis, or else the one whose solves save the most."""
    savings = [
        (axis.size + costs.TRANSPOSE_COST * (n == 0)) * (axis in solvable)
        + 1e9 * (not axis.may_diagonalise)
        for n, axis in enumerate(axes)
    ]
    first = int(np.argmax(savings))
    rest = [n for n in range(len(axes)) if n != first]
    if rest and costs.SHORT_LAST_AXIS * axes[rest[-1]].size < max(axes[n].size for n in rest):
        rest.sort(key=lambda n: axes[n].size)
    return [first, *rest]


class FullSolver:
    """It picks the order of the axes, and the method for the lines."""

    def __init__(self, plan: KroneckerPlan) -> None:
        self._plan, self._spectrum = plan, plan.spectrum
        spectrum, axes, tol = plan.spectrum, plan.spectrum.axes, plan.budget
        self._workers = plan.workers if math.prod(a.size for a in axes) > costs.THREADED_GRID else 1
        if sum(not axis.may_diagonalise for axis in axes) > 1:
            raise ValueError(
                f"a full right side allows only one factor of more than {MAX_DIAGONALISED} rows; "
                "pass a LowRank"
            )
        self._is_complex = any(axis.pencil.is_complex for axis in axes)
        lines = {axis: self._line_perturbation(axis) for axis in spectrum.distinct}
        solvable = [axis for axis, perturbation in lines.items() if perturbation <= tol / 4]
        self._order = _choose_order(axes, solvable)
        front, *rest = (axes[n] for n in self._order)
        self._front, self._bands = front, _bands(front) if front in solvable else None
        is_few = math.prod(a.size for a in rest) < front.size / costs.KRYLOV_POINTS_PER_LINE
        prefers_krylov = (front.is_large and is_few) or not front.may_diagonalise
        self._by_krylov = self._bands is None and prefers_krylov
        self._transformed = rest + [front] * (self._bands is None and not self._by_krylov)
        distinct = set(self._transformed)
        is_polished = spectrum.is_polished or not spectrum.is_plain_enough(distinct, tol)
        self._eigens = [axis.eigen(is_polished) for axis in self._transformed]
        self._perturbation = sum(map(spectrum.perturbation, self._transformed, self._eigens))
        self._perturbation += 0.0 if self._bands is None else lines[front]
        # Each line's shift is summed from the least one, so that nothing cancels on the way.
        values = [eigen.values for eigen in self._eigens[: len(rest)]]
        self._least = math.fsum([spectrum.shift, *(part.min() for part in values)])
        offsets = (part - part.min() for part in values)
        self._offsets = functools.reduce(np.add.outer, offsets, np.zeros(())).reshape(-1)
        self._perturbation += EPSILON * (abs(self._least) / spectrum.interval[0] + len(axes))

    def _line_perturbation(self, axis: Axis) -> float:
        spectrum = self._spectrum
        if spectrum.power != 1 or self._is_complex or axis.is_diagonal or _bands(axis) is None:
            return math.inf
        return _LINE_ROUNDING * axis.pencil.stiffness / spectrum.interval[0]

    def _rounding(self, gain: float) -> float:
        spectrum = self._spectrum
        error = spectrum.result_error(self._perturbation, gain)
        error += sum(spectrum.transform_error(axis, gain) for axis in self._transformed)
        return error + (self._plan.krylov_error(self._front, gain) if self._by_krylov else 0.0)

    def solve(self, rows: Array) -> Array:
        """For each row, which is a flat array on the grid. It refuses what could miss `tol`."""
        plan, axes = self._plan, self._spectrum.axes
        with np.errstate(under="ignore"):
            results = self._apply(rows)
        others = plan.sum_error * self._by_krylov
        if self._rounding(self._spectrum.most_gain) + others > plan.budget:
            unit, powers = normalised(results, 1)
            for is_close in False, True:
                before = _log_norms(axes, rows, -1, is_close)
                after = _log_norms(axes, unit, 1, is_close) + powers * math.log(2)
                logs = before[np.isfinite(before)] - after[np.isfinite(before)]
                rounding = self._rounding(plan.gain(logs.max(initial=-math.inf)))
                if rounding + others <= plan.budget:
                    break
            plan.verify(rounding, others)
        return results

    def _line_solver(self, lines: Array, shifts: Floats) -> tuple[Callable[[int, int], None], int]:
        """What applies the inverse power to some columns, and how many it should take at once."""
        front, spectrum, plan = self._front, self._spectrum, self._plan

        def by_solves(start: int, stop: int) -> None:
            work = aligned_empty((front.size + 2, 2, stop - start))
            work[0] = work[-1] = 0
            solve_lines(self._bands, read_only(shifts[start:stop]), lines, start, work)

        def by_eigenbasis(start: int, stop: int) -> None:
            values, vectors, _ = self._eigens[-1]
            block = left_product(vectors.conj().T, lines[:, start:stop])
            sums = np.add.outer(values, shifts[start:stop])
            block *= (
                np.reciprocal(sums, sums)
                if spectrum.power == 1
                else np.power(sums, -spectrum.power, sums)
            )
            left_product(vectors, block, lines[:, start:stop])

        def by_krylov(start: int, stop: int) -> None:
            above = shifts[start:stop] + spectrum.bounds(front)[0] - spectrum.interval[0]
            with np.errstate(under="ignore"):
                weights = plan.weights * np.exp(-np.outer(above, plan.rates))
            states = front.pencil.unweigh(np.ascontiguousarray(lines[:, start:stop].T))
            weights = np.pad(weights, ((0, 0), (1, 0)))  # for the rate 0
            lines[:, start:stop] = plan.krylov[front].combine(states, weights).T

        if self._bands is not None:
            return by_solves, min(max(costs.CACHE_BLOCK // 2 // front.size // 8 * 8, 32), 4096)
        if self._by_krylov:
            return by_krylov, max(costs.KRYLOV_BLOCK // front.size, 1)
        return by_eigenbasis, max(costs.CACHE_BLOCK // front.size, costs.BLAS_ROWS)

    def _apply(self, rows: Array) -> Array:
        if rows.dtype.kind == "c" and not self._is_complex:
            parts = self._apply(np.concatenate([rows.real, rows.imag]))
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
                transform(source, values, [matrix.conj().T for matrix in matrices], self._workers)
            else:
                values[...] = source
            del source
            shifts = np.tile(self._least + self._offsets, len(rows))
            work, step = self._line_solver(values.reshape(len(values), -1), shifts)
            run_ranges(work, len(shifts), step, self._workers)
            if matrices:
                transform(values, values, matrices, self._workers)
        return values.transpose(np.argsort(order)).reshape(rows.shape)
