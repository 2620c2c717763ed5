"""`fit_laplace`, and its continued fraction against the same steps in plain mpmath."""

from collections.abc import Iterator

import mpmath
import numpy as np

from approximants import fit_laplace
from approximants._core.arithmetic.precision import precision
from approximants.laplace import fraction

from .support.harness import ms, race, table


def hockey(x: mpmath.mpf) -> mpmath.mpf:
    return max(1 - x, 0)


def transform(z: mpmath.mpc) -> mpmath.mpc:
    return (mpmath.exp(-z) + z - 1) / z**2


def in_mpmath(points: list[mpmath.mpc], values: list[mpmath.mpc]) -> list[mpmath.mpc]:
    """The exponents: the fraction, then Aberth's iteration from the starts that ours takes."""
    values = list(values)
    for n, z in enumerate(points):
        pairs = zip(points[n + 1 :], values[n + 1 :], strict=True)
        values[n + 1 :] = [(values[n] / a - 1) / (point - z) for point, a in pairs]
    top, bottom = np.array([0], object), np.array([1], object)
    for z, a in zip(points[::-1], values[::-1], strict=True):
        top, bottom = bottom * a, np.polyadd(bottom, np.append(top, 0) - np.append(0, top) * z)
    bottom = [(c / bottom[-1]).real for c in np.trim_zeros(bottom, "f")]
    sizes = np.sort(np.abs(np.array(bottom[1:]) / bottom[:-1]).astype(float))
    roots = -sizes * np.exp(1j * (0.1 + 0.3 * (-1) ** np.arange(len(sizes))))

    def newton(z: mpmath.mpc) -> mpmath.mpc:
        value, slope = mpmath.polyval(bottom[::-1], z, derivative=True, asc=True)
        return value / slope

    moving = np.arange(len(roots))
    while len(moving):
        steps = np.array([complex(newton(mpmath.mpc(z))) for z in roots[moving]])
        gaps = roots[moving, None] - roots
        gaps[np.arange(len(moving)), moving] = np.inf
        roots[moving] -= steps / (1 - steps * (1 / gaps).sum(axis=1))
        moving = moving[np.abs(steps) > 1e-12 * np.abs(roots[moving])]
    upper = [mpmath.mpc(z) for z in roots if z.imag > -1e-9]
    for _ in range(3):
        upper = [z - newton(z) for z in upper]
    return [-z for z in upper]


def fixed_row(terms: int, corner: complex, matched: int) -> list[object]:
    """The bare comparison interpolates at 2 * terms points, so both sides solve one problem."""
    options = {"terms": terms, "corner": corner, "taylor": [1, -1, *[0] * (matched - 2)]}
    with precision(100), mpmath.workdps(100):
        points = [mpmath.mpc(corner) * t for t in mpmath.linspace(-1, 1, 2 * terms)]
        values = [transform(z) for z in points]
        balls = [fraction.balls(part).tolist() for part in (points, values)]

        def bare() -> fraction.BallSum:
            top, bottom, _ = fraction.continued_fraction(*balls, [], 0)
            return fraction.partial_fractions(top, bottom)

        ours, theirs = race(bare, lambda: in_mpmath(points, values), rounds=3)
        sizes = bare().floats()[1], np.array(in_mpmath(points, values), complex)
        assert np.allclose(*(np.sort(np.abs(part)) for part in sizes), rtol=1e-13)
    (whole,) = race(lambda: fit_laplace(hockey, transform=transform, **options), rounds=5)
    return [terms, ms(whole), ms(ours), f"{ms(theirs)}, {theirs / ours:.0f}x"]


def search_rows() -> Iterator[list[object]]:
    stick = {"f": hockey, "transform": transform, "norm": "L1"}
    for name, options in {
        "exp(-x^2), tol 1e-10": {"f": lambda x: mpmath.exp(-(x**2)), "tol": 1e-10},
        "exp(-x^2), 32 digits": {"f": lambda x: mpmath.exp(-(x**2)), "terms": 24, "digits": 32},
        "Lognormal, sigma 1": {"f": lambda x: mpmath.npdf(mpmath.log(x)) / x, "terms": 30},
        "Hockey stick, L1": stick | {"terms": 30},
        "The same": stick | {"terms": 60},
    }.items():
        s = fit_laplace(**options)
        (seconds,) = race(lambda options=options: fit_laplace(**options), rounds=1)
        yield [name, len(s), f"{(s.precise or s).error:.1e}", ms(seconds)]


def main() -> None:
    table(
        "The hockey stick at a given corner",
        "Terms | The whole call | Fraction and poles | The same in mpmath",
        (fixed_row(*case) for case in [(30, 78j, 4), (60, 160j, 6)]),
    )
    table("With the search", "Function | Terms | Error | Time", search_rows())
