"""The options that all matrix functions share."""

import math
from typing import Any, NamedTuple

from approximants import UnitaryRational
from approximants._core.runtime.checks import check_choice, check_positive
from approximants._core.runtime.threads import check_workers

from .solvers.choice import UserSolver

METHODS = "auto", "rational", "chebyshev", "diagonalise"
MAX_BYTES = 2**31


class Options(NamedTuple):
    method: str = "auto"
    solver: UserSolver | None = None
    max_bytes: float = MAX_BYTES
    workers: int | None = None
    approximant: Any = None  # a UnitaryRational, or for a real function a Rational


def check_options(
    method: object,
    solver: Any,
    max_bytes: object,
    workers: object,
    approximant: Any = None,
    kind: type = UnitaryRational,
) -> Options:
    method = check_choice("method", method, METHODS)
    if solver is not None and not callable(solver):
        raise TypeError(f"solver must be a function of the shift, not {solver!r:.60}")
    if approximant is not None and not isinstance(approximant, kind):
        source = "unitary_exp" if kind is UnitaryRational else "rational_power or rational_decay"
        raise TypeError(f"approximant must come from {source}, not be {approximant!r:.60}")
    if solver is not None or approximant is not None:
        if method not in ("auto", "rational"):
            raise ValueError(
                f"method={method!r} takes no solver and no approximant; leave them out"
            )
        method = "rational"
    limit = math.inf if max_bytes == math.inf else check_positive("max_bytes", max_bytes)
    return Options(method, solver, limit, check_workers(workers), approximant)
