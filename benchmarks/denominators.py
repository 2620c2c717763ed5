"""`denominator_sum` and `CauchyMatrix` against NumPy with the same exponential sum."""

from collections.abc import Iterator

import numpy as np

from approximants import ExpSum
from fastops import CauchyMatrix, denominator_sum

from .support.harness import forget_best_sums, ms, race, table

_BLOCK = 2048


def numpy_sum(vectors: np.ndarray, energies: np.ndarray, s: ExpSum) -> float:
    """In blocks that stay in cache, which is several times as fast as a whole table."""
    product, buffer = s.weights, np.empty((len(s), min(_BLOCK, energies.shape[1])))
    for vector, levels in zip(vectors, energies, strict=True):
        sums = np.zeros(len(s))
        for start in range(0, len(levels), _BLOCK):
            part = levels[start : start + _BLOCK]
            block = np.multiply(-s.exponents[:, None], part, out=buffer[:, : len(part)])
            sums += np.exp(block, out=block) @ vector[start : start + _BLOCK]
        product = product * sums
    return float(product.sum())


def row(size: int, top: float, tol: float) -> list[object]:
    rng = np.random.default_rng(0)
    vectors, energies = rng.random((2, size)), rng.uniform(0.5, top, (2, size))
    matrix = CauchyMatrix(*energies, tol=tol)

    def cold() -> float:
        forget_best_sums()
        return denominator_sum(vectors, energies, tol=tol)

    first, ours, theirs, product = race(
        cold,
        lambda: denominator_sum(vectors, energies, tol=tol),
        lambda: numpy_sum(vectors, energies, matrix.approximant),
        lambda: matrix @ vectors[1],
        rounds=21,
    )
    gap = abs(cold() / numpy_sum(vectors, energies, matrix.approximant) - 1)
    times = ms(ours), f"{ms(theirs)}, {theirs / ours:.3g}x", ms(first), ms(product)
    return [size, f"0.5 to {top:g}", tol, len(matrix.approximant), *times, f"{gap:.0e}"]


def rows() -> Iterator[list[object]]:
    for size in 100, 10**4, 10**6, 10**7:
        yield row(size, 50, 1e-10)
    yield row(10**6, 1e6, 1e-10)
    yield row(10**6, 50, 1e-13)


def main() -> None:
    header = "N | Energies | tol | Terms | Ours | NumPy | With the best sum | `CauchyMatrix` | Gap"
    table("`denominator_sum` of two indices", header, rows())
