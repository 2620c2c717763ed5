"""The steps that lead through a list of times. Evenly spaced times share one step."""

import itertools
from typing import NamedTuple

import numpy as np

from approximants._core.runtime.checks import Floats


class Run(NamedTuple):
    dt: float
    steps: int
    is_first: bool  # whether it starts from time 0


class Schedule(NamedTuple):
    times: Floats  # not 0: the positive ones rising, and then the negative ones falling
    runs: list[Run]
    time_error: float  # how far the steps can miss a time

    @property
    def duration(self) -> float:
        """The time that is covered, in both directions together."""
        return max(float(self.times.max()), 0.0) - min(float(self.times.min()), 0.0)


def outwards(times: Floats) -> list[Floats]:
    """The positive and the negative ones of these ascending times, if any, each from 0 outwards."""
    return [side for side in (times[times > 0], times[times < 0][::-1]) if len(side)]


def plan_steps(times: Floats, slack: float) -> Schedule:
    """For distinct times in ascending order, each of which may be missed by `slack`."""
    sides, runs, time_error = outwards(times), [], 0.0
    for side in sides:
        marks = np.append(0.0, side)
        breaks = np.flatnonzero(np.abs(np.diff(marks, 2)) > 4 * slack) + 1
        for first, last in itertools.pairwise([0, *breaks.tolist(), len(side)]):
            dt, miss = float(marks[last] - marks[first]) / (last - first), 0.0
            if last > first + 1:
                even = marks[first] + dt * np.arange(last - first + 1)
                miss = float(np.abs(marks[first : last + 1] - even).max())
            if miss <= slack:
                runs.append(Run(dt, last - first, first == 0))
                time_error = max(time_error, miss)
            else:
                gaps = np.diff(marks[first : last + 1]).tolist()
                runs += [Run(gap, 1, first + i == 0) for i, gap in enumerate(gaps)]
    return Schedule(np.concatenate(sides), runs, time_error)
