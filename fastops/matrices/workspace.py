"""What all work on one pencil shares: its solver, its Chebyshev recurrence and its eigenpairs."""

import functools

from approximants._core.runtime.checks import Array, Floats

from .eigenpairs import MAX_DIAGONALISED, diagonalise
from .forms.hermitian import Explicit
from .forms.pencil import Pencil
from .options import Options
from .polynomials.recurrence import FusedRecurrence, Recurrence, is_fused
from .solvers.choice import SuppliedSolver, choose_solver
from .solvers.shifted import ShiftedSolver


class Workspace:
    """Each part is made when it is first needed."""

    def __init__(self, pencil: Pencil, options: Options) -> None:
        self.pencil, self.options = pencil, options
        self.eigenpairs: tuple[Floats, Array | None] | None = None
        self.max_bytes = options.max_bytes - (0 if pencil.mass is None else pencil.mass.nbytes)
        self.may_diagonalise = pencil.size <= MAX_DIAGONALISED or pencil.is_diagonal
        if options.method == "diagonalise" and not self.may_diagonalise:
            raise ValueError(
                f"method='diagonalise' takes up to {MAX_DIAGONALISED} rows, not {pencil.size}; "
                "use method='auto'"
            )

    @functools.cached_property
    def solver(self) -> ShiftedSolver | None:
        """None for a matrix-free operator, unless the user has supplied one."""
        pencil, options = self.pencil, self.options
        if options.solver is not None:
            return SuppliedSolver(pencil, options.solver)
        is_explicit = isinstance(pencil.matrix, Explicit)
        return choose_solver(pencil, options.workers) if is_explicit else None

    @functools.cached_property
    def recurrence(self) -> Recurrence:
        pencil, workers = self.pencil, self.options.workers
        return FusedRecurrence(pencil, workers) if is_fused(pencil) else Recurrence(pencil)

    def diagonalise(self) -> tuple[Floats, Array | None]:
        """In Python 3.11, a cached property would let only one thread diagonalise at a time."""
        self.eigenpairs = self.eigenpairs or diagonalise(self.pencil)
        return self.eigenpairs
