"""What is asked of the planner, and the interface of every method that it can choose.

A method measures its errors in the norm of the mass.
"""

import copy
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from approximants._core.runtime.checks import MAX_TOL, Array, Floats
from fastops.matrices.forms.pencil import Pencil
from fastops.matrices.workspace import Workspace

from .functions import Rotation, ScalarFunction
from .schedule import Schedule
from .window import Window


class Task(NamedTuple):
    """`tol` and `goal` hold in the plain norm and in that of the mass."""

    pose: Callable[[], ScalarFunction]  # makes the function on the latest bounds of the spectrum
    tol: float  # for all errors together; infinite if rounding is no reason to refuse
    uses: int  # about how many states the function is applied to
    goal: float | None = None  # for the approximation; by default what rounding leaves of `tol`
    states: Array | None = None  # for a rotation of these alone, which are not all 0
    window: Window | None = None  # the energies that these states occupy

    @property
    def rounding_share(self) -> float:
        """The most of `tol` that rounding may take."""
        return 0.75 if self.goal is None else 0.6


class Method:
    """One way to do a task. It tells its rounding and its cost before any work is done."""

    name: str
    solver_name: str | None = None
    # `prepare` sets these.
    approximant: Any = None
    degree = 0
    substeps = 1
    nbytes = 0
    error = 0.0  # of the approximation, over the norm of the operand

    def __init__(self, workspace: Workspace, task: Task) -> None:
        self.workspace, self.pencil, self.uses = workspace, workspace.pencil, task.uses
        self.function = self._pose(task)
        self.asymmetry_error = self.function.asymmetry_error(self.pencil)
        self._floors: dict[float, float] = {}
        self._cost: float | None = None
        # What lies outside a window counts twice: it is missed, and it is moved wrongly.
        self.window_error = 0.0 if task.window is None else 2 * task.window.outside
        tol = task.tol / self.pencil.amplification
        self._most_rounding = task.rounding_share * tol
        if task.goal is not None:
            self.goal = task.goal / self.pencil.amplification - self.window_error
        elif self.is_accurate():
            self.goal = tol - self.floor() - self.window_error
        else:  # The cost is then that for the least tol that would do.
            self.goal = min(self.floor() / 3, MAX_TOL)

    @staticmethod
    def least_cost(pencil: Pencil, task: Task) -> float:
        """For a rational method: a low estimate, which is known before a solver is chosen."""
        raise NotImplementedError

    def _pose(self, task: Task) -> ScalarFunction:
        """The function, on the interval that this method covers."""
        return task.pose()

    def rounding(self, v: Any, u: Any) -> Any:
        """The error that no number of terms removes, for these norms. It is calibrated."""
        raise NotImplementedError

    def floor(self, luck: float = 0.0) -> float:
        """The rounding and asymmetry in the terms of `tol`.

        `luck` runs from 0 for the worst operand to 1 for the best.
        """
        least, most = self.function.references
        u = least ** (1 - luck) * most**luck
        if u not in self._floors:
            self._floors[u] = float((self.rounding(1.0, u) + self.asymmetry_error(1.0, u)) / u)
        return self._floors[u]

    def is_accurate(self, luck: float = 0.0) -> bool:
        """Whether its floor leaves room for the approximation."""
        return self._most_rounding == math.inf or self.floor(luck) <= self._most_rounding

    def _estimate_cost(self) -> float:
        raise NotImplementedError

    @property
    def cost(self) -> float:
        """Of `prepare` and of all uses. It is infinite if the method is beyond a limit."""
        if self._cost is None:
            self._cost = self._estimate_cost()
        return self._cost

    def prepare(self) -> bool:
        """For a function of one step. False if that takes too much memory after all.

        A trajectory calls it again for each run.
        """
        raise NotImplementedError

    def apply(self, states: Array) -> Array:
        """Fresh results, without the function's `scale`."""
        raise NotImplementedError

    def apply_transposed(self, states: Array) -> Array:
        """Only a rotation needs it, since a real function of a Hermitian matrix is Hermitian."""
        raise NotImplementedError

    def apply_with_errors(self, states: Array) -> tuple[Array, Floats]:
        """For a real function: the results, and bounds on their errors."""
        result = self.apply(states)
        v, u = self.pencil.norms(states), self.pencil.norms(result)
        return result, self.error * v + self.rounding(v, u) + self.asymmetry_error(v, u)

    def trajectory(self, start: Array, schedule: Schedule) -> Iterator[tuple[Array, "Method"]]:
        """For a rotation: the states at each time, and the prepared step that led there."""
        states, step = start, copy.copy(self)
        step.goal /= self.function.steps
        for run in schedule.runs:
            step.function = Rotation(run.dt, self.function.interval)
            step.uses = run.steps * len(start)
            step.prepare()
            states = start if run.is_first else states
            for _ in range(run.steps):
                states = step.apply(states)
                yield states, step
