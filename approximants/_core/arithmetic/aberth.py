"""Aberth's iteration, which finds all the roots of a polynomial at once."""

from collections.abc import Callable

import numpy as np

from approximants._core.runtime.checks import Array, Floats

_MAX_SWEEPS = 300


def aberth(
    newton: Callable[[Array, Array], Array],
    start: Array,
    tolerance: Callable[[Array], Floats],
    complete: Callable[[Array], Array] = np.copy,
) -> tuple[Array, bool]:
    """The roots of p near `start`, and whether all have converged.

    ``newton(z, roots)`` is p(z) / p'(z), and may use the current roots. A root z stops moving once
    its step is within ``tolerance(z)``. Where a symmetry gives some roots from the others, `start`
    holds only those others, and `complete` appends the rest.
    """
    roots, moving = complete(start), np.arange(len(start))
    for _ in range(_MAX_SWEEPS):
        steps = newton(roots[moving], roots)
        gaps = roots[moving, None] - roots
        gaps[np.arange(len(moving)), moving] = np.inf
        steps /= 1 - steps * (1 / gaps).sum(axis=1)
        roots[moving] -= steps
        roots = complete(roots[: len(start)])
        if not len(moving := moving[np.abs(steps) > tolerance(roots[moving])]):
            break
    return roots[: len(start)], not len(moving) and bool(np.isfinite(roots).all())
