"""The one check that a matrix is Hermitian enough, for what is asked of it.

No size of the skew part is small in itself. It is small if it moves the result by less than `tol`.
Each operator works out that effect, has it checked here, and counts it in its error bound.
"""

from collections.abc import Iterable

from approximants._core.runtime.checks import MAX_TOL, AccuracyError, round_up

from .forms.hermitian import Explicit, Hermitian


def _evidence(matrix: Hermitian) -> tuple[str, str]:
    """What shows that it is not Hermitian, and the remedy if it was meant to be."""
    name, given = matrix.name, matrix.given
    if not isinstance(given, Explicit):
        return (
            f"its products show a skew part of up to {given.skew:.2g}",
            "make it linear and compute in float64",
        )
    entries = given.compressed()
    gaps = abs(entries - entries.conj().T).tocoo()
    i, j = (int(index[gaps.data.argmax()]) for index in gaps.coords)
    mirror = "not real" if i == j else f"{name}[{j}, {i}] is {entries[j, i]}"
    return (
        f"{name}[{i}, {j}] is {entries[i, j]} and {mirror}",
        "pass the mean of the matrix and its conjugate transpose",
    )


def check_asymmetry(
    effects: Iterable[tuple[Hermitian, float]],
    tol: float = MAX_TOL,
    share: float = 0.6,
    growth: float = 1.0,
) -> None:
    """Each matrix comes with the error that its asymmetry can cause. `share` is the part of
    `tol` that those errors may take together.

    They may turn out `growth` times as large, which the advice allows for. Without a `tol`, the
    check only stops what is hopeless, before its Hermitian part gives a misleading refusal.
    """
    counted = [(matrix, effect) for matrix, effect in effects if matrix.asymmetry]
    total = sum(effect for _, effect in counted)
    if total <= share * tol:
        return
    matrix = max(counted, key=lambda pair: pair[1])[0]
    evidence, remedy = _evidence(matrix)
    if (least := round_up(2.5 * growth * total / share)) <= MAX_TOL:
        evidence += f", which can move the result by {total:.2g}, too much for tol={tol:g}"
        remedy += f", or raise tol: the least is {least:g}"
    raise AccuracyError(
        f"{matrix.name} must be Hermitian, but {evidence}; if only rounding has left it not "
        f"quite Hermitian, {remedy}; for the exponential of any other matrix, use expm_multiply"
    )
