"""The cost model that picks MP2's method and its bins. Costs are in floating-point operations."""

from fastops.chemistry.factors import Factors

PLANNING_COST = 3e8  # of finding the sum for 1/x and the bins: a few milliseconds
MIX_COST = 2.0  # of mixing one product of a bin into one Gram matrix, in rows of that product
BIN_OVERHEAD = 4  # of starting and storing one product of a bin, in such mixings
THREADING_COST = 2e7  # A cheaper pair loop is not split up for threads.


def pair_cost(left: Factors, right: Factors) -> float:
    """Of the loop over pairs. For one spin, symmetry halves it."""
    return (1.0 if left is right else 2.0) * left.gaps.size * right.gaps.size * left.length


def least_laplace_cost(spins: list[Factors]) -> float:
    """Each row enters at least two products."""
    return PLANNING_COST + 2 * sum(spin.gaps.size * spin.length**2 for spin in spins)


def binned_cost(rank: int, rows: int, bins: int, terms: int) -> float:
    """Of the Gram matrices, in rows of a product. Without bins it is terms * rows."""
    return rank * (rows + MIX_COST * (terms + BIN_OVERHEAD) * bins)
