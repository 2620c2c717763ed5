"""Expected values that owe nothing to the library, and the inputs that tests share."""

import csv
import functools
from pathlib import Path

import mpmath
import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse
import scipy.special

POINT_SETS = {
    "even": lambda n, rng: np.linspace(0, 1, n),
    "random": lambda n, rng: rng.uniform(-1, 1, n),
    "chebyshev": lambda n, rng: np.cos(np.pi * (np.arange(n) + 0.5) / n),
    "geometric": lambda n, rng: np.geomspace(1e-12, 1, n),
    "two clusters": lambda n, rng: 1e-6 * rng.random(n) + 1e3 * (np.arange(n) % 2),
    "many clusters": lambda n, rng: rng.random(n // 40 + 1).repeat(40)[:n] + 1e-9 * rng.random(n),
}


def points(name, n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.permutation(POINT_SETS[name](n, rng))


def _differences(targets, sources):
    return np.asarray(targets, np.longdouble)[:, None] - np.asarray(sources, np.longdouble)


def dense_power(alpha, targets, sources, odd=False):
    d = _differences(targets, sources)
    size = np.where(d == 0, np.inf, np.abs(d)) ** -np.longdouble(alpha)
    return size * np.sign(d) if odd else size


def dense_cauchy(targets, sources):
    d = _differences(targets, sources)
    return 1 / np.where(d == 0, np.inf, d)


def dense_exp_sum(s, targets, sources):
    d = np.abs(_differences(targets, sources)) - s.origin
    return sum(w * np.exp(-t * d) for w, t in zip(s.weights, s.exponents, strict=True))


def _turns(d):
    """pi d, less whole periods."""
    return 4 * np.arctan(np.longdouble(1)) * (d - np.round(d))


def _dirichlet(n):
    return lambda d: np.where(
        d % 1 == 0, 1, np.sin((2 * n + 1) * _turns(d)) / ((2 * n + 1) * np.sin(_turns(d)))
    )


def _matern_one(d):
    r = np.sqrt(2) * np.abs(d.astype(float)) / 0.3
    return np.where(r == 0, 1, r * scipy.special.k1(r))


# The calls of the catalogue, with formulas of their own.
CATALOGUE = {
    ("log",): lambda d: np.log(np.abs(d)),
    ("yukawa", 3): lambda d: np.exp(-3 * np.abs(d)) / np.abs(d),
    ("cot",): lambda d: 1 / np.tan(_turns(d)),
    ("log_sin2",): lambda d: np.log(np.sin(_turns(d)) ** 2),
    ("gaussian", 0.3): lambda d: np.exp(-d * d / np.longdouble(0.3) ** 2),
    ("matern", 1.5, 0.3): lambda d: (
        (1 + 3**0.5 * np.abs(d) / 0.3) * np.exp(-(3**0.5) * np.abs(d) / 0.3)
    ),
    ("matern", 1, 0.3): _matern_one,
    ("bessel_j0", 40): lambda d: scipy.special.j0(40 * d.astype(float)),
    ("dirichlet", 50): _dirichlet(50),
}


def has_singularity(call):
    return call[0] in ("log", "yukawa", "cot", "log_sin2")


def dense_kernel(formula, targets, sources):
    """0 where it is singular."""
    with np.errstate(all="ignore"):
        values = formula(_differences(targets, sources))
    values = values.astype(complex if np.iscomplexobj(values) else float)
    return np.where(np.isfinite(values), values, 0)


def exact_errors(s, f, x, weight=None, digits=40, squared=False):
    """weight(x) (f(x) - s(x)) in mpmath, from the coefficients alone."""
    with mpmath.workdps(digits):
        terms = [
            (+mpmath.mpf(w), +mpmath.mpf(t)) for w, t in zip(s.weights, s.exponents, strict=True)
        ]
        errors = []
        for point in map(mpmath.mpf, x):
            y = point**2 if squared else point - getattr(s, "origin", 0)
            value = mpmath.fsum(w * mpmath.exp(-t * y) for w, t in terms if t * y < 2000)
            value += mpmath.fsum(mpmath.mpf(c) * point**n for n, c in enumerate(s.polynomial))
            errors.append(float((f(point) - value) * (weight(point) if weight else 1)))
    return np.array(errors)


def power_errors(s, alpha, x, relative=False, gamma=0, digits=40):
    gamma = alpha if relative else gamma
    return exact_errors(s, lambda x: x**-alpha, x, lambda x: x**gamma, digits)


def assert_alternates(errors, error, count):
    """By the alternation theorem, `count` peaks of one size and changing sign prove a sum best."""
    assert 0.998 * error < np.abs(errors).max() <= error
    peaks = np.sign(errors[np.abs(errors) > 0.98 * error])
    assert np.count_nonzero(np.diff(peaks)) == count - 1


def ripple_grid(a, b, count):
    """Points that crowd at the ends of [a, b] in log x, as the extrema of a best sum do."""
    return np.clip(a * (b / a) ** ((1 - np.cos(np.linspace(0, np.pi, count))) / 2), a, b)


def published_inverse_errors():
    """Rows (terms, R, error, R* or None) of Hackbusch's tables."""
    with (Path(__file__).parent / "data" / "best_inverse_errors.csv").open() as file:
        rows = list(csv.reader(line for line in file if not line.startswith("#")))[1:]
    return [(int(k), float(r), float(e), float(star) if star else None) for k, r, e, star in rows]


def random_band(size, width, *, is_complex=False, is_periodic=False, seed=0):
    """A sparse Hermitian matrix."""
    rng = np.random.default_rng(seed)
    rows = np.tile(np.arange(size), width + 1)
    columns = rows + np.arange(width + 1).repeat(size)
    values = rng.standard_normal(len(rows)) + (
        1j * rng.standard_normal(len(rows)) if is_complex else 0
    )
    kept = is_periodic | (columns < size)
    half = scipy.sparse.csr_array(
        (values[kept], (rows[kept], columns[kept] % max(size, 1))), (size, size)
    )
    return (half + half.conj().T) / 2


def random_sparse(size, each_row, seed=0):
    rng = np.random.default_rng(seed)
    places = rng.integers(0, max(size, 1), (2, size * each_row))
    half = scipy.sparse.csr_array((rng.standard_normal(size * each_row), places), (size, size))
    return (half + half.T) / 2


def element_mass(size):
    """That of linear elements on an uneven mesh."""
    lengths = 1 + np.random.default_rng(0).random(size + 1)
    matrix = (
        scipy.sparse.diags_array(lengths[1:-1] / 6, offsets=1, shape=(size, size))
        if size > 1
        else 0
    )
    diagonal = scipy.sparse.diags_array((lengths[1:] + lengths[:-1]) / 3)
    return (diagonal + matrix + matrix.T if size > 1 else diagonal).tocsr()


def as_dense(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix)


def dense_propagator(H, t, mass=None):
    """By Taylor's series and squaring, in long double."""
    A = as_dense(H).astype(np.clongdouble)
    if mass is not None:
        inverse = np.linalg.inv(as_dense(mass)).astype(np.clongdouble)
        A = (2 * inverse - inverse @ as_dense(mass) @ inverse) @ A
    A *= -1j * np.longdouble(t)
    squarings = max(int(np.log2(np.abs(A).sum(axis=1).max() + 1e-9)) + 4, 0)
    A /= 2**squarings
    change = np.zeros_like(A)
    for k in range(12, 0, -1):
        change = (A + A @ change) / k
    for _ in range(squarings):
        change = 2 * change + change @ change
    return (np.eye(len(A)) + change).astype(complex)


def diagonalised_states(H, state, times, mass=None):
    M = np.eye(H.shape[0]) if mass is None else as_dense(mass)
    energies, vectors = scipy.linalg.eigh(as_dense(H), M)
    amplitudes = vectors.conj().T @ (M @ state)
    return np.array([(vectors * np.exp(-1j * t * energies)) @ amplitudes for t in times])


def free_particle(size, stiffness):
    """The matrix stiffness * tridiag(-1, 2, -1), and its exact evolution by the sine transform."""
    H = stiffness * scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))
    angles = np.arange(1, size + 1) * 2 * np.arctan(np.longdouble(1)) / (size + 1)
    energies = 4 * np.longdouble(stiffness) * np.sin(angles) ** 2

    def evolved(state, t):
        modes = scipy.fft.dst(np.asarray(state, np.clongdouble), 1)
        return scipy.fft.idst(np.exp(-1j * energies * t) * modes, 1).astype(complex)

    return H, evolved


