"""The checked arguments of `fit_laplace`."""

from collections.abc import Callable
from typing import Any, NamedTuple

from approximants._core.runtime.checks import Floats

MAX_TERMS, MAX_DIGITS = 120, 200
NormChoice = str | Callable[[Floats, Floats], float]


class LaplaceRequest(NamedTuple):
    f: Callable[[Any], Any] | None
    transform: Callable[[Any], Any] | None
    taylor: list[Any] | None
    tol: float | None
    terms: int  # 0 if `tol` is given
    corner: complex | None
    digits: int | None
    norm: NormChoice
    max_weight: float
    progress: bool
