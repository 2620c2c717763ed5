"""`Propagator`: one time step of a Schrodinger equation, planned once."""

import functools
from typing import Any

import numpy as np

from approximants import UnitaryRational
from approximants._core.runtime.checks import Array, check_real, check_tol
from fastops.matrices.forms.checks import check_hermitian
from fastops.matrices.forms.pencil import Pencil, check_spectrum
from fastops.matrices.forms.states import States
from fastops.matrices.mass import check_mass
from fastops.matrices.options import MAX_BYTES, check_options
from fastops.matrices.solvers.choice import UserSolver
from fastops.matrices.workspace import Workspace
from fastops.matrix_functions.functions import Rotation
from fastops.matrix_functions.method import Task
from fastops.matrix_functions.operators import PlannedOperator
from fastops.matrix_functions.planner import Planner

from .drives import is_driven

_EXPECTED_USES = 20  # against which the cost of planning is weighed


class Propagator(PlannedOperator):
    """The operator ``exp(-1j * dt * H)``, or ``exp(-1j * dt * inv(mass) @ H)``.

    It is accurate for every state, so its cost grows with the width of the whole spectrum. For a
    smooth state on a fine grid, `evolve` is far cheaper.

    Parameters
    ----------
    H : array_like, sparse matrix or LinearOperator
        Hermitian, real or complex, with up to 2e9 entries. A matrix is copied.
    dt : float
        The time step, of either sign.
    tol : float, optional
        The error of ``P @ v`` is at most ``tol * norm(v)``. With a mass, that holds in the norm
        of the mass too.
    spectrum : (float, float), optional
        Bounds on all eigenvalues, if you know tight ones. False bounds raise ValueError, here or
        at a product that they would have spoilt.
    mass : array_like or sparse matrix, optional
        Hermitian and positive definite.
    method : {"auto", "rational", "chebyshev", "diagonalise"}, optional
        Shifted solves, products alone, or the eigenbasis. By default the cheapest for 20 products.
        The rational method applies a unitary best approximant as Cayley factors. So it keeps the
        norm of a state to rounding, at any `tol`.
    solver : callable, optional
        ``solver(shift)`` returns a function that solves ``(H - shift * mass) @ x = b`` for a flat
        complex b, or an object with such a method ``solve``. Its results are checked and refined.
        It selects the rational method.
    approximant : UnitaryRational, optional
        A ready approximant from `approximants.unitary_exp`. It is applied in as many substeps as
        its ``omega`` needs. It selects the rational method.
    max_bytes : float, optional
        The most memory that factorisations or eigenvectors may hold; by default 2 GiB.
    workers : int, optional
        The number of threads. By default ``OMP_NUM_THREADS``, or else the cores that the process
        may use. The result does not depend on it.

    Attributes
    ----------
    dt : float
        The time step.
    method : str
        The method that was chosen.
    solver : str or None
        For the rational method: "tridiagonal", "periodic", "banded", "sparse LU", "dense LU" or
        "supplied".
    spectrum : (float, float)
        The energies that are covered.
    degree : int
        The degree of the rational function or the polynomial; 0 if there is none.
    substeps : int
        How many times a product applies that function.
    approximant : UnitaryRational or None
        The rational function, if one is used.
    nbytes : int
        The memory that factorisations or eigenvectors hold.
    error_bound : float
        The accuracy that is achieved, in the same terms as `tol` and no larger.

    Raises
    ------
    AccuracyError
        If `tol` is below the rounding floor, which is about ``1e-15 * (norm(H) * abs(dt) + 3)``.

    Examples
    --------
    >>> import numpy as np
    >>> from fastops import Propagator
    >>> P = Propagator([[0, 1], [1, 0]], np.pi / 2)
    >>> np.allclose(P @ [1, 0], [0, -1j]), P.method
    (True, 'diagonalise')
    """

    __module__ = "fastops"

    approximant: UnitaryRational | None
    substeps: int = 1

    def __init__(
        self,
        H: Any,
        dt: float,
        *,
        tol: float = 1e-10,
        spectrum: tuple[float, float] | None = None,
        mass: Any = None,
        method: str = "auto",
        solver: UserSolver | None = None,
        approximant: UnitaryRational | None = None,
        max_bytes: float = MAX_BYTES,
        workers: int | None = None,
    ) -> None:
        self.dt, self._tol = check_real("dt", dt), check_tol(tol)
        self._claim = check_spectrum(spectrum)
        self._options = options = check_options(method, solver, max_bytes, workers, approximant)
        if is_driven(H):
            raise TypeError("H must be one matrix; for a list of terms, use evolve")
        self._matrix = check_hermitian("H", H, keep=True)
        self._mass = check_mass(mass, self._matrix.size, options.max_bytes, keep=True)
        super().__init__(np.dtype(complex), (self._matrix.size,) * 2)
        if not self._matrix.size:
            return
        pencil = Pencil(self._matrix, self._mass, self._claim)
        task = Task(lambda: Rotation(self.dt, pencil.interval), self._tol, _EXPECTED_USES)
        planner = Planner(Workspace(pencil, options), task)
        step = planner.prepare()
        self._adopt(step, planner.bound(step, step.error))
        self.substeps = step.substeps
        self.nbytes += 0 if self._mass is None else self._mass.nbytes

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments, not the plan, so that any later release can load it."""
        mass = None if self._mass is None else self._mass.matrix.given.source
        options: dict[str, Any] = self._options._asdict() | {
            "tol": self._tol,
            "spectrum": self._claim,
            "mass": mass,
        }
        return functools.partial(Propagator, **options), (self._matrix.given.source, self.dt)

    def _product(self, columns: Array, transposed: bool) -> Array:
        states = States("operand", columns)
        apply = self._method.apply_transposed if transposed else self._method.apply
        return states.restore(apply(states.rows))

    def __repr__(self) -> str:
        how = self.method
        if self.degree:
            how += f" of degree {self.degree} in {self.substeps} substep{'s' * (self.substeps > 1)}"
        return (
            f"<{self.shape[0]}x{self.shape[1]} Propagator for dt={self.dt:g}, {how}, "
            f"error bound {self.error_bound:.1e}>"
        )
