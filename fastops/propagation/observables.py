"""What `evolve` records of a state."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from approximants._core.runtime.checks import Array, check_finite, check_numbers
from fastops.matrices.forms.checks import check_matrix
from fastops.matrices.forms.matrix_free import MatrixFree

Measure = Callable[[Array], Array]  # from states as rows to a number for each


def _is_matrix(thing: object) -> bool:
    return isinstance(thing, LinearOperator) or scipy.sparse.issparse(thing)


def _is_numbers(entry: object) -> bool:
    return np.isscalar(entry) or (isinstance(entry, list | tuple) and all(map(np.isscalar, entry)))


def _function(name: str, function: Callable[[Array], Any]) -> Measure:
    def measure(states: Array) -> Array:
        values = check_numbers(f"the value of {name}", [function(row.copy()) for row in states])
        if values.shape != (len(states),):
            raise ValueError(f"{name} must return one number, not shape {values.shape[1:]}")
        return values

    return measure


def _measure(name: str, observable: Any, size: int) -> Measure:
    if scipy.sparse.issparse(observable) and observable.ndim == 1:
        observable = observable.toarray()
    if not _is_matrix(observable):
        if callable(observable):
            return _function(name, observable)
        observable = check_numbers(name, observable)
        check_finite(name, observable)
    if observable.shape not in ((size,), (size, size)):
        raise ValueError(
            f"{name} must be a function, a matrix of shape {(size, size)} or its diagonal, not of "
            f"shape {observable.shape}"
        )
    if isinstance(observable, np.ndarray) and observable.ndim == 1:
        return lambda states: np.einsum("ij,j->i", states.real**2 + states.imag**2, observable)
    matrix = check_matrix(name, observable)
    if isinstance(matrix, MatrixFree):
        matrix.probe()

    def expectation(states: Array) -> Array:
        values = np.einsum("ij,ij->i", states.conj(), matrix.product(states))
        return values.real if matrix.is_rounded else values

    return expectation


def check_observables(observables: Any, size: int) -> Measure:
    """A list gives a row for each observable. A nested list of numbers is one matrix."""
    if isinstance(observables, dict):
        raise TypeError(
            "observables must be one observable or a list; pass list(observables.values())"
        )
    is_list = isinstance(observables, list | tuple) and not (
        observables and all(map(_is_numbers, observables))
    )
    if isinstance(observables, np.ndarray) and observables.ndim == 3:
        is_list = True
    if not is_list:
        return _measure("observables", observables, size)
    measures = [_measure(f"observables[{i}]", entry, size) for i, entry in enumerate(observables)]
    return lambda states: np.array([m(states) for m in measures]).reshape(
        len(measures), len(states)
    )
