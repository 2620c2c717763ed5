"""Threads that meet inside the Chebyshev recurrence."""

import numpy as np
import pytest
import scipy.fft
import scipy.sparse as sp
from numpy.testing import assert_allclose

from fastops import Propagator
from fastops.matrices.polynomials import recurrence

SIZE = 100_000


@pytest.mark.parametrize("cores", [1, 16])
def test_a_team_fits_the_cores_and_finishes_without_those_who_leave(cores, monkeypatch):
    teams, run = [], recurrence.FusedRecurrence._run
    monkeypatch.setattr(recurrence, "usable_cores", lambda: cores)
    monkeypatch.setattr(recurrence, "_FIRST_PAUSE", 1.0)  # Each leaves at its first wait.
    monkeypatch.setattr(
        recurrence.FusedRecurrence, "_run", lambda *a: teams.append(len(a[2]) - 1) or run(*a)
    )
    H = sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(SIZE, SIZE))
    state = np.random.default_rng(0).standard_normal(SIZE) + 0j
    result = Propagator(H, 50, tol=1e-11, method="chebyshev", workers=32) @ state
    energies = 2 - 2 * np.cos(np.pi * np.arange(1, SIZE + 1) / (SIZE + 1))
    expected = scipy.fft.idst(np.exp(-50j * energies) * scipy.fft.dst(state, 1), 1)
    assert_allclose(result, expected, 0, 1e-9)
    assert 0.8 * cores <= max(teams) <= cores
