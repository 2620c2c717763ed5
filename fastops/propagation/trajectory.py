"""States through a list of times, for a Hamiltonian that does not change."""

from collections.abc import Iterator
from typing import NamedTuple

from approximants._core.runtime.checks import EPSILON, Array, Floats
from fastops.matrices.forms.lanczos import Interval
from fastops.matrices.forms.pencil import reach
from fastops.matrices.workspace import Workspace
from fastops.matrix_functions.functions import Rotation
from fastops.matrix_functions.method import Task
from fastops.matrix_functions.planner import Planner
from fastops.matrix_functions.schedule import plan_steps


class Report(NamedTuple):
    """How a call of `evolve` went. `evolve` makes it, and passes it to its `report`.

    Parameters
    ----------
    method, solver, window, degree, steps, nbytes, error_bound : optional
        The attributes.

    Attributes
    ----------
    method : str
        "rational", "chebyshev" or "diagonalise"; or "none" if there was nothing to do.
    solver : str or None
        The kind of shifted solver, for the rational method.
    window : tuple of float
        The range of energies on which the exponential was approximated.
    degree : int
        The highest degree that was used.
    steps : int
        The number of steps, with their substeps.
    nbytes : int
        The most memory that factorisations or eigenvectors held at once.
    error_bound : float
        The accuracy that was achieved. It is in the same terms as `tol`, and no larger.

    Examples
    --------
    >>> from fastops import evolve
    >>> reports = []
    >>> state = evolve([[0, 1], [1, 0]], [1, 0], 2.0, tol=1e-8, report=reports.append)
    >>> reports[0].error_bound <= 1e-8
    True
    """

    method: str = "none"
    solver: str | None = None
    window: Interval = 0.0, 0.0
    degree: int = 0
    steps: int = 0
    nbytes: int = 0
    error_bound: float = 0.0


Report.__module__ = "fastops"


class Trajectory:
    """Yields each time and its states, for distinct ascending times of which none is 0."""

    report = Report()

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        raise NotImplementedError


class ConstantTrajectory(Trajectory):
    """`tol` and `goal` are those of a `Task`."""

    def __init__(
        self,
        workspace: Workspace,
        states: Array,
        times: Floats,
        tol: float,
        goal: float | None = None,
    ) -> None:
        # Times that are even but for rounding should share one step.
        pencil, latest = workspace.pencil, max(-times[0], times[-1])
        energy = reach(pencil.interval) * pencil.amplification
        slack = max(EPSILON * latest, min(0.02 * (goal or tol) / (energy or 1.0), 1e-9 * latest))
        self._states, self._schedule = states, (schedule := plan_steps(times, slack))
        counts = len(schedule.times), len(schedule.runs)
        whole = Rotation(schedule.duration, pencil.interval, *counts, schedule.time_error)
        task = Task(lambda: whole.on(pencil.interval), tol, len(states), goal, states)
        self._planner = Planner(workspace, task)
        self._method = self._planner.choose()

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        method, mass = self._method, self._method.pencil.mass
        error, degree, steps, nbytes = 0.0, 0, 0, 0
        times = iter(self._schedule.times.tolist())
        for states, step in method.trajectory(self._states, self._schedule):
            error, steps = error + step.error, steps + step.substeps
            degree, nbytes = max(degree, step.degree), max(nbytes, step.nbytes)
            yield next(times), states
        self.report = Report(
            method.name,
            method.solver_name,
            method.function.interval,
            degree,
            steps,
            nbytes + (0 if mass is None else mass.nbytes),
            self._planner.bound(method, error),
        )
