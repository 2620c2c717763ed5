"""The choice between the Laplace sum and the pair loop, and the bound on the error."""

import math

from approximants import AccuracyError, ExpSum
from approximants._core.runtime.checks import (
    EPSILON,
    Floats,
    check_choice,
    check_flag,
    check_tol,
    round_up,
)
from approximants._core.runtime.threads import check_workers
from fastops._shared.reciprocal import check_positive_sum, measure_reciprocal
from fastops.chemistry.factors import Factors, TooLittleMemoryError
from fastops.chemistry.gram.bins import Binning
from fastops.chemistry.gram.matrices import GramMatrices
from fastops.chemistry.orbitals import denominator_range
from fastops.chemistry.progress import work_counter

from .costs import least_laplace_cost, pair_cost
from .laplace import LaplaceSum, choose_approximation
from .pairs import PairLoop, chain_length
from .result import EnergyPart, MP2Energy

LEAST_TOL = 2e-14
_MOST_TERMS = 1000


class MP2Planner:
    """It checks the options before the factors exist, since those take long to make."""

    gram, pairs = GramMatrices, PairLoop  # Chunked factors need their own subclasses.

    def __init__(
        self,
        gaps: list[Floats],
        tol: float,
        same_spin: bool,
        method: str,
        approximant: ExpSum | None,
        workers: int | None,
        progress: bool,
    ) -> None:
        self.gaps, self.interval = gaps, denominator_range(gaps)
        self.tol = check_tol(tol)
        self.same_spin = check_flag("same_spin", same_spin)
        self.method = check_choice("method", method, ("auto", "laplace", "pairs"))
        self.workers, self.progress = check_workers(workers), check_flag("progress", progress)
        if self.tol < LEAST_TOL:
            raise AccuracyError(
                f"tol={self.tol:g} is below the rounding floor of float64 for MP2; that is 3e-14 "
                "to 3e-13 for small molecules, and 1e-10 works for all but the largest"
            )
        self.given = None if approximant is None else check_positive_sum(approximant)
        self.given_error = 0.0
        if self.given is None:
            return
        if self.method == "pairs":
            raise ValueError("method='pairs' uses no approximant; leave one of the two out")
        if len(self.given) > _MOST_TERMS:
            raise ValueError(
                f"approximant has {len(self.given)} terms, and the limit is {_MOST_TERMS}; take "
                "one from laplace_quadrature"
            )
        self.method = "laplace"
        if gaps and all(spin.size for spin in gaps):  # Only opposite spins meet in the sum.
            alpha, beta = gaps[0], gaps[-1]
            interval = float(alpha.min() + beta.min()), float(alpha.max() + beta.max())
            self.given_error = measure_reciprocal(self.given, interval, self.tol, LEAST_TOL)

    @property
    def may_use_laplace(self) -> bool:
        """In full restricted MP2, the pair loop gives the opposite-spin energy for free."""
        is_free = self.method == "auto" and self.same_spin and len(self.gaps) == 1
        return self.method != "pairs" and not is_free and all(spin.size for spin in self.gaps)

    def run(self, spins: list[Factors], memory: float) -> MP2Energy:
        """`memory` is in bytes."""
        if len({spin.length for spin in spins if spin.gaps.size}) > 1:
            raise ValueError(
                "the factors of both spins must be in one fitting basis, but they have "
                f"{spins[0].length} and {spins[1].length} fitting functions"
            )
        laplace = self._plan_laplace(spins, memory)
        result, needed = self._evaluate(spins, laplace, memory)
        if any(needed) and laplace is not None and self.method == "auto":  # Pairs round less.
            result, needed = self._evaluate(spins, None, memory)
        if any(needed):
            raise self._refusal(*needed, max(spin.length for spin in spins), result.method)
        return result

    def _refusal(self, by_sum: float, by_pairs: float, length: int, method: str) -> AccuracyError:
        # A looser tol lets the pair loop take longer chains of additions, which round more.
        works, chain = round_up(by_sum + by_pairs), chain_length(length, self.tol)
        while works < by_sum + by_pairs * (chain_length(length, works) / chain) ** 2:
            works = round_up(1.1 * works)
        remedies = [f"a tol that works is {works:g}"] * (works <= 0.1)
        if method == "laplace":
            remedies.append(
                "try method='pairs'" + " without approximant" * (self.given is not None)
            )
        return AccuracyError(
            f"tol={self.tol:g} is below what rounding lets us promise for these factors; "
            + (", or ".join(remedies) or "their integrals cancel to rounding")
        )

    def _plan_laplace(self, spins: list[Factors], memory: float) -> LaplaceSum | None:
        """The plan for the opposite-spin energy, unless the pair loop is to find it."""
        if not self.may_use_laplace or self.interval is None or any(s.is_empty for s in spins):
            return None
        if self.given is not None:
            return LaplaceSum(spins, self.given, self.given_error, Binning(), memory, self.gram)
        cost = math.inf if self.method == "laplace" else pair_cost(spins[0], spins[-1])
        if cost < least_laplace_cost(spins):
            return None
        share = 0.98 if self.tol >= 1e-8 else 0.5  # The rest is for rounding.
        goal = share * self.tol / (1 + 2 * self.tol)
        try:
            approximation = choose_approximation(spins, self.interval, goal, memory)
            laplace = LaplaceSum(spins, *approximation, memory, self.gram)
        except TooLittleMemoryError:
            if self.method == "laplace":
                raise
            return None
        return laplace if laplace.cost < cost else None

    def _evaluate(
        self, spins: list[Factors], laplace: LaplaceSum | None, memory: float
    ) -> tuple[MP2Energy, tuple[float, float]]:
        """The result; and if it misses `tol`, the tolerances that the sum and the pairs need."""
        present = [spin for spin in spins if not spin.is_empty]
        like = [self.pairs(spin, spin, self.tol, memory) for spin in present if self.same_spin]
        unlike = None
        if laplace is None and len(present) == len(spins):
            is_shared = len(spins) == 1 and like
            unlike = like.pop() if is_shared else self.pairs(spins[0], spins[-1], self.tol, memory)
        cost = sum(plan.cost for plan in (laplace, unlike, *like) if plan is not None)
        opposite, same, truncation = EnergyPart(), [], 0.0
        with work_counter(self.progress, "MP2", cost) as advance:
            if laplace is not None:
                opposite, truncation = laplace.run(self.workers, advance)
            if unlike is not None:
                opposite, exchange = unlike.run(self.workers, advance)
                same += [exchange] * self.same_spin
            same += [loop.run(self.workers, advance)[1] for loop in like]
        same *= 2 // len(spins)  # One restricted set of orbitals serves both spins.
        size, rounding = map(math.fsum, zip(opposite, *same, strict=True))
        result = MP2Energy(
            opposite_spin=0.0 - opposite.size,
            same_spin=0.0 - math.fsum(part.size for part in same) if self.same_spin else None,
            error_bound=truncation + rounding,
            method="pairs" if laplace is None else "laplace",
            approximant=self.given if laplace is None else laplace.approximant,
            interval=self.interval,
            tol=self.tol,
        )
        # Integrals that cancel to nothing have no relative accuracy.
        size = max(size - result.error_bound, EPSILON * sum(s.magnitude() for s in spins) ** 2)
        if result.error_bound <= self.tol * size:
            return result, (0.0, 0.0)
        by_sum, margin = 0.0 if laplace is None else opposite.rounding, 1.01
        by_pairs = max(rounding - by_sum, 0.0)
        if self.given is None and laplace is not None:  # Our own sum takes its share of any tol.
            truncation, margin = 0.0, 3 if rounding < 3e-9 * size else 60
        return result, (margin * (by_sum + truncation) / size, margin * by_pairs / size)
