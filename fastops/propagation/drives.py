"""A time-dependent Hamiltonian, H0 + f1(t) H1 + ...: its functions, and its weighted sums."""

import functools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from approximants._core.compiler.machine import read_only
from approximants._core.runtime.checks import Array, Floats, check_numbers
from fastops.matrices.forms.checks import check_hermitian
from fastops.matrices.forms.hermitian import Dense, Explicit, Hermitian, Sparse, compress
from fastops.matrices.forms.matrix_free import WeightedSum
from fastops.matrices.forms.pencil import Mass, Pencil, reach

from .pulses import CELLS, DriveSurvey, Surveyor


def _is_function(thing: object) -> bool:
    return callable(thing) and not isinstance(thing, LinearOperator)


def _is_matrix(thing: object) -> bool:
    return len(getattr(thing, "shape", ())) == 2


def _is_pair(entry: object) -> bool:
    parts = entry if isinstance(entry, list | tuple) else ()
    return len(parts) == 2 and any(_is_function(part) or _is_matrix(part) for part in parts)


def is_driven(H: object) -> bool:
    """Whether this is a list of terms, and not a matrix that is written as a list of rows."""
    entries = H if isinstance(H, list | tuple) else ()
    if _is_function(H) or any(map(_is_function, entries)):
        raise TypeError(
            "a time-dependent H must be a list [H0, (H1, f1), ...], with each function of t in a "
            "pair with its matrix"
        )
    return any(_is_pair(entry) or _is_matrix(entry) for entry in entries)


class Drive:
    """A real function of time. It has to take a float, and gets arrays if it takes those too."""

    def __init__(self, name: str, function: Callable[[Any], Any]) -> None:
        self.name, self._function = name, function

    def _checked(self, times: Floats, results: Any) -> Floats:
        name = self.name
        values = check_numbers(f"the values of {name}", results)
        if values.ndim != 1:
            raise ValueError(f"{name} must return one number, not shape {values.shape[1:]}")
        if values.dtype.kind == "f" and np.isfinite(values).all():
            return values
        for bad in np.flatnonzero(~np.isfinite(values) | (values.imag != 0))[:1]:
            remedy = "define it from 0 up to the times that you ask for"
            if np.isfinite(values[bad]):
                remedy = "write f A + conj(f) A^H as Re(f) (A + A^H) + Im(f) i (A - A^H)"
            raise ValueError(
                f"{name} must be real and finite, but at t={times[bad]:g} it is {values[bad]}; "
                f"{remedy}"
            )
        return values.real

    def one_by_one(self, times: Floats) -> Floats:
        results = list(map(self._function, times.tolist()))
        if not set(map(type, results)) <= {float, int, np.float64}:
            results = [np.squeeze(r) if getattr(r, "ndim", 0) else r for r in results]
        return self._checked(times, results)

    def _are_whole(self, times: Floats, values: Array) -> bool:
        """Integers may be floats that `numpy.vectorize` has cut short, so some are taken again."""
        chosen = np.diff(values, prepend=values[:1]) != 0
        chosen[::8] = True
        return np.array_equal(values[chosen], self.one_by_one(times[chosen]))

    def _at_once(self, times: Floats) -> Floats | None:
        """None unless that works."""
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self._function(times.copy()))
            is_shaped = values.shape == times.shape
            if is_shaped and (values.dtype.kind in "bfc" or self._are_whole(times, values)):
                return self._checked(times, values)
        except Exception:  # It was not written for arrays. A real fault shows on the floats too.
            pass
        return None

    def survey(self, times: Floats, height: float, area: float) -> DriveSurvey:
        """From 0 to the last of these times. The arguments are those of `Surveyor`."""
        even = (np.arange(CELLS) + 0.5) * (times[-1] / CELLS)
        began = time.thread_time()
        values = self.one_by_one(even)
        between = time.thread_time()
        again = None if isinstance(self._function, np.vectorize) else self._at_once(even)
        seconds = between - began, time.thread_time() - between
        takes_arrays = again is not None and bool(
            np.abs(again - values).max() <= 1e-12 * np.abs(values).max()
        )

        def sample(times: Floats) -> Floats:
            values = self._at_once(times) if takes_arrays else None
            return self.one_by_one(times) if values is None else values

        surveyor = Surveyor(sample, takes_arrays, times, height, area)
        return surveyor.run(values, seconds[takes_arrays])


