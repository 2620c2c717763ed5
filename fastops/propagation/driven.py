"""Time-dependent Hamiltonians, by a commutator-free scheme of order four with step control.

Over a step of length h, let A0 and A1 be the Legendre coefficients of H(t). The scheme applies
exp(-i h/2 (A0 - 2/3 A1)) and then exp(-i h/2 (A0 + 2/3 A1)): Blanes and Moan (2006). Each step is
taken whole and in two parts, and the result of the parts is kept. Once h is small, the two results
differ by 15 times the error of the parts. The whole difference is counted as that error. The exact
evolution is unitary, so the steps' errors at most add up.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from approximants._core.runtime.checks import EPSILON, AccuracyError, Array, Floats, round_up
from fastops.matrices.asymmetry import check_asymmetry
from fastops.matrices.forms.pencil import Mass
from fastops.matrices.options import Options
from fastops.matrices.workspace import Workspace
from fastops.matrix_functions.functions import Rotation
from fastops.matrix_functions.method import Task
from fastops.matrix_functions.planner import Planner
from fastops.matrix_functions.schedule import outwards

from .drives import DrivenPencil, Drives
from .resolution import DEGREE, Piece, Resolver
from .trajectory import Trajectory

MAX_STEPS = 10**7
_PACE_STEPS = 10**4  # steps between two looks at the pace
_SMALL = 20  # Up to this size, one call diagonalises all of a step's matrices.
# The parts are uneven. Halves could both be whole periods of a frequency, and agree in missing it.
_SPLIT = math.sqrt(2) / 3
# Shares of `tol`. The rest is for rounding.
_SCHEME, _EXPONENTIALS, _MISFIT, _JUMPS, _ASYMMETRY = 0.5, 0.04, 0.1, 0.1, 0.2


def _stages(start: float, end: float) -> Floats:
    """From a polynomial on [-1, 1] to the two weights that stand for it on a part of that."""
    x, w = legendre.leggauss(DEGREE // 2 + 1)
    values = legendre.legvander((start + end + x * (end - start)) / 2, DEGREE)
    return np.array([(w / 2 + sign * w * x) @ values for sign in (-1, 1)])


_STAGES = np.vstack([_stages(-1, 1), _stages(-1, 2 * _SPLIT - 1), _stages(2 * _SPLIT - 1, 1)])
_LENGTHS = np.repeat([1, _SPLIT, 1 - _SPLIT], 2) / 2


class _Outcome(NamedTuple):
    whole: Array
    parts: Array
    scatter: float  # the rounding of the parts, which is mostly independent from step to step
    bias: float  # as much of it as can be the same at every step


class DrivenTrajectory(Trajectory):
    def __init__(
        self,
        drives: Drives,
        mass: Mass | None,
        states: Array,
        times: Floats,
        tol: float,
        options: Options,
        max_step: float,
        advanced: Callable[[float], object],
    ) -> None:
        self._pencils, self._start, self._times = DrivenPencil(drives, mass), states, times
        self._options, self._max_step, self._advanced = options, max_step, advanced
        self._pencil = self._pencils.terms[0]  # for its norm, which all share
        self._amplification = self._pencil.amplification
        self._asked, self._tol = tol, tol / self._amplification
        norms = self._pencil.norms(states)
        self._norms = np.where(norms > 0, norms, 1.0)
        self._is_small = drives.size <= _SMALL and mass is None and options.method == "auto"
        self._pace_start = 0.0
        self._span = max(times[-1], 0.0) - min(times[0], 0.0)
        if self._span > MAX_STEPS * max_step:
            raise ValueError(
                f"max_step={max_step:g} means more than the limit of {MAX_STEPS} steps"
            )

    def _small_steps(self, states: Array, weights: Floats, h: float) -> _Outcome:
        stack = self._pencils.drives.stack
        matrices = (weights @ stack.reshape(len(stack), -1)).reshape(-1, *stack.shape[1:])
        energies, vectors = np.linalg.eigh(matrices)
        # The vectors are not quite unitary, and can be the same at every step. So they make only
        # the change of a state, which shrinks with the step.
        phases = np.expm1(-1j * h * _LENGTHS[:, None] * energies)
        changes = (vectors.conj() * phases[:, None]) @ vectors.transpose(0, 2, 1)
        pairs = changes[::2] + changes[1::2] + changes[::2] @ changes[1::2]
        self._note("diagonalise", None, (energies.min(), energies.max()), 0, 0)
        halfway = states + states @ pairs[1]
        bias = 32 * EPSILON * float(np.abs(phases[2:]).max())
        return _Outcome(states + states @ pairs[0], halfway + halfway @ pairs[2], 4 * EPSILON, bias)

    def _exponential(
        self, states: Array, weights: Floats, dt: float, rate: float
    ) -> tuple[Array, float]:
        """exp(-i dt H) @ states for these weights of the terms, and the rounding of that."""
        pencil, goal = self._pencils.at(weights), _EXPONENTIALS * rate * abs(dt)
        task = Task(lambda: Rotation(dt, pencil.interval), math.inf, len(states), goal, states)
        step = Planner(Workspace(pencil, self._options), task).prepare()
        self._note(step.name, step.solver_name, step.function.interval, step.degree, step.nbytes)
        return step.apply(states), step.floor() + step.window_error + max(step.error - step.goal, 0)

    def _both_ways(self, states: Array, piece: Piece, h: float, rate: float) -> _Outcome:
        weights, results = piece.middle + _STAGES @ piece.coefficients, []
        if self._is_small:
            return self._small_steps(states, weights, h)
        for stages in (0, 1), (2, 3, 4, 5):
            current, rounding = states, 0.0
            for i in stages:
                dt = float(h * _LENGTHS[i]) or h
                current, added = self._exponential(current, weights[i], dt, rate)
                rounding += added
            results.append(current)
        return _Outcome(results[0], results[1], rounding, rounding / 5)

    def _note(
        self, method: str, solver: str | None, window: tuple[float, float], degree: int, nbytes: int
    ) -> None:
        old = self.report
        if old.method != "none":
            window = min(old.window[0], window[0]), max(old.window[1], window[1])
        self.report = old._replace(
            method=method,
            solver=solver,
            window=(float(window[0]), float(window[1])),
            degree=max(old.degree, degree),
            nbytes=max(old.nbytes, nbytes),
        )

    def _record(self, bound: float, t: float, horizon: float) -> None:
        """Count a step, and refuse as soon as it is clear that the end is out of reach."""
        steps = self.report.steps + 1
        error_bound = max(self.report.error_bound, float(bound) * self._amplification)
        self.report = self.report._replace(steps=steps, error_bound=error_bound)
        if not bound <= self._tol:
            least = round_up(4 * self._asked * abs(horizon / (t or horizon)))
            raise AccuracyError(
                f"tol={self._asked:g} is used up by rounding at t={t:.6g} of {horizon:g}, after "
                f"{steps} steps; try tol={least:g}, fewer times or a longer max_step"
            )
        if steps % _PACE_STEPS == 0:
            if abs(horizon - t) * _PACE_STEPS > abs(t - self._pace_start) * (MAX_STEPS - steps):
                raise AccuracyError(
                    f"near t={t:.6g} the steps are so short that {horizon:g} would take more than "
                    f"the limit of {MAX_STEPS}; raise tol, or check that H is finite there, and "
                    "smooth to float64's precision"
                )
            self._pace_start = t

    def _check_asymmetry(self, areas: Floats, expected: Floats) -> None:
        """From the integrals of the sizes of the weights so far, and those still `expected`."""
        gains = zip(self._pencils.terms, (areas * self._amplification).tolist(), strict=True)
        effects = [effect for term, gain in gains for effect in term.asymmetries(gain)]
        sizes = self._pencils.asymmetries
        growth = 1 + 2 * float(expected @ sizes) / (float(areas @ sizes) or 1.0)
        check_asymmetry(effects, self._asked, _ASYMMETRY, growth)

    def _follow(self, times: list[float], before: float) -> Iterator[tuple[float, Array]]:
        """One direction of time. `before` is how much of the span is done already."""
        horizon, tol, pencil = times[-1], self._tol, self._pencil
        rate = tol / abs(horizon)
        pencils = self._pencils
        resolver = Resolver(
            pencils.drives, pencils.norms, np.array(times), _MISFIT * rate, _JUMPS * tol
        )
        weights = np.ones(len(pencils.terms))
        for i, survey in resolver.surveys.items():
            weights[i] = survey.mean_size
            if survey.chance_hit is not None and math.isinf(self._max_step):
                raise AccuracyError(
                    f"{pencils.drives.functions[i].name} has a pulse at t={survey.chance_hit:.9g} "
                    f"that is narrower than {survey.spacing:.2g}, the finest spacing at which it "
                    "is searched, so others may be missed; check that H is finite there, and "
                    "evolve over shorter stretches, or list a time within each pulse and pass a "
                    "max_step"
                )
        self._check_asymmetry(weights * abs(horizon) / 2, weights * abs(horizon) / 2)
        # Adding the terms rounds their entries, and that error can be the same at every step.
        drift = EPSILON * float(weights @ [term.stiffness for term in pencils.terms])
        if not drift <= 0.2 * rate:
            raise AccuracyError(
                f"tol={self._asked:g} is below the rounding of H over this time, which alone "
                f"needs {round_up(5 * drift * abs(horizon) * self._amplification):g}; raise tol "
                "well above that, since each step adds its own, or shorten the time"
            )
        states, t, length = self._start, 0.0, abs(horizon) / 50
        error, squares, areas = 0.0, 0.0, np.zeros(len(weights))
        for target in times:
            while t != target:
                count = math.ceil(abs(target - t) / min(length, self._max_step))
                piece = resolver.next_piece(t, t + (target - t) / count if count > 1 else target)
                h = piece.end - t
                if h == 0:
                    self._record(math.inf, t, horizon)
                whole, parts, scatter, bias = self._both_ways(states, piece, h, rate)
                gap = float((pencil.norms(parts - whole) / self._norms).max())
                allowed = _SCHEME * rate * abs(h)
                noise = 8 * EPSILON * pencil.sensitivity + scatter + 2 * drift * abs(h)
                growth = min(max(0.9 * ((allowed + noise) / max(gap, 1e-300)) ** 0.25, 0.2), 4.0)
                # A step whose error does not show says nothing against longer ones.
                is_telling = growth < 4 and gap > noise
                length = abs(h) * growth if is_telling else max(length, 4 * abs(h))
                if not gap <= allowed + noise:
                    continue
                resolver.accept(t, piece)
                states, t, squares = parts, piece.end, squares + scatter**2
                error += min(gap, allowed) + max(gap - allowed, 0) / 15 + piece.error
                error += (_EXPONENTIALS * rate + drift) * abs(h) + bias
                if pencils.asymmetries.any():
                    areas += abs(h) * np.abs(piece.samples).max(axis=0)
                    self._check_asymmetry(areas, weights * abs(horizon))
                self._record(error + math.sqrt(squares) + areas @ pencils.asymmetries, t, horizon)
                self._advanced((before + abs(t)) / self._span)
            yield target, states

    def __iter__(self) -> Iterator[tuple[float, Array]]:
        done = 0.0
        for side in outwards(self._times):
            yield from self._follow(side.tolist(), done)
            done = abs(side[-1])
