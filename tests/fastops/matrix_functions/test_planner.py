"""One planner and one interface of methods serve every function."""

import math

import numpy as np
import pytest
import scipy.sparse
from numpy.linalg import norm
from reference import laplacian, laplacian_function

from approximants import AccuracyError
from fastops.matrices.forms.checks import check_hermitian
from fastops.matrices.forms.pencil import Pencil
from fastops.matrices.options import Options
from fastops.matrices.workspace import Workspace
from fastops.matrix_functions.functions import Decay, Power, Rotation
from fastops.matrix_functions.method import Task
from fastops.matrix_functions.planner import Planner

SIZE, INTERVAL = 200, (0.99, 5.01)
CASES = {
    "rotation": (Rotation(3, INTERVAL), lambda x: np.exp(-3j * (x + 1))),
    "power": (Power(-0.5, INTERVAL), lambda x: (x + 1) ** -0.5),
    "decay": (Decay(3, INTERVAL), lambda x: np.exp(-3 * (x + 1))),
}


def workspace(method):
    matrix = check_hermitian("A", laplacian(SIZE) + scipy.sparse.eye_array(SIZE))
    return Workspace(Pencil(matrix), Options(method))


@pytest.mark.parametrize("method", ["rational", "chebyshev", "diagonalise"])
@pytest.mark.parametrize("name", CASES)
def test_every_method_applies_every_function(name, method):
    function, exact = CASES[name]
    chosen = Planner(workspace(method), Task(lambda: function, 1e-8, 1, 4e-9)).prepare()
    state = np.random.default_rng(0).standard_normal(SIZE)
    result = function.scale * chosen.apply(state[None])[0]
    assert chosen.name == method and chosen.is_accurate() and 0 <= chosen.cost < math.inf
    assert norm(result - laplacian_function(exact, state)) <= 1e-8 * norm(state)


@pytest.mark.parametrize("name", CASES)
def test_rounding_is_refused_only_against_a_finite_tol(name):
    task = Task(lambda: CASES[name][0], 1e-17, 1, 1e-18)
    planner = Planner(workspace("chebyshev"), task)
    with pytest.raises(AccuracyError, match="is below the rounding"):
        planner.choose()
    for tol in planner.least_tol, math.inf:
        assert Planner(workspace("chebyshev"), task._replace(tol=tol)).choose().floor() > 1e-17


def test_two_tasks_share_the_eigenpairs():
    shared, task = workspace("diagonalise"), Task(lambda: CASES["decay"][0], 1e-8, 1, 4e-9)
    first = Planner(shared, task).prepare()
    pairs = shared.eigenpairs
    assert Planner(shared, task).prepare().cost < first.cost / 10 and shared.eigenpairs is pairs