class Drives:
    def __init__(self, terms: Any) -> None:
        self.parts: list[Hermitian] = []
        self.functions: dict[int, Drive] = {}  # by the index of their term
        for i, term in enumerate(terms):
            matrix, function = term if _is_pair(term) else (term, None)
            if _is_pair(term) and not _is_function(function):
                raise TypeError(
                    f"H[{i}] must be a matrix or a pair (matrix, function of t), in that order; "
                    "for samples, pass a spline through them"
                )
            self.parts.append(check_hermitian(f"H[{i}]", matrix))
            if function is not None:
                self.functions[i] = Drive(f"the function of H[{i}]", function)
            if self.parts[i].size != self.parts[0].size:
                raise ValueError(
                    f"H[{i}] must have the {self.parts[0].size} rows of H[0], "
                    f"not {self.parts[i].size}"
                )
        self.size = self.parts[0].size

    def sample(self, times: Floats) -> Floats:
        """The weight of each term, with a row for each time."""
        weights = np.ones((len(times), len(self.parts)))
        for i, drive in self.functions.items():
            weights[:, i] = drive.one_by_one(times)
        return weights

    @functools.cached_property
    def stack(self) -> Array:
        return np.array([part.dense() for part in self.parts])

    @functools.cached_property
    def _union(self) -> tuple[Any, Any]:
        """All the places that hold an entry, and the matrix from the weights to those entries."""
        rows = [part.rows for part in self.parts if isinstance(part, Sparse)]
        keys = [
            np.repeat(np.arange(self.size) * self.size, np.diff(r.starts)) + r.columns for r in rows
        ]
        places, slots = np.unique(np.concatenate(keys), return_inverse=True)
        owners = np.repeat(np.arange(len(rows)), [len(key) for key in keys])
        values = np.concatenate([r.values for r in rows])
        starts = np.searchsorted(places, np.arange(self.size + 1) * self.size)
        return (
            compress(starts, places % self.size, values[:0]),
            scipy.sparse.csr_array((values, (slots, owners)), (len(places), len(rows))),
        )

    def combine(self, weights: Floats) -> Hermitian:
        if all(isinstance(part, Sparse) for part in self.parts):
            pattern, spread = self._union
            return Sparse(pattern._replace(values=read_only(spread @ weights)))
        if all(isinstance(part, Explicit) for part in self.parts):
            return Dense(np.tensordot(weights, self.stack, 1))
        return WeightedSum(self.parts, weights.tolist())


class DrivenPencil:
    """The pencil at any weights. By Weyl's inequality, the terms' bounds add up."""

    def __init__(self, drives: Drives, mass: Mass | None) -> None:
        self.drives, self._mass = drives, mass
        self.terms = [Pencil(part, mass) for part in drives.parts]
        for term in self.terms:
            term.tighten(1000 * max(term.cost, 1e-5))
        self._bounds = np.array([term.bounds for term in self.terms])
        self.norms = np.array([reach(term.bounds) for term in self.terms])
        self.asymmetries = np.array([term.asymmetry for term in self.terms])

    def at(self, weights: Floats) -> Pencil:
        lower, upper = np.sort(weights[:, None] * self._bounds, axis=1).sum(axis=0).tolist()
        slack = math.ulp(float(np.abs(weights) @ self.norms)) * (lower < upper)
        return Pencil(
            self.drives.combine(weights), self._mass, known=(lower - slack, upper + slack)
        )