def laplacian(*shape):
    """The sparse second differences on a grid, with zero boundary values and a unit spacing."""
    lines = [
        scipy.sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
        if n > 1
        else 2 * scipy.sparse.eye_array(n)
        for n in shape
    ]
    return functools.reduce(scipy.sparse.kronsum, lines[::-1]).tocsr()


def laplacian_function(f, values):
    """f(laplacian(*values.shape)) times the values, by sine transforms in long double."""
    quarter = 2 * np.arctan(np.longdouble(1))
    lines = [4 * np.sin(np.arange(1, n + 1) * quarter / (n + 1)) ** 2 for n in values.shape]
    modes = scipy.fft.dstn(values.astype(np.result_type(values, np.longdouble)), 1)
    return scipy.fft.idstn(f(functools.reduce(np.add.outer, lines)) * modes, 1)


def dense_function(f, A, mass=None):
    """f(inv(mass) @ A) @ inv(mass)."""
    values, vectors = scipy.linalg.eigh(
        as_dense(A), np.eye(np.shape(A)[0]) if mass is None else as_dense(mass)
    )
    return (vectors * f(values)) @ vectors.conj().T


def kronecker_sum(factors, masses=None, shift=0):
    """The dense sum, and the product of the masses."""
    masses = masses or [None] * len(factors)
    heavy = [
        np.eye(A.shape[0]) if M is None else as_dense(M)
        for A, M in zip(factors, masses, strict=True)
    ]
    whole = functools.reduce(np.kron, heavy)
    terms = ([*heavy[:i], as_dense(A), *heavy[i + 1 :]] for i, A in enumerate(factors))
    return shift * whole + sum(functools.reduce(np.kron, term) for term in terms), whole


