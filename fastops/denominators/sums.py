"""The sum over all indices, for arrays in this process."""

from collections.abc import Callable
from typing import Any

import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import check_finite, check_numbers, check_points

from .plan import Denominators

OVERFLOW = "the sum overflows float64; rescale the vectors"
Convert = Callable[[str, Any], Any]  # from a name and an argument to an array


def check_indices(
    vectors: list[Any], energies: list[Any], as_vector: Convert, as_energies: Convert
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The vectors and the energies, each under the name that errors give it."""
    named_vectors, named_energies = {}, {}
    for i, (vector, levels) in enumerate(zip(vectors, energies, strict=True)):
        v = named_vectors[f"vectors[{i}]"] = as_vector(f"vectors[{i}]", vector)
        e = named_energies[f"energies[{i}]"] = as_energies(f"energies[{i}]", levels)
        if v.shape != e.shape:
            raise ValueError(
                f"vectors[{i}] must have the shape {e.shape} of energies[{i}], not {v.shape}"
            )
    return named_vectors, named_energies


def empty_sum(vectors: dict[str, Any]) -> complex:
    return 0j if any(v.dtype.kind == "c" for v in vectors.values()) else 0.0


def local_sum(
    vectors: list[Any], energies: list[Any], tol: float, given: ExpSum | None, workers: int | None
) -> complex:
    values, levels = check_indices(
        vectors, energies, check_numbers, lambda name, e: check_points(name, e, scan=False)
    )
    if is_filled := all(map(len, values.values())):
        plan = Denominators(levels, tol, given, workers)
        pairs = enumerate(zip(levels.values(), values.values(), strict=True))
        with np.errstate(all="ignore"):
            result = plan.contract(plan.factor(index, *pair, workers) for index, pair in pairs)
        if np.isfinite(result):  # A bad entry would have spoilt it.
            return result
    for name, vector in (values | levels).items():
        check_finite(name, vector)
    if is_filled:
        raise ValueError(OVERFLOW)
    return empty_sum(values)
