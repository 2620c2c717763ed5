"""Propagation in the eigenbasis, for small matrices and for diagonal ones."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from approximants._core.runtime.checks import Array, Floats
from fastops.matrices import costs
from fastops.matrices.eigenpairs import MAX_DIAGONALISED, diagonalise, diagonalising_cost
from fastops.matrices.forms.hermitian import Explicit, times_matrix
from fastops.matrices.forms.pencil import Pencil
from fastops.matrices.options import Options

from .method import Method, Step
from .schedule import Schedule

_MAX_UNASKED = 2000  # rows of a matrix-free operator that may be read into a dense matrix
_BLOCK = 2**18  # entries of states that one matrix product yields


def is_on_request(pencil: Pencil, options: Options) -> bool:
    """Whether "auto" must not diagonalise it. An operator may be matrix-free to save memory."""
    is_free = not isinstance(pencil.matrix, Explicit)
    return options.method == "auto" and is_free and pencil.size > _MAX_UNASKED


def dense_remedy(pencil: Pencil, options: Options) -> str:
    """The end of a refusal that diagonalising on request would avoid."""
    is_possible = is_on_request(pencil, options) and pencil.size <= MAX_DIAGONALISED
    return "; or pass method='diagonalise', which makes the operator dense" * is_possible


class Eigenbasis(Method):
    name = "diagonalise"

    def __init__(self, pencil: Pencil) -> None:
        super().__init__(pencil, pencil.interval)
        self.is_diagonal = pencil.is_diagonal
        matrices = 0 if self.is_diagonal else 2
        self.nbytes = matrices * 8 * (1 + pencil.is_complex) * pencil.size**2

    def roundings(self, duration: float, steps: int) -> float:
        if self.is_diagonal:
            return 2 + self.pencil.stiffness * duration
        spread = 6 + math.sqrt(self.pencil.size) / 2
        return spread * (3 * self.pencil.sensitivity + self.pencil.stiffness * duration)

    def rounding(self, schedule: Schedule) -> float:
        return super().rounding(schedule._replace(slip=0.0))

    def cost(self, schedule: Schedule, tol: float, states: int) -> float:
        pencil, size = self.pencil, self.pencil.size
        if self.is_diagonal:
            return 0.0
        each = costs.eigenbasis_time(size, pencil.is_complex, pencil.mass is not None)
        return diagonalising_cost(pencil) + len(schedule.times) * states * each

    @functools.cached_property
    def _basis(self) -> tuple[Floats, Array | None, Array | None]:
        """The energies, and the matrices that take rows into the eigenbasis and out of it."""
        pencil = self.pencil
        energies, vectors = diagonalise(pencil)
        self.window = float(energies.min()), float(energies.max())
        pencil.check_claim(self.window)
        if vectors is None:
            return energies, None, None
        back = np.ascontiguousarray(vectors.T)
        return energies, pencil.weigh(back).conj().T, back

    def step(self, dt: float, tol: float, uses: int) -> Step:
        energies, into, back = self._basis
        phases, changes = np.exp(-1j * dt * energies), np.expm1(-1j * dt * energies)
        # The vectors are not quite unitary. Over many short steps, that should not add up.
        is_short = np.abs(changes).max() < 0.5

        def apply(states: Array, transposed: bool) -> Array:
            if into is None or back is None:
                return states * phases
            first, second = (back.T, into.T) if transposed else (into, back)
            amplitudes = times_matrix(states, first)
            if is_short:
                return states + times_matrix(amplitudes * changes, second)
            return times_matrix(amplitudes * phases, second)

        return Step(apply, 0.0, nbytes=self.nbytes)

    def trajectory(
        self, start: Array, schedule: Schedule, tol: float
    ) -> Iterator[tuple[Array, Step]]:
        """Each time is reached from 0, so errors do not add up."""
        energies, into, back = self._basis
        step, count = self.step(0.0, tol, 0), _BLOCK // start.size + 1
        amplitudes = start if into is None else times_matrix(start, into)
        for first in range(0, len(schedule.times), count):
            times = schedule.times[first : first + count]
            block = np.exp(-1j * times[:, None, None] * energies) * amplitudes
            if back is not None:
                block = times_matrix(block.reshape(-1, len(back)), back).reshape(block.shape)
            for states in block:
                yield states, step
