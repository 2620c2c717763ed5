"""`denominator_sum`: its arguments, and the choice between the local and the chunked sum."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from approximants import ExpSum
from approximants._core.runtime.checks import is_chunked
from fastops.denominators.plan import check_options
from fastops.denominators.sums import local_sum

MAX_INDICES = 10_000


def _check_list(name: str, values: Any) -> list[Any]:
    try:
        count = len(values)
    except TypeError:
        raise TypeError(
            f"{name} must be a list with an array for each index, not {values!r:.60}"
        ) from None
    if not 1 <= count <= MAX_INDICES:
        raise ValueError(f"{name} must list from 1 to {MAX_INDICES} arrays, not {count}")
    if any(np.isscalar(entry) for entry in values):
        raise ValueError(f"{name} must list an array for each index; for one index, pass [{name}]")
    return list(values)


def denominator_sum(
    vectors: Collection[ArrayLike],
    energies: Collection[ArrayLike],
    *,
    tol: float = 1e-10,
    approximant: ExpSum | None = None,
    workers: int | None = None,
) -> Any:
    """A sum over energy denominators, one index at a time.

    It is the sum of ``v1[i] * v2[j] * ... / (e1[i] + e2[j] + ...)`` over all indices.
    An exponential sum for 1/x separates the indices. The time is thus in proportion to the sum of
    the vectors' lengths, not to their product.

    Parameters
    ----------
    vectors : list of array_like
        The vectors v1, v2, ..., one for each index. They may be complex, and are not conjugated.
        Any of the vectors and energies may be Dask arrays.
    energies : list of array_like
        The energies e1, e2, ..., real and as long as their vectors. They may have either sign,
        but all denominators must have the same one.
    tol : float, optional
        The error is at most ``tol`` times the sum of the terms' absolute values.
    approximant : ExpSum, optional
        A ready sum for 1/x, whose interval holds the absolute values of all denominators. Its
        error is measured anew.
    workers : int, optional
        The number of threads, as for `KernelSum`. The result does not depend on it.

    Returns
    -------
    float or complex
        The sum. It is complex if any vector is.

    Raises
    ------
    ValueError
        If the denominators reach or cross zero, or differ by more than a factor of 1e16.
    AccuracyError
        If ``tol`` is below the rounding floor: 3.7e-14 for one index, and 1e-14 more for each
        other.

    See Also
    --------
    CauchyMatrix : The matrix of the denominators of two indices.

    References
    ----------
    W. Hackbusch, "Computation of best L-infinity exponential sums for 1/x by Remez' algorithm",
    Computing and Visualization in Science 20 (2019), 1-11, section 2.3.

    Examples
    --------
    >>> from fastops import denominator_sum
    >>> round(denominator_sum([[1, 1], [6]], [[3, 4], [-1]]), 8)  # 6 / 2 + 6 / 3
    5.0
    """
    vectors, energies = _check_list("vectors", vectors), _check_list("energies", energies)
    if len(vectors) != len(energies):
        raise ValueError(
            f"vectors and energies must each list an array for every index, not {len(vectors)} "
            f"and {len(energies)} arrays"
        )
    options = check_options(tol, approximant, workers)
    if any(map(is_chunked, vectors + energies)):
        from fastops.distributed.denominators import chunked_sum

        return chunked_sum(vectors, energies, *options)
    return local_sum(vectors, energies, *options)
