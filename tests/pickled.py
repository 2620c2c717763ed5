"""An object of every sort that users pickle, and what can be seen of it through its public names.

`python tests/pickled.py FOLDER` saves each beside what was seen, with whichever release is
imported. A folder that has been made must never be made anew.
"""

import functools
import pickle
import sys
from pathlib import Path

import mpmath
import numpy as np
import scipy.sparse
from kinds import MAKERS, make
from scipy.sparse.linalg import LinearOperator

import approximants as ap
import fastops as fo
from fastops import kernels

POINTS = np.sin(np.arange(40.0)) * 0.45
WAVES = ap.ExpSum([1 + 1j, 0.5], [2 - 30j, 1])
KERNELS = {
    "cauchy": (),
    "power": (0.5,),
    "log": (),
    "gaussian": (0.2,),
    "matern": (1.5, 0.3),
    "bessel_j0": (9,),
    "dirichlet": (4, 2.0),
    "cot": (2.0,),
    "log_sin2": (2.0,),
}


def band(size, side=-1.0, middle=2.5):
    return scipy.sparse.diags_array([side, middle, side], offsets=[-1, 0, 1], shape=(size, size))


def history(kernel, value, steps=20, **options):
    result = fo.History(kernel, 4, **options)
    for t in np.linspace(0, 1, steps) ** 2:
        result.step(t, value * np.cos(t))
    return result


def energy(**options):
    factors = np.sin(np.arange(60.0) ** 2).reshape(3, 4, 5)
    return fo.mp2_energy(factors, [-3, -1, -0.5], [0.2, 1, 2, 7], **options)


def report():
    reports = []
    fo.evolve(band(9), np.ones(9), [0, 1, 2], report=reports.append)
    return reports[0]


def refusals():
    found = []
    for call in (
        lambda: fo.MatrixPower(band(9), -0.5, tol=1e-18),
        lambda: fo.Propagator(np.triu(np.ones((4, 4))), 1),
        lambda: fo.LowRank([np.ones((1000, 1))] * 6).full(),
        lambda: energy(max_memory=1e-9),
    ):
        try:
            call()
        except ValueError as error:
            found.append(error)
    return found


def public_names():
    """A job that is saved for later names its function, as in a `functools.partial`."""
    modules = ap, fo, kernels, fo.chemistry
    found = {(m.__name__, name): getattr(m, name) for m in modules for name in m.__all__}
    return {path: thing for path, thing in found.items() if callable(thing)}


def kernel_sum(name):
    return fo.KernelSum(getattr(kernels, name)(*KERNELS[name]), POINTS)


OBJECTS = {
    **{f"result_{kind}": functools.partial(make, kind) for kind in MAKERS},
    **{f"kernel_sum_{name}": functools.partial(kernel_sum, name) for name in KERNELS},
    "precise": lambda: make("power").precise,
    "partial_fractions": lambda: ap.unitary_exp(5, tol=1e-6).partial_fractions(),
    "report": report,
    "kernel": lambda: kernels.matern(2.5, 3),
    "kernel_sum_exp_sum": lambda: fo.KernelSum(WAVES, POINTS, [0, 2], tol=1e-12, workers=1),
    "kernel_sum_function": lambda: fo.KernelSum(np.sinc, POINTS),
    "adjoint": lambda: fo.KernelSum(WAVES, POINTS, [0, 2]).H,
    "transpose": lambda: fo.Toeplitz([1, 2j, 3], [1, 5]).T,
    "hankel": lambda: fo.Hankel(POINTS.astype(np.float32), planning="measure"),
    "cauchy_matrix": lambda: fo.CauchyMatrix(POINTS + 1, [1, 20]),
    "propagator": lambda: fo.Propagator(band(9), 0.7),
    "propagator_mass": lambda: fo.Propagator(band(9), 2, mass=band(9, 1.0, 4.0), method="rational"),
    "matrix_power": lambda: fo.MatrixPower(band(9), -0.5, method="rational"),
    "matrix_decay": lambda: fo.MatrixDecay(band(9).toarray(), 2),
    "kronecker": lambda: fo.KroneckerInverse([band(3), band(4)], power=0.5, shift=1),
    "kronecker_masses": lambda: fo.KroneckerInverse([band(3)] * 2, masses=[band(3, 1.0, 4.0)] * 2),
    "potential": lambda: fo.FreeSpacePotential((3, 4, 2), 0.5, screening=1),
    "low_rank": lambda: fo.LowRank([POINTS[:6].reshape(3, 2), POINTS[:8].reshape(4, 2)], [2, 1j]),
    "history_power": lambda: history(kernels.power(0.5), 1.0),
    "history_new": lambda: history(kernels.power(0.3), 1.0, steps=0),
    "history_exp_sum": lambda: history(WAVES, np.array([1, 2j]), shape=2, dtype=complex),
    "history_function": lambda: history(lambda d: np.exp(-d) * np.cos(9 * d), np.eye(2)),
    "mp2_pairs": lambda: energy(method="pairs"),
    "mp2_laplace": lambda: energy(method="laplace", same_spin=False),
}


def _is_plain(value):
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, str | int | float | complex | np.ndarray)


def observe(thing):
    """It steps a `History` on, as a restart would."""
    if isinstance(thing, LinearOperator):
        return {"entries": thing @ np.eye(thing.shape[1]), "dtype": str(thing.dtype)}
    seen = {name: getattr(thing, name) for name in dir(thing) if not name.startswith("_")}
    seen = {name: value for name, value in seen.items() if _is_plain(value)}
    if isinstance(thing, fo.History):
        seen["steps"] = np.array([thing.step(t, np.full(thing.shape, t)) for t in (1.1, 1.5, 4)])
    elif isinstance(thing, fo.LowRank):
        seen["entries"] = thing.full()
    elif callable(thing):
        seen["values"] = np.array(thing(np.array([2.0, 3.5])), complex)
    if precise := thing if hasattr(thing, "digits") else getattr(thing, "precise", None):
        numbers = *precise.weights, *precise.exponents
        seen["digits in full"] = " ".join(mpmath.nstr(x, 60) for x in numbers)
    return seen


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name, build in OBJECTS.items():
        thing = build()
        with (folder / f"{name}.pickle").open("wb") as file:
            pickle.dump(thing, file)
            pickle.dump(observe(thing), file)
    for build in refusals, public_names:
        (folder / f"{build.__name__}.pickle").write_bytes(pickle.dumps(build()))
