"""The shifted solvers that others implement, and the choice among all."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from approximants._core.runtime.checks import Array, check_numbers
from fastops.matrices import costs
from fastops.matrices.forms.hermitian import Explicit, Sparse
from fastops.matrices.forms.pencil import Pencil

from .banded import BandedSolver
from .ordering import Ordering, narrowest_ordering
from .shifted import Factorisations, ShiftedSolver

UserSolver = Callable[[complex], Any]
MAX_BANDWIDTH = 48  # Beyond this, SuperLU's dense blocks win, however full the band.


class _SparseFactorisations(Factorisations):
    def __init__(self, pencil: Pencil, shifts: Array) -> None:
        super().__init__(pencil, shifts)
        self.parts: list[Any] = []

    def solve(self, k: int, states: Array, transposed: bool = False) -> Array:
        def solve(rows: Array) -> Array:
            return np.ascontiguousarray(self.parts[k].solve(rows.T, "T" if transposed else "N").T)

        if self.shifts.dtype.kind == "c" or self.pencil.is_complex:
            return solve(states.astype(complex, copy=False))
        return (
            solve(states)
            if states.dtype.kind == "f"
            else solve(states.real) + 1j * solve(states.imag)
        )

    def is_definite(self, k: int) -> bool:
        part = self.parts[k]
        return part is not None and bool(
            (part.perm_r == part.perm_c).all() and (part.U.diagonal().real > 0).all()
        )


class SparseSolver(ShiftedSolver):
    name = "sparse LU"

    def __init__(self, pencil: Pencil, ordering: Ordering) -> None:
        super().__init__(pencil)
        self.factor_cost, entries = costs.sparse_lu(pencil.size, ordering.envelope)
        self._measure(entries)
        self._is_measured = False

    def _measure(self, entries: float) -> None:
        self.factor_bytes = 20 * entries + 40 * self.pencil.size
        self.solve_cost = costs.sparse_solve(self.pencil.size, entries)
        self._is_measured = True

    def may_fit(self, max_bytes: float) -> bool:
        return self.factor_bytes <= max_bytes * (1 if self._is_measured else 4)

    def factorise(self, shifts: Array, max_bytes: float) -> Factorisations | None:
        matrix, mass = self.pencil.matrix, self.pencil.mass
        assert isinstance(matrix, Explicit)
        H = matrix.compressed()
        M = scipy.sparse.eye_array(matrix.size) if mass is None else mass.matrix.compressed()
        # Minimum degree takes quadratic time on a full row, which COLAMD leaves to the end.
        order = "COLAMD" if matrix.longest_row > 10 * matrix.size**0.5 else "MMD_AT_PLUS_A"
        factors = _SparseFactorisations(self.pencil, shifts)
        # One thread does all, since SuperLU's memory can only be freed by the one that took it.
        for shift in shifts:
            try:
                # Off the real axis no pivot vanishes, and swaps would only add fill.
                part = splu(
                    (H - shift * M).tocsc(),
                    order,
                    diag_pivot_thresh=0.0,
                    options={"SymmetricMode": True},
                )
            except RuntimeError:
                if shift.imag:
                    raise
                part = None
            else:
                self._measure(part.nnz)
            factors.parts.append(part)
            factors.nbytes += int(self.factor_bytes)
            if max(factors.nbytes, len(shifts) * self.factor_bytes) > max_bytes:
                return None
        return factors


class _DenseFactorisations(Factorisations):
    def __init__(self, pencil: Pencil, shifts: Array) -> None:
        super().__init__(pencil, shifts)
        self._parts = [self._factorise(self._matrix(k)) for k in range(len(shifts))]
        self.nbytes = sum(part.nbytes + pivots.nbytes for part, pivots in self._parts)

    @staticmethod
    def _factorise(matrix: Array) -> tuple[Array, Array]:
        """`lu_factor` would warn of a singular matrix, and warning filters are global."""
        return scipy.linalg.get_lapack_funcs("getrf", (matrix,))(matrix)[:2]

    def _matrix(self, k: int) -> Array:
        mass = self.pencil.mass
        M = np.eye(self.pencil.size) if mass is None else mass.matrix.dense()
        return self.pencil.matrix.dense() - self.shifts[k] * M

    def solve(self, k: int, states: Array, transposed: bool = False) -> Array:
        part, pivots = self._parts[k]  # SciPy shifts the pivots in place while it solves.
        columns = scipy.linalg.lu_solve(
            (part, pivots.copy()), states.T, int(transposed), check_finite=False
        )
        return np.ascontiguousarray(columns.T)

    def is_definite(self, k: int) -> bool:
        try:
            np.linalg.cholesky(self._matrix(k))
        except np.linalg.LinAlgError:
            return False
        return True


class DenseSolver(ShiftedSolver):
    name = "dense LU"

    def __init__(self, pencil: Pencil) -> None:
        super().__init__(pencil)
        self.factor_bytes = 16 * pencil.size**2 + 4 * pencil.size
        self.factor_cost, self.solve_cost = costs.dense_lu(pencil.size)

    def factorise(self, shifts: Array, max_bytes: float) -> Factorisations:
        return _DenseFactorisations(self.pencil, shifts)


class _UserFactorisations(Factorisations):
    def __init__(self, pencil: Pencil, shifts: Array, solver: UserSolver) -> None:
        super().__init__(pencil, shifts)
        self._solver = solver
        self._solves = {shift: self._ask(shift) for shift in shifts.tolist()}

    def _ask(self, shift: complex) -> Callable[[Array], Any]:
        answer = self._solver(complex(shift))
        solve = getattr(answer, "solve", answer)
        if not callable(solve):
            raise TypeError(
                f"solver(shift) must return a function that solves for one vector, "
                f"not {answer!r:.60}"
            )
        return solve

    def solve(self, k: int, states: Array, transposed: bool = False) -> Array:
        shift = complex(self.shifts[k])
        if transposed:  # It is the conjugate of the matrix at the conjugate shift.
            shift, states = shift.conjugate(), states.conj()
            if shift not in self._solves:
                self._solves[shift] = self._ask(shift)
        result = np.empty(states.shape, complex)
        for state, row in zip(states, result, strict=True):
            # A tiny residual must not pass for zero with an iterative solver's absolute tolerance.
            scale = np.ldexp(1.0, np.frexp(np.abs(state).max())[1])
            solution = check_numbers("the solver's result", self._solves[shift](state / scale + 0j))
            if solution.shape not in (state.shape, (*state.shape, 1)):
                raise ValueError(
                    f"the solver's result must have shape {state.shape}, not {solution.shape}"
                )
            row[:] = solution.reshape(-1) * scale
        return result.conj() if transposed else result


class SuppliedSolver(ShiftedSolver):
    name = "supplied"
    factor_bytes = 0.0
    most_shifts = 32  # Their memory is not known.

    def __init__(self, pencil: Pencil, solver: UserSolver) -> None:
        super().__init__(pencil)
        self._solver = solver
        self.factor_cost, self.solve_cost = costs.supplied_lu(pencil.matrix.cost)

    def factorise(self, shifts: Array, max_bytes: float) -> Factorisations:
        return _UserFactorisations(self.pencil, shifts, self._solver)


def choose_solver(pencil: Pencil, workers: int | None) -> ShiftedSolver:
    """For a pencil whose entries are known."""
    parts = [part for part in pencil.parts if isinstance(part, Sparse)]
    if len(parts) < len(pencil.parts):
        return DenseSolver(pencil)
    ordering = narrowest_ordering(parts)
    banded = BandedSolver(pencil, ordering, workers)
    if ordering.bandwidth <= 8:
        return banded
    sparse = SparseSolver(pencil, ordering)
    is_banded = ordering.bandwidth <= MAX_BANDWIDTH and banded.solve_cost < sparse.checked_cost
    return banded if is_banded else sparse
