"""The AAA-Lawson method (Nakatsukasa and Trefethen, 2020), in real and symmetric arithmetic.

A barycentric form with support points y is unitary if its numerator is the conjugate of its
denominator d(x). The linearised error is then the imaginary part of exp(i omega x / 2) d(x), a real
combination of sin(omega (x - y) / 2) / (x - y) and of the same with the cosine. The sines alone
interpolate at the support points. Mirrored points share their weights, up to sign.
"""

import numpy as np

from approximants._core.runtime.checks import AccuracyError, Floats
from approximants.rational.correction import zeros_between

from .ripple_theory import starting_nodes

MAX_LAWSON_DEGREE = 256
_SAMPLES_A_RIPPLE = 16
_ITERATIONS = 100


def _basis(x: Floats, support: Floats, omega: float) -> tuple[Floats, Floats]:
    """The columns for the imaginary part and for the real one, with the sines first."""
    gaps = np.stack([x[:, None] - support, x[:, None] + support])
    gaps[gaps == 0] = 1e-100  # Only ratios count, so this gives the limit at a support point.
    right, left = np.exp(0.5j * omega * gaps) / gaps
    if support[0] > 0:  # Without a support point at 0, the denominator has the other parity.
        left = -left
    columns = np.hstack([right + left, 1j * (right - left)[:, support > 0]])
    return columns.imag, columns.real


def _least_vector(matrix: Floats) -> Floats:
    return np.linalg.svd(np.linalg.qr(matrix, mode="r"))[2][-1]


def _phase_errors(basis: tuple[Floats, Floats], weights: Floats) -> Floats:
    count = len(weights)
    return np.arctan((basis[0][:, :count] @ weights) / (basis[1][:, :count] @ weights))


def _greedy_support(x: Floats, degree: int, omega: float) -> Floats:
    """AAA: move the worst test point into the support, with its mirror image."""
    support, errors = np.zeros(1 - degree % 2), np.sin(omega * x / 2)
    while 2 * len(support) - (1 - degree % 2) < degree + 1:
        worst = np.argmax(np.abs(errors))
        support, x = np.append(support, x[worst]), np.delete(x, worst)
        basis = _basis(x, support, omega)
        errors = _phase_errors(basis, _least_vector(basis[0][:, : len(support)]))
    return support


def lawson_failure(degree: int, omega: float) -> AccuracyError:
    return AccuracyError(
        f"AAA-Lawson did not level the error for omega={omega:g} at degree {degree}, as happens "
        "for errors below 1e-12 or above 0.1; use method='interpolation'"
    )


def lawson_nodes(degree: int, omega: float) -> Floats:
    """The positive points at which the AAA-Lawson approximant interpolates, which determine it."""
    ripples = np.concatenate([[0], starting_nodes(degree, omega), [1]])
    places = np.arange(1, (degree + 1) * _SAMPLES_A_RIPPLE + 1) / _SAMPLES_A_RIPPLE
    x = np.interp(places, np.arange(degree + 2), ripples)
    support = _greedy_support(x, degree, omega)
    basis = _basis(x, support, omega)
    # Dividing by the size of the denominator makes the linearised error the true one.
    emphasis, sizes = np.ones(len(x)), np.linalg.norm(basis[1], axis=1)
    least, best = np.inf, None
    for _ in range(_ITERATIONS):
        weights = _least_vector(basis[0] * (np.sqrt(emphasis) / sizes)[:, None])
        errors = _phase_errors(basis, weights)
        changes = np.flatnonzero(np.diff(errors > 0))
        if len(changes) == degree and np.abs(errors).max() < least:
            least, best = np.abs(errors).max(), (weights, np.append(changes, changes[-1] + 1))
        emphasis *= np.abs(errors)
        emphasis = np.maximum(emphasis / emphasis.max(), 1e-12)
        sizes = np.hypot(basis[0] @ weights, basis[1] @ weights)
    if best is None:
        raise lawson_failure(degree, omega)
    weights, brackets = best
    return zeros_between(lambda x: _phase_errors(_basis(x, support, omega), weights), x[brackets])