def relative_error(result, expected):
    return float(np.linalg.norm(np.ravel(result - expected)) / np.linalg.norm(np.ravel(expected)))


def power_history(alpha, times, values, whole=0):
    """The integrals of d**(whole - alpha) with a signal that is linear between the times.

    Each step has a Gauss rule on panels that halve towards its end, but the last is exact. All is
    in long double. Returns the integrals, and those of a signal through the absolute values.
    """
    power = np.longdouble(whole) - np.longdouble(alpha)

    def last(h):
        share = h ** (power + 1) / (power + 2)
        return share, share / (power + 1)

    return _history(lambda d: d**power, times, values, last)


def kernel_history(kernel, times, values):
    """The same for a kernel that is bounded, or has a mild singularity."""
    return _history(kernel, times, values, None)


def _history(kernel, times, values, last):
    t, u = np.array(times, np.longdouble), np.asarray(values) * np.longdouble(1)
    nodes, weights = (np.array(p, np.longdouble) for p in np.polynomial.legendre.leggauss(20))
    exact, sizes = [0 * u[0]], [0 * abs(u[0])]
    for n in range(1, len(t)):
        shares = np.zeros((2, n + 1), np.clongdouble)
        for i in range(n):
            h, gap = t[i + 1] - t[i], t[n] - t[i + 1]
            if last and not gap:
                shares[:, i : i + 2] += last(h)
                continue
            depth = int(np.log2(1 + h / gap)) + 1 if gap else 200
            ends = np.append(np.longdouble(0.5) ** np.arange(depth + 1), 0)[:, None]
            s, w = (
                (ends[:-1] + ends[1:] - np.diff(ends, axis=0) * nodes) / 2,
                -np.diff(ends, axis=0),
            )
            parts = kernel(gap + h * s) * w * weights * h / 2
            for row, part in zip(shares, (parts, abs(parts)), strict=True):
                row[i : i + 2] += (part * s).sum(), (part * (1 - s)).sum()
        exact.append(np.tensordot(shares[0], u[: n + 1], 1))
        sizes.append(np.tensordot(shares[1].real, abs(u[: n + 1]), 1))
    return np.array(exact), np.array(sizes)
