"""`MatrixPower` and `MatrixDecay`, and the base that they share with `Propagator`."""

import functools
import math
from typing import Any

import numpy as np

from approximants import AccuracyError, Rational
from approximants._core.runtime.checks import (
    MAX_TOL,
    Array,
    check_finite,
    check_real,
    check_tol,
    round_up,
)
from fastops._shared.operator import Operator
from fastops.matrices import costs
from fastops.matrices.asymmetry import check_asymmetry
from fastops.matrices.eigenpairs import diagonalising_cost
from fastops.matrices.forms.checks import check_hermitian
from fastops.matrices.forms.hermitian import Sparse
from fastops.matrices.forms.matrix_free import MatrixFree
from fastops.matrices.forms.pencil import Pencil, reach
from fastops.matrices.forms.states import States
from fastops.matrices.lowest import Lowest
from fastops.matrices.options import MAX_BYTES, Options, check_options
from fastops.matrices.solvers.choice import UserSolver
from fastops.matrices.workspace import Workspace

from .functions import Decay, Power, ScalarFunction
from .method import Method, Task
from .planner import Planner

MAX_STIFFNESS = 1e13  # t times the norm of A
MAX_POWER = 1e4
_LARGEST_LOG = math.log(1e250)
_EXPECTED_USES = 5  # against which the cost of planning is weighed
_GOAL_SHARE = 0.4  # of `tol`, for the approximation


def start_bracket(pencil: Pencil, options: Options) -> Lowest:
    """For the least eigenvalue. It is exact at once where diagonalising is cheap or is wanted."""
    lowest = Lowest("A", Workspace(pencil, options))
    if options.method == "diagonalise" or diagonalising_cost(pencil) < costs.DIAGONALISE_AT_ONCE:
        lowest.learn(lowest.workspace.diagonalise()[0])
    return lowest


class PlannedOperator(Operator):
    """It applies one prepared method, and tells which. The defaults are for an empty matrix."""

    method: str = "diagonalise"
    solver: str | None = None
    spectrum: tuple[float, float] = 0.0, 0.0
    approximant: Any = None
    degree: int = 0
    nbytes: int = 0
    error_bound: float = 0.0

    def _adopt(self, method: Method, error_bound: float) -> None:
        self._method, self.method, self.solver = method, method.name, method.solver_name
        self.spectrum, self.approximant = method.function.interval, method.approximant
        self.degree, self.nbytes, self.error_bound = method.degree, method.nbytes, error_bound


