"""The cost model of all matrices, solvers and matrix functions.

A cost is a rough time in seconds, for one state unless it says otherwise. Costs only choose between
methods. They do not depend on the machine or on the number of threads, so neither do the results.
`size` is the number of rows, and `product` is the cost of a product with the matrix.
"""

import math

# Threads and vector lanes.
LONGEST_CALL = 0.05  # of compiled code; Ctrl-C gets through between two calls
WORTH_THREADS = 2e-4  # the least work for which threads are woken
LEAST_BLOCK = 2.5e-6  # the least work of a thread in one step of the Chebyshev recurrence
FULL_LANES = 2.5  # a banded solve with a state in every lane, over that with one state

# Planning.
NEGLIGIBLE = 1e-3  # Work below this is not worth a set-up that would speed it up.
DIAGONALISE_AT_ONCE = 2e-3  # To diagonalise for less costs no more than to bound the spectrum.
BESSEL_SERIES, COSINE_SERIES = 3e-5, 2e-4  # to find Chebyshev coefficients in these two ways
UNITARY_APPROXIMANT = 1e-7  # times the square of its degree
REAL_APPROXIMANT = 6e-4  # times its degree
INVERSE_LANCZOS_STEP = 6e-5  # besides its solve
# Planning, counted in products. Seeking an order of the rows takes 30, and may lead nowhere.
RECURRENCE_SETUP = 3
WORTH_SLICING = 12
WORTH_INVERTING = 60  # to bracket the least eigenvalue
WORTH_FRACTIONS = 100
WORTH_ORDERING = 200  # for Cayley factors of a matrix whose band is wide


def sparse_product(size: int, entries: int, is_complex: bool) -> float:
    return 3e-6 + 1.2e-9 * (1 + is_complex) * entries + 2e-9 * size


def dense_product(size: int) -> float:
    return 8e-6 + 6e-10 * size**2


def operator_product(size: int) -> float:
    return 2e-5 + 1.5e-8 * size


def lanczos_step(size: int, product: float) -> float:
    return 3e-5 + 6e-9 * size + 2 * product


def diagonal_solve(size: int) -> float:
    return 2e-9 * size


def banded_lu(size: int, bandwidth: int, slots: int) -> tuple[float, float]:
    """Of a factorisation with this many numbers in a row, and of a solve."""
    factor = 5e-6 + size * slots * (3e-9 + 1.5e-10 * bandwidth)
    return factor, 1e-7 + size * (2e-9 + 2.5e-9 * bandwidth)


def dense_lu(size: int) -> tuple[float, float]:
    return 1e-4 + 2e-8 * size**2 + 6e-11 * size**3, 2e-5 + 2e-9 * size**2


def supplied_lu(product: float) -> tuple[float, float]:
    return 200 * product, 10 * product


def sparse_lu(size: int, envelope: float) -> tuple[float, float]:
    """Of a factorisation, and the number of its entries.

    Dissection cuts a graph along separators that are about as long as its narrowest band is wide.
    The constants are those of grids in two and three dimensions.
    """
    width = 1 + 1.5 * envelope / size
    fill = min(2 * (size + envelope), 4 * size * math.log2(width) + 24 * width**2)
    cost = 1e-4 + 1e-6 * size + 3e-8 * fill + min(1.5e-8 * width, 1e-9 * size) * width**2
    return cost, fill + size


def sparse_solve(size: int, entries: float) -> float:
    return 1e-5 + 4e-9 * entries + 3e-8 * size


def residual(size: int, product: float) -> float:
    """In double-double."""
    return 3e-5 + 1.5e-8 * size + 3 * product


def plain_term(size: int, product: float) -> float:
    """Of the Chebyshev recurrence in NumPy."""
    return product + 1e-5 + 8e-9 * size


def fused_term(size: int, entries: int, is_complex: bool) -> float:
    work = 2e-10 * (1 + is_complex) * (entries + size)
    return 4e-8 + min(work, work / 2 + LEAST_BLOCK)


def chebyshev_step(size: int, states: int, terms: float) -> float:
    """`terms` is the cost of all terms for one state."""
    return 4e-5 + states * (1e-5 + 4e-9 * size + terms)


def _dense_weight(is_complex: bool, has_mass: bool) -> float:
    return (1 + 2 * is_complex) * (1.5 if has_mass else 1)


def eigenpairs(size: int, is_complex: bool, has_mass: bool) -> float:
    return 5e-5 + _dense_weight(is_complex, has_mass) * size**2 * (7e-8 + 8e-11 * size)


def eigenbasis_product(nbytes: int) -> float:
    """A lone state goes into the basis and back at the speed of the memory."""
    return 1e-5 + 1.5e-10 * nbytes


def eigenbasis_time(size: int, is_complex: bool, has_mass: bool) -> float:
    """Of one time of a trajectory. Many times share one matrix product."""
    return size * (4e-8 + 1.5e-10 * _dense_weight(is_complex, has_mass) * size)


def cayley_overhead(runs: int, steps: int) -> float:
    return 1e-3 + 2e-4 * runs + 5e-5 * steps


def power_stage(product: float, is_plain: bool) -> float:
    """Of one whole power, by a plain product or by one in double-double."""
    return 1e-5 + product * (1 if is_plain else 4)
