"""`KroneckerInverse`."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import Array, Floats, check_real, check_tol
from approximants._core.runtime.memory import MAX_AXES, describe_shape
from approximants._core.runtime.threads import check_workers
from approximants.minimax.request import MAX_ALPHA, MIN_ALPHA
from fastops._shared.reciprocal import check_positive_sum
from fastops.matrices.forms.states import States
from fastops.tensor.grid_operator import GridOperator
from fastops.tensor.low_rank import LowRank
from fastops.tensor.outer_products import check_overflow
from fastops.tensor.repeats import map_distinct
from fastops.tensor.trains import as_cores, check_cores

from .axis import check_matrices
from .full import FullSolver
from .plan import KroneckerPlan
from .separated import solve_low_rank, solve_train


def _check_list(name: str, matrices: Any) -> list[Any]:
    is_stack = isinstance(matrices, np.ndarray) and matrices.ndim == 3
    if not (is_stack or isinstance(matrices, list | tuple)):
        raise TypeError(f"{name} must be a list with a matrix for each axis, not {matrices!r:.60}")
    if not 1 <= len(matrices) <= MAX_AXES:
        raise ValueError(f"{name} must list from 1 to {MAX_AXES} matrices, not {len(matrices)}")
    return list(matrices)


def _sources(matrices: list[Any]) -> list[Any]:
    return map_distinct(lambda n: matrices[n] and matrices[n].given.source, matrices)


class KroneckerInverse(GridOperator):
    r"""An inverse power of a Kronecker sum, such as the inverse Laplacian on a tensor grid.

    For three factors, and likewise for any number, the operator is

    .. math::

        (A_1 \otimes I \otimes I + I \otimes A_2 \otimes I + I \otimes I \otimes A_3 + s I)^{-p}

    It is a `scipy.sparse.linalg.LinearOperator`. The order is that of `numpy.kron`, so a flat
    vector is a C-ordered array on the grid.

    Parameters
    ----------
    factors : list of array_like or sparse matrices
        The Hermitian matrices A. Only their sum must be definite. It may be negative definite if
        the power is a whole number.
    power : float, optional
        The power p, from 0.001 to 20.
    shift : float, optional
        The shift s.
    masses : list, optional
        For each axis, a positive definite matrix to stand for the identity, or None. For two axes
        let ``M = kron(M1, M2)`` and ``K = kron(A1, M2) + kron(M1, A2) + shift * M``. The operator
        is then ``(inv(M) @ K)**-power @ inv(M)``, which is ``inv(K)`` for the power 1.
    tol : float, optional
        The error is at most ``tol`` times the norm of the exact result. With masses, that holds in
        the norm of M. It also holds in the plain norm if the condition number of M is below 1e6.
        In dozens of dimensions, a small error in norm says little about a single entry. For
        accurate entries there, pass a finer ``approximant``.
    approximant : ExpSum, optional
        A ready sum for ``x**-power`` on ``spectrum``. Its error is measured anew.
    workers : int, optional
        The number of threads. The result does not depend on it.

    Attributes
    ----------
    grid : tuple of int
        The sizes of the factors.
    power, shift : float
        As they were given.
    spectrum : (float, float)
        Bounds on the eigenvalues of the sum, with its shift.
    weights, exponents : ndarray
        The separated form. The operator is the sum over k of ``weights[k]`` times the Kronecker
        product of all ``expm(-exponents[k] * A)``. With masses, each of those is
        ``expm(-exponents[k] * inv(M) @ A) @ inv(M)``.
    approximant : ExpSum or None
        The sum for ``x**-power``, or None for an empty grid.
    error_bound : float
        The accuracy that is achieved, in the same terms as ``tol`` and no larger.

    Raises
    ------
    ValueError
        If the sum is singular or indefinite.
    AccuracyError
        If ``tol`` is below the rounding floor, about 3e-14 for each axis. A product raises too if
        its result is so much smaller than its right side that rounding could exceed ``tol``.

    Examples
    --------
    >>> from fastops import KroneckerInverse
    >>> B = KroneckerInverse([[[2, 0], [0, 3]], [[1, 0], [0, 5]]])
    >>> B.solve([[3, 7], [4, 8]]).round(6)
    array([[1., 1.],
           [1., 1.]])
    """

    __module__ = "fastops"
    _copies = 3

    spectrum: tuple[float, float] = 0.0, 0.0
    approximant: ExpSum | None = None
    error_bound: float = 0.0

    def __init__(
        self,
        factors: Sequence[Any],
        *,
        power: float = 1.0,
        shift: float = 0.0,
        masses: Sequence[Any] | None = None,
        tol: float = 1e-8,
        approximant: ExpSum | None = None,
        workers: int | None = None,
    ) -> None:
        self.power, self.shift = check_real("power", power), check_real("shift", shift)
        if not MIN_ALPHA <= self.power <= MAX_ALPHA:
            raise ValueError(
                f"power={self.power:g} is outside the limits {MIN_ALPHA:g} to {MAX_ALPHA:g}; the "
                "operator is the sum to the power -power"
            )
        self._tol, self._workers = check_tol(tol), check_workers(workers)
        self._given = None if approximant is None else check_positive_sum(approximant, "a power")
        self._factors = check_matrices("factors", _check_list("factors", factors))
        listed = [None] * len(self._factors) if masses is None else _check_list("masses", masses)
        if len(listed) != len(self._factors):
            raise ValueError(
                f"masses must list a matrix or None for each of {len(self._factors)} factors, not "
                f"{len(listed)}"
            )
        self._masses = check_matrices("masses", listed, may_skip=True)
        is_complex = any(
            part is not None and part.is_complex for part in self._factors + self._masses
        )
        super().__init__(
            complex if is_complex else float, tuple(part.size for part in self._factors)
        )
        if all(self.grid):
            options = self.shift, self.power, self._tol, self._given, self._workers
            self._plan = plan = KroneckerPlan(self._factors, self._masses, *options)
            a, b = plan.spectrum.interval
            self.spectrum = (a, b) if plan.sign > 0 else (-b, -a)
            self.approximant, self.error_bound = plan.approximant, plan.error_bound

    @property
    def exponents(self) -> Floats:
        """The exponents of the separated form."""
        return self._plan.sign * self._plan.rates if all(self.grid) else np.empty(0)

    @property
    def weights(self) -> Floats:
        """The weights of the separated form, with the shift taken into them."""
        if self.approximant is None:
            return np.empty(0)
        logs = np.log(self.approximant.weights) - self.exponents * self.shift
        if logs.max() > 700:
            raise ValueError("the weights overflow float64; add the shift to one of the factors")
        with np.errstate(under="ignore"):
            return self._plan.result_sign * np.exp(logs)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments, not the plan, so that any later release can load it."""
        factors, masses = map(_sources, (self._factors, self._masses))
        options: dict[str, Any] = {
            "power": self.power,
            "shift": self.shift,
            "masses": masses,
            "tol": self._tol,
            "approximant": self._given,
            "workers": self._workers,
        }
        return functools.partial(KroneckerInverse, **options), (factors,)

    def __repr__(self) -> str:
        return (
            f"<KroneckerInverse on the grid {describe_shape(self.grid)}, power {self.power:g}, "
            f"{len(self.exponents)} terms, error bound {self.error_bound:.1e}>"
        )

    def solve(self, rhs: Any) -> Any:
        """The operator times a right side, as the same kind of object.

        Parameters
        ----------
        rhs : array_like, LowRank, or list of ndarray
            An array in the shape of the grid, or flat. Or a `LowRank`. Or the cores of a tensor
            train, each of shape (left rank, points, right rank), as a list or TensorLy's
            ``TTTensor``.

        Returns
        -------
        ndarray, LowRank, or list of ndarray
            The rank of a `LowRank` is multiplied by the number of terms. A tensor train is rounded
            to lower ranks, within ``tol``.

        Examples
        --------
        In 50 dimensions, with every eigenvalue of the sum equal to 100:

        >>> import numpy as np
        >>> from fastops import KroneckerInverse, LowRank
        >>> u = KroneckerInverse([2 * np.eye(3)] * 50).solve(LowRank([np.ones(3)] * 50))
        >>> round(float(u[(0,) * 50]), 8)
        0.01
        """
        cores = as_cores(rhs, self.grid)
        if cores is None:
            return self._solve("rhs", rhs)
        cores = check_cores(cores, self.grid)
        return solve_train(self._plan, cores) if all(self.grid) else [core.copy() for core in cores]

    def _low_rank(self, tensor: LowRank) -> LowRank:
        return solve_low_rank(self._plan, tensor)

    @functools.cached_property
    def _full(self) -> FullSolver:
        return FullSolver(self._plan)

    def _product(self, columns: Array, transposed: bool) -> Array:
        solver, is_conjugated = self._full, transposed and self.dtype.kind == "c"
        states = States("operand", columns.conj() if is_conjugated else columns)
        result = states.restore(solver.solve(states.rows), self._plan.result_sign)
        if any(mass is not None for mass in self._masses):
            check_overflow(result, "the result", "rescale the masses")
        result = result.conj() if is_conjugated else result
        return result.astype(np.result_type(self.dtype, columns.dtype), copy=False)