class _RealFunction(PlannedOperator):
    approximant: Rational | None

    def __init__(
        self,
        A: Any,
        parameter: float,
        tol: float,
        method: str,
        solver: UserSolver | None,
        approximant: Rational | None,
        max_bytes: float,
        workers: int | None,
    ) -> None:
        self._parameter, self._tol = parameter, check_tol(tol)
        self._options = check_options(method, solver, max_bytes, workers, approximant, Rational)
        self._matrix = check_hermitian("A", A, keep=True)
        dtype = np.dtype(complex if self._matrix.is_complex else float)
        super().__init__(dtype, (self._matrix.size,) * 2)
        if not self._matrix.size:
            return
        lowest = start_bracket(Pencil(self._matrix), self._options)
        self._bound_spectrum(lowest)
        task = Task(
            lambda: self._function(lowest.interval),
            self._tol,
            _EXPECTED_USES,
            _GOAL_SHARE * self._tol,
        )
        chosen = Planner(lowest.workspace, task).prepare()
        self._adopt(chosen, min(1.2 * (chosen.goal + chosen.floor()), self._tol))

    def _bound_spectrum(self, lowest: Lowest) -> None:
        """Narrow the bracket as far as the function needs, or refuse the matrix."""
        raise NotImplementedError

    def _function(self, interval: tuple[float, float]) -> ScalarFunction:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments, not the plan, so that any later release can load it."""
        options: dict[str, Any] = self._options._asdict() | {"tol": self._tol}
        arguments = self._matrix.given.source, self._parameter
        return functools.partial(type(self), **options), arguments

    def _product(self, columns: Array, transposed: bool) -> Array:
        method, is_conjugated = self._method, transposed and self._matrix.is_complex
        states = States("operand", columns.conj() if is_conjugated else columns)
        with np.errstate(under="ignore"):
            rows, errors = method.apply_with_errors(states.rows)
            v, u = method.pencil.norms(states.rows), method.pencil.norms(rows)
            sizes = method.function.reference(v, u)
        if not (errors <= self.error_bound * sizes).all():
            raise self._refusal(errors, method.asymmetry_error(v, u), sizes)
        result = states.restore(rows, method.function.scale)
        result = result.conj() if is_conjugated else result
        return result.astype(np.result_type(self.dtype, columns.dtype), copy=False)

    def _refusal(self, errors: Array, asymmetries: Array, sizes: Array) -> AccuracyError:
        with np.errstate(all="ignore"):
            check_asymmetry([(self._matrix, float(np.nanmax(asymmetries / sizes)))], self._tol)
            least = round_up(3 * float(np.nanmax(errors / sizes)))
        remedies = [f"pass tol={least:g}"] * (least <= MAX_TOL)
        if self.method != "rational":
            is_free = isinstance(self._matrix, MatrixFree) and self._options.solver is None
            remedies.append("use method='rational'" + " with a solver" * is_free)
        return AccuracyError(
            f"the result is so small beside the operand that rounding could exceed tol="
            f"{self._tol:g} of it; {', or '.join(remedies) or 'no tol is enough for this operand'}"
        )

    def __repr__(self) -> str:
        how = self.method + (f" of degree {self.degree}" if self.degree else "")
        return (
            f"<{self.shape[0]}x{self.shape[1]} {type(self).__name__}(A, {self._parameter:g}), "
            f"{how}, error bound {self.error_bound:.1e}>"
        )


class MatrixPower(_RealFunction):
    """The operator ``A**p``, for a positive definite A.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        Hermitian, real or complex, with a condition number up to about 1e14. A matrix is copied.
    p : float
        Any real power from -10,000 to 10,000.
    tol : float, optional
        The error of ``P @ v`` is at most `tol` times the norm of the exact result.
    method : {"auto", "rational", "chebyshev", "diagonalise"}, optional
        Shifted solves, products alone, or the eigenbasis. By default the cheapest for 5 products.
    solver : callable, optional
        ``solver(shift)`` returns a function that solves ``(A - shift * I) @ x = b`` for a flat
        complex b, or an object with such a method ``solve``. Its results are checked and refined.
        It selects the rational method.
    approximant : Rational, optional
        A ready approximant of ``x**-(ceil(p) - p)`` on `spectrum`, from
        `approximants.rational_power`. Its error is measured anew. It selects the rational method.
    max_bytes : float, optional
        The most memory that factorisations or eigenvectors may hold; by default 2 GiB.
    workers : int, optional
        The number of threads. By default ``OMP_NUM_THREADS``, or else the cores that the process
        may use. The result does not depend on it.

    Attributes
    ----------
    p : float
        The power.
    method : str
        The method that was chosen.
    solver : str or None
        For the rational method: "tridiagonal", "periodic", "banded", "sparse LU", "dense LU" or
        "supplied".
    spectrum : (float, float)
        Bounds on the eigenvalues of A.
    degree : int
        The degree of the rational function or the polynomial; 0 if there is none.
    approximant : Rational or None
        The rational function, if one is used.
    nbytes : int
        The memory that factorisations or eigenvectors hold.
    error_bound : float
        The accuracy that is achieved, in the same terms as `tol` and no larger.

    Raises
    ------
    ValueError
        If A is not positive definite.
    AccuracyError
        If `tol` is below the rounding floor. That is about
        ``1e-14 * norm(P) * norm(v) / norm(P @ v)``, so a product can raise too, if ``P @ v`` is
        tiny beside v. For p < 0, a method without solves needs at least ``1e-15 * cond(A)``.

    Examples
    --------
    >>> from fastops import MatrixPower
    >>> (MatrixPower([[5, 4], [4, 5]], 0.5) @ [1, 0]).round(10)
    array([2., 1.])
    """

    __module__ = "fastops"

    def __init__(
        self,
        A: Any,
        p: float,
        *,
        tol: float = 1e-10,
        method: str = "auto",
        solver: UserSolver | None = None,
        approximant: Rational | None = None,
        max_bytes: float = MAX_BYTES,
        workers: int | None = None,
    ) -> None:
        self.p = check_real("p", p)
        if abs(self.p) > MAX_POWER:
            raise ValueError(f"p={self.p:g} is outside the limits -{MAX_POWER:g} to {MAX_POWER:g}")
        super().__init__(A, self.p, tol, method, solver, approximant, max_bytes, workers)

    def _product(self, columns: Array, transposed: bool) -> Array:
        """A diagonal needs no scaling, under which its least entries could underflow."""
        matrix = self._matrix
        if not (isinstance(matrix, Sparse) and matrix.given.is_diagonal):
            return super()._product(columns, transposed)
        check_finite("operand", columns[:, 0] if columns.shape[1] == 1 else columns)
        with np.errstate(all="ignore"):
            result = matrix.diagonal[:, None] ** self.p * columns
        if not np.isfinite(result).all():
            raise ValueError("the result overflows float64; scale down the operand")
        return result

    def _function(self, interval: tuple[float, float]) -> Power:
        return Power(self.p, interval)

    def _bound_spectrum(self, lowest: Lowest) -> None:
        given = self._options.approximant
        least_gain = abs(self.p) / (reach(lowest.pencil.bounds) or 1e-300)
        check_asymmetry(lowest.pencil.asymmetries(least_gain))
        start = 0.0 if given is None else given.interval[0] + lowest.slack

        def width(upper: float) -> float:
            if upper <= 4 * lowest.slack:
                return 0.0
            return min(upper / 2, upper - start if upper > start else upper)

        lowest.narrow(width, 2 * lowest.slack)
        if lowest.lower <= 0 or lowest.upper <= 4 * lowest.slack:
            if not self._matrix.given.is_rounded and self._matrix.asymmetry > abs(lowest.upper) / 8:
                check_asymmetry([(self._matrix, math.inf)])
            kind = f", against a rounding of {lowest.slack:.1g}" * (lowest.upper > 0)
            raise ValueError(
                f"A must be positive definite, but it has an eigenvalue of at most "
                f"{lowest.upper:.3g}{kind}; add a multiple of the identity, or remove its null "
                "space"
            )
        if max(abs(self.p * math.log(end)) for end in lowest.interval) > _LARGEST_LOG:
            raise ValueError(
                "A**p may have eigenvalues outside the limits 1e-250 to 1e250, as those of A are "
                "bounded by ({:.3g}, {:.3g}); rescale A".format(*lowest.interval)
            )


class MatrixDecay(_RealFunction):
    """The operator ``exp(-t * A)``, for a positive semidefinite A.

    With solves, its cost does not grow with the norm of A.

    Parameters
    ----------
    A : array_like, sparse matrix or LinearOperator
        Hermitian, real or complex. A matrix is copied. For an indefinite one, see `expm_multiply`.
    t : float
        The time, from 0 to ``1e13 / norm(A)``.
    tol : float, optional
        The error of ``P @ v`` is at most ``tol * norm(v)``.
    method : {"auto", "rational", "chebyshev", "diagonalise"}, optional
        Shifted solves, products alone, or the eigenbasis. By default the cheapest for 5 products.
    solver : callable, optional
        ``solver(shift)`` returns a function that solves ``(A - shift * I) @ x = b`` for a flat
        complex b, or an object with such a method ``solve``. Its results are checked and refined.
        It selects the rational method.
    approximant : Rational, optional
        A ready approximant from `approximants.rational_decay`. It selects the rational method.
    max_bytes : float, optional
        The most memory that factorisations or eigenvectors may hold; by default 2 GiB.
    workers : int, optional
        The number of threads. By default ``OMP_NUM_THREADS``, or else the cores that the process
        may use. The result does not depend on it.

    Attributes
    ----------
    t : float
        The time.
    method : str
        The method that was chosen.
    solver : str or None
        For the rational method: "tridiagonal", "periodic", "banded", "sparse LU", "dense LU" or
        "supplied".
    spectrum : (float, float)
        Bounds on the eigenvalues of A.
    degree : int
        The degree of the rational function or the polynomial; 0 if there is none.
    approximant : Rational or None
        The rational function, if one is used.
    nbytes : int
        The memory that factorisations or eigenvectors hold.
    error_bound : float
        The accuracy that is achieved, in the same terms as `tol` and no larger.

    Raises
    ------
    ValueError
        If A is found to have a negative eigenvalue. One above ``-0.25 / t`` may go unnoticed, and
        the result is then still right.
    AccuracyError
        If `tol` is below the rounding floor. That is about 3e-13 with solves, and otherwise
        about ``1e-15 * (t * norm(A) + 20)``.

    Examples
    --------
    >>> from fastops import MatrixDecay
    >>> (MatrixDecay([[1, -1], [-1, 1]], 100) @ [1, 0]).round(10)
    array([0.5, 0.5])
    """

    __module__ = "fastops"

    def __init__(
        self,
        A: Any,
        t: float,
        *,
        tol: float = 1e-10,
        method: str = "auto",
        solver: UserSolver | None = None,
        approximant: Rational | None = None,
        max_bytes: float = MAX_BYTES,
        workers: int | None = None,
    ) -> None:
        self.t = check_real("t", t)
        if self.t < 0:
            raise ValueError(
                f"t must not be negative, but is {self.t:g}; for growth, use expm_multiply"
            )
        super().__init__(A, self.t, tol, method, solver, approximant, max_bytes, workers)

    def _function(self, interval: tuple[float, float]) -> Decay:
        return Decay(self.t, interval)

    def _bound_spectrum(self, lowest: Lowest) -> None:
        pencil, slack = lowest.pencil, 16 * lowest.slack
        if not pencil.is_diagonal:  # This comes first, as the Hermitian part may be indefinite.
            gain = self.t * math.exp(-min(self.t * max(lowest.upper, 0), 700))
            check_asymmetry(pencil.asymmetries(gain))
        if self.t * reach(pencil.bounds) > MAX_STIFFNESS and not pencil.is_diagonal:
            raise ValueError(
                f"t times the norm of A is {self.t * reach(pencil.bounds):.3g}, and the limit is "
                f"{MAX_STIFFNESS:g}; lower t"
            )
        allowed = min(0.25 / max(self.t, 1e-300), reach(pencil.bounds) / 4)
        # Entries that were rounded to float32 leave a null space that far below 0.
        slack = max(slack, min(1e-6 * reach(pencil.bounds), allowed / 4))
        lowest.narrow(lambda upper: upper + allowed if upper >= -slack else 0.0, -allowed / 2)
        if lowest.upper < -slack:
            raise ValueError(
                f"A must be positive semidefinite, but it has an eigenvalue of at most "
                f"{lowest.upper:.3g}; check its sign, or use expm_multiply"
            )
