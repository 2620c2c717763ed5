"""What the methods for exp(-i t inv(M) H) have in common."""

import cmath
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from approximants import UnitaryRational
from approximants._core.runtime.checks import EPSILON, Array
from fastops.matrices.forms.lanczos import Interval
from fastops.matrices.forms.pencil import Pencil, reach

from .schedule import Schedule

MAX_PHASE = 1e9  # half the width of the energies, times the time: about the number of products
NO_PHASE = 1e-18  # Below this, all energies turn alike.


class Step(NamedTuple):
    """One time step, planned."""

    apply: Callable[[Array, bool], Array]  # states, and whether to transpose; fresh and complex
    error: float  # beyond the method's `rounding`
    degree: int = 0
    substeps: int = 1
    nbytes: int = 0
    approximant: UnitaryRational | None = None


class Method:
    """It covers the energies in `window`, and is accurate for states that have no others."""

    name: str
    solver_name: str | None = None
    window: Interval

    def __init__(self, pencil: Pencil, window: Interval) -> None:
        self.pencil, self.window = pencil, window

    @property
    def centre(self) -> float:
        return self.window[0] + self.radius

    @property
    def radius(self) -> float:
        return (self.window[1] - self.window[0]) / 2

    def roundings(self, duration: float, steps: int) -> float:
        """The rounding error of that many steps, in units of `EPSILON`. It is calibrated."""
        raise NotImplementedError

    def rounding(self, schedule: Schedule) -> float:
        """The part of the error that no number of terms removes."""
        duration = schedule.duration
        return (
            EPSILON * self.roundings(duration, len(schedule.times))
            + math.expm1(min(self.pencil.asymmetry * duration, 1.0))
            + reach(self.window) * schedule.slip
        )

    def cost(self, schedule: Schedule, tol: float, states: int) -> float:
        """With planning, for an error of `tol` beyond the rounding. It may be infinite."""
        raise NotImplementedError

    def step(self, dt: float, tol: float, uses: int) -> Step:
        """A step that will be applied to about `uses` states."""
        raise NotImplementedError

    def plain_phase(self, dt: float) -> Step:
        phase = cmath.exp(-1j * dt * self.centre)
        return Step(lambda states, transposed: phase * states, self.radius * abs(dt))

    def trajectory(
        self, start: Array, schedule: Schedule, tol: float
    ) -> Iterator[tuple[Array, Step]]:
        """The states at each time, and the step that led there."""
        states = start
        for run in schedule.runs:
            step = self.step(run.dt, tol / len(schedule.times), run.steps * len(start))
            states = start if run.is_first else states
            for _ in range(run.steps):
                states = step.apply(states, False)
                yield states, step
            del step  # Two sets of factorisations would exceed the limit on memory.
