"""States through a list of times, for a Hamiltonian that does not change."""

from collections.abc import Iterator
from typing import NamedTuple

from approximants._core.runtime.checks import EPSILON, Array, Floats
from fastops.matrices.forms.lanczos import Interval
from fastops.matrices.forms.pencil import Pencil, reach
from fastops.matrices.options import Options
from fastops.matrix_functions.planner import Planner
from fastops.matrix_functions.schedule import plan_steps


class Report(NamedTuple):
    """How a call of `evolve` went."""

    method: str = "none"
    solver: str | None = None
    window: Interval = 0.0, 0.0  # the energies that were covered
    degree: int = 0  # the highest that was used
    steps: int = 0  # with their substeps
    nbytes: int = 0  # the most that factorisations or eigenvectors held at once
    error_bound: float = 0.0


class Trajectory:
    """Yields each time and its states, for distinct ascending times of which none is 0."""

    report = Report()

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        raise NotImplementedError


class Steady(Trajectory):
    def __init__(
        self,
        pencil: Pencil,
        states: Array,
        times: Floats,
        tol: float,
        options: Options,
        is_strict: bool = True,
    ) -> None:
        # Times that are even but for rounding should share one step.
        energy = reach(pencil.interval) * pencil.condition**0.5
        latest = max(-times[0], times[-1])
        slack = max(EPSILON * latest, min(0.02 * tol / (energy or 1.0), 1e-9 * latest))
        self._states, self._schedule = states, plan_steps(times, slack)
        self._planner = Planner(pencil, self._schedule, tol, options, is_strict)
        self._plan = self._planner.choose(len(states), states)
        self._held = 0 if pencil.mass is None else pencil.mass.nbytes

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        method, _, error, spare = self._plan
        degree = steps = nbytes = 0
        times = iter(self._schedule.times.tolist())
        for states, step in method.trajectory(self._states, self._schedule, spare):
            error, steps = error + step.error, steps + step.substeps
            degree, nbytes = max(degree, step.degree), max(nbytes, step.nbytes)
            del step
            yield next(times), states
        self.report = Report(
            method.name,
            method.solver_name,
            method.window,
            degree,
            steps,
            nbytes + self._held,
            self._planner.bound(error),
        )
