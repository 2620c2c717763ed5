"""`evolve`: states or observables at any times."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from approximants._core.runtime.checks import (
    Array,
    check_finite,
    check_flag,
    check_numbers,
    check_positive,
    check_tol,
)
from approximants._core.runtime.progress import progress_bar
from fastops.matrices.forms.checks import check_hermitian
from fastops.matrices.forms.pencil import Pencil, check_spectrum
from fastops.matrices.forms.states import States
from fastops.matrices.mass import check_mass
from fastops.matrices.options import MAX_BYTES, check_options
from fastops.matrices.solvers.choice import UserSolver
from fastops.matrices.workspace import Workspace

from .driven import DrivenTrajectory
from .drives import Drives, is_driven
from .observables import check_observables
from .trajectory import ConstantTrajectory, Report, Trajectory

MAX_RESULT = 2**32  # numbers


def check_states(name: str, state: Any, size: int) -> Array:
    array = check_numbers(name, state.toarray() if issparse(state) else state)
    if array.ndim not in (1, 2) or len(array) != size:
        raise ValueError(
            f"{name} must have shape ({size},), or ({size}, k) for k states, not {array.shape}"
        )
    return array


def record(
    columns: Array,
    times: Array,
    start: Callable[[Array, Array], Trajectory],
    measure: Callable[[Array], Array],
    advanced: Callable[[float], object] = lambda share: None,
) -> tuple[Array, Report]:
    """`measure` of the columns at each of a flat array of times, along a trajectory."""
    states = States("state", columns)
    first = measure(columns + 0j)
    if first.size * len(times) > MAX_RESULT:
        raise ValueError(
            f"the result would hold {first.size * len(times):.3g} numbers, and the limit is "
            f"{MAX_RESULT:.3g}; ask for observables, or for fewer times"
        )
    result = np.empty((len(times), *first.shape), first.dtype)
    distinct = np.unique(times[times != 0])
    if not len(distinct) or not states.rows.any():
        result[:] = first
        return result, Report()
    result[times == 0] = first
    order = np.argsort(times)
    ranked = times[order]
    trajectory = start(states.rows, distinct)
    for done, (time, rows) in enumerate(trajectory):
        value = measure(states.restore(rows))
        if value.dtype != result.dtype:  # A user's function can turn complex on the way.
            result = result.astype(complex, copy=False)
        result[order[ranked.searchsorted(time) : ranked.searchsorted(time, "right")]] = value
        advanced((done + 1) / len(distinct))
    return result, trajectory.report


def evolve(
    H: Any,
    state: ArrayLike,
    times: ArrayLike,
    *,
    tol: float = 1e-10,
    method: str = "auto",
    observables: Any = None,
    mass: Any = None,
    spectrum: tuple[float, float] | None = None,
    solver: UserSolver | None = None,
    max_bytes: float = MAX_BYTES,
    max_step: float | None = None,
    workers: int | None = None,
    progress: bool = False,
    report: Callable[[Report], object] | None = None,
) -> Array:
    """Solve ``1j * d(state)/dt = H @ state``, or the same with `mass` on the left.

    If H can be factorised, the exponential is approximated only at the energies that the state
    contains. A smooth state then costs a few solves, however fine the grid.

    Parameters
    ----------
    H : array_like, sparse matrix, LinearOperator or list
        A Hermitian matrix. The list ``[H0, (H1, f1), ...]`` means ``H0 + f1(t) * H1 + ...``, with
        Hermitian matrices and real functions.
    state : array_like, shape (n,) or (n, k)
        The state at time 0. Columns are separate states.
    times : array_like
        In any order, and of either sign. A single number gives a result without that axis.
    tol : float, optional
        The error at every time is at most ``tol * norm(state)``, for each column. For a
        time-dependent H, this rests on an estimate of each step's error, with a margin of 15.
    method : {"auto", "rational", "chebyshev", "diagonalise"}, optional
        Shifted solves, products alone, or the eigenbasis. By default the cheapest.
    observables : optional
        What to record in place of the states: one observable, or a list of them. A matrix O gives
        ``vdot(state, O @ state)``. A flat array is a diagonal matrix. A function takes a state and
        returns a number. A nested list of numbers is one matrix.
    mass : array_like or sparse matrix, optional
        Hermitian and positive definite.
    spectrum : (float, float), optional
        Bounds on all eigenvalues, if you know tight ones. False bounds that would spoil the result
        raise ValueError. A time-dependent H takes none.
    solver : callable, optional
        ``solver(shift)`` returns a function that solves ``(H - shift * mass) @ x = b`` for a flat
        complex b, or an object with such a method ``solve``. Its results are checked and refined.
        It selects the rational method. A time-dependent H takes none.
    max_bytes : float, optional
        The most memory that factorisations or eigenvectors may hold; by default 2 GiB.
    max_step : float, optional
        For a time-dependent H, the longest step. Each function is sampled at a million evenly
        spaced times if it takes arrays, and otherwise at 127,000. If a pulse could hide between
        those, pass its width here, or list a time within it.
    workers : int, optional
        The number of threads. By default ``OMP_NUM_THREADS``, or else the cores that the process
        may use. The result does not depend on it.
    progress : bool, optional
        Whether to show a progress bar.
    report : callable, optional
        It is called at the end with a `Report` of what was done. Try ``report=print``.

    Returns
    -------
    ndarray
        A row for each time. It holds the complex state, or the values of the `observables`. Those
        are real if all observables are Hermitian. The axis of k states comes last.

    Raises
    ------
    AccuracyError
        If `tol` is below the rounding floor, about ``1e-15 * E * t + 1e-14 * len(times)``. E is the
        largest energy of the window, or else the norm of H.

    Examples
    --------
    >>> import numpy as np
    >>> from fastops import evolve
    >>> flip, spin = np.array([[0, 1], [1, 0]]), np.array([1, -1])
    >>> evolve(flip, [1, 0], [0, np.pi / 6, np.pi / 2], observables=spin).round(9).tolist()
    [1.0, 0.5, -1.0]
    """
    tol, claim = check_tol(tol), check_spectrum(spectrum)
    options = check_options(method, solver, max_bytes, workers)
    longest = np.inf if max_step in (None, np.inf) else check_positive("max_step", max_step)
    if report is not None and not callable(report):
        raise TypeError(f"report must be a function, such as print, not {report!r:.60}")
    times = check_numbers("times", times, real=True)
    if times.ndim > 1:
        raise ValueError(f"times must be a number or a flat array, not of shape {times.shape}")
    check_finite("times", times.reshape(-1))
    matrix = Drives(H) if is_driven(H) else check_hermitian("H", H)
    if isinstance(matrix, Drives) and (claim is not None or solver is not None):
        raise ValueError("a time-dependent H takes no spectrum and no solver; leave them out")
    array = check_states("state", state, matrix.size)
    checked_mass = check_mass(mass, matrix.size, options.max_bytes)
    measure = None if observables is None else check_observables(observables, matrix.size)

    with progress_bar(check_flag("progress", progress), "evolve") as advanced:

        def start(rows: Array, distinct: Array) -> Trajectory:
            if isinstance(matrix, Drives):
                return DrivenTrajectory(
                    matrix, checked_mass, rows, distinct, tol, options, longest, advanced
                )
            return ConstantTrajectory(
                Workspace(Pencil(matrix, checked_mass, claim), options), rows, distinct, tol
            )

        result, outcome = record(
            array[:, None] if array.ndim == 1 else array,
            times.reshape(-1),
            start,
            lambda columns: columns if measure is None else measure(columns.T),
            (lambda share: None) if isinstance(matrix, Drives) else advanced,
        )
    if report is not None:
        report(outcome)
    result = result[..., 0] if array.ndim == 1 else result
    return result if times.ndim else result[0]
