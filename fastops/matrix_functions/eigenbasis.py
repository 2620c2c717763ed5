"""The spectral method: a function applied in the eigenbasis, for small or diagonal matrices."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from approximants._core.runtime.checks import EPSILON, Array
from fastops.matrices import costs
from fastops.matrices.eigenpairs import diagonalising_cost, eigenbasis_rounding
from fastops.matrices.forms.hermitian import times_matrix
from fastops.matrices.workspace import Workspace

from .functions import Rotation
from .method import Method, Task
from .schedule import Schedule

_BLOCK = 2**18  # entries of states that one matrix product yields


def _times_conjugate(states: Array, matrix: Array) -> Array:
    """states @ conj(matrix), without a copy of the matrix."""
    if matrix.dtype.kind == "c":
        return (states.conj() @ matrix).conj()
    return times_matrix(states, matrix)


class Eigenbasis(Method):
    """f(inv(M) H) = V f(D) (M V)^H, for the eigenvalues D and the eigenvectors V."""

    name = "diagonalise"

    def __init__(self, workspace: Workspace, task: Task) -> None:
        super().__init__(workspace, task)
        self.goal, pencil = 0.0, self.pencil
        if not pencil.is_diagonal:
            matrices = 2 if isinstance(self.function, Rotation) else 1  # V, and room for M V
            self.nbytes = matrices * 8 * (1 + pencil.is_complex) * pencil.size**2

    def rounding(self, v: Any, u: Any) -> Any:
        pencil, function = self.pencil, self.function
        if isinstance(function, Rotation):  # It damps no eigenvalue's error, so all of them count.
            phase = pencil.stiffness * function.duration
            if pencil.is_diagonal:
                return EPSILON * (2 + phase) * v
            return EPSILON * (6 + math.sqrt(pencil.size) / 2) * (3 * pencil.sensitivity + phase) * v
        if pencil.is_diagonal:
            return 4 * EPSILON * function.reference(v, u)
        # The way into the basis and back adds this, since the vectors are not quite orthogonal.
        round_trip = (10 + math.sqrt(pencil.size)) * EPSILON * v
        return eigenbasis_rounding(pencil) * function.perturbation(v, u) + round_trip

    def _estimate_cost(self) -> float:
        workspace, pencil = self.workspace, self.pencil
        if self.nbytes > workspace.max_bytes:
            return math.inf
        if not isinstance(self.function, Rotation):
            each = costs.eigenbasis_product(self.nbytes)
        elif pencil.is_diagonal:
            each = 0.0
        else:
            each = costs.eigenbasis_time(pencil.size, pencil.is_complex, pencil.mass is not None)
        setup = 0.0 if workspace.eigenpairs else diagonalising_cost(pencil)
        return setup + self.function.steps * self.uses * each

    def prepare(self) -> bool:
        pencil, function = self.pencil, self.function
        values, vectors = self.workspace.diagonalise()
        self._vectors = self._weighed = vectors
        if vectors is not None and pencil.mass is not None:
            self._weighed = pencil.weigh(np.ascontiguousarray(vectors.T)).T
        self._is_change = False  # whether `_factors` holds f - 1
        if isinstance(function, Rotation):
            self.function = function.on((float(values.min()), float(values.max())))
            pencil.check_claim(self.function.interval)
            # The vectors are not quite unitary. Over many short steps, that should not add up.
            changes = np.expm1(-1j * function.t * values)
            self._is_change = vectors is not None and bool(np.abs(changes).max() < 0.5)
            self._factors = changes if self._is_change else function(values)
        else:
            self._factors = function(np.clip(values, *function.interval))
        return True

    def apply(self, states: Array) -> Array:
        if self._vectors is None or self._weighed is None:
            return states * self._factors
        amplitudes = _times_conjugate(states, self._weighed)
        result = times_matrix(amplitudes * self._factors, self._vectors.T)
        return states + result if self._is_change else result

    def apply_transposed(self, states: Array) -> Array:
        if self._vectors is None or self._weighed is None:
            return states * self._factors
        amplitudes = times_matrix(states, self._vectors)
        result = _times_conjugate(amplitudes * self._factors, self._weighed.T)
        return states + result if self._is_change else result

    def trajectory(self, start: Array, schedule: Schedule) -> Iterator[tuple[Array, Method]]:
        """Each time is reached from 0, so neither errors nor misses of the times add up."""
        self.prepare()
        (energies, vectors), count = self.workspace.diagonalise(), _BLOCK // start.size + 1
        amplitudes = start if self._weighed is None else _times_conjugate(start, self._weighed)
        for first in range(0, len(schedule.times), count):
            times = schedule.times[first : first + count]
            block = np.exp(-1j * times[:, None, None] * energies) * amplitudes
            if vectors is not None:
                rows = times_matrix(block.reshape(-1, len(vectors)), vectors.T)
                block = rows.reshape(block.shape)
            for states in block:
                yield states, self
