"""`mp2_energy`: the choice between the two methods, and the result."""

import math
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from approximants import AccuracyError, ExpSum, best_inverse
from approximants._core.runtime.checks import (
    EPSILON,
    Floats,
    check_choice,
    check_flag,
    check_positive,
    check_tol,
    is_chunked,
    round_up,
)
from approximants._core.runtime.immutable import Immutable
from approximants._core.runtime.progress import progress_bar
from approximants._core.runtime.threads import check_workers
from fastops._shared.reciprocal import Interval, check_positive_sum, measure_reciprocal
from fastops.chemistry.bins import Binning
from fastops.chemistry.factors import Factors, TooLittleMemoryError
from fastops.chemistry.orbitals import check_orbitals, denominator_range

from .laplace import PLANNING_COST, GramSum
from .pairs import Energy, PairLoop, chain_length, pair_cost

SOS_SCALE = 1.3  # Jung, Lochan, Dutoi and Head-Gordon (2004)
SCS_SCALES = 6 / 5, 1 / 3  # Grimme (2003)
LEAST_TOL = 2e-14
_MOST_TERMS = 1000


class MP2Energy(Immutable):
    """The parts of an MP2 correlation energy. `mp2_energy` describes them."""

    __module__ = "fastops.chemistry"

    opposite_spin: float
    same_spin: float | None
    error_bound: float
    method: str
    _approximant: ExpSum | None
    _interval: Interval | None
    _tol: float

    @property
    def total(self) -> float | None:
        return None if self.same_spin is None else self.opposite_spin + self.same_spin

    @property
    def sos(self) -> float:
        return SOS_SCALE * self.opposite_spin

    @property
    def scs(self) -> float | None:
        if self.same_spin is None:
            return None
        return SCS_SCALES[0] * self.opposite_spin + SCS_SCALES[1] * self.same_spin

    @property
    def approximant(self) -> ExpSum | None:
        if self._approximant is not None or self._interval is None:
            return self._approximant
        return best_inverse(self._interval, tol=self._tol / 2, relative=True)

    def __repr__(self) -> str:
        same = "" if self.same_spin is None else f", same spin {self.same_spin:.12g}"
        return (
            f"<MP2Energy by {self.method}: opposite spin {self.opposite_spin:.12g}{same}, "
            f"error at most {round_up(self.error_bound):g}>"
        )


class Request:
    """All that can be checked before the factors exist, since those take long to make."""

    gram, pairs = GramSum, PairLoop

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

    def run(self, spins: list[Factors], memory: float) -> MP2Energy:
        """`memory` is in bytes."""
        if len({spin.length for spin in spins if spin.gaps.size}) > 1:
            raise ValueError(
                "the factors of both spins must be in one fitting basis, but they have "
                f"{spins[0].length} and {spins[1].length} fitting functions"
            )
        gram = self._plan_gram(spins, memory)
        result, least = self._evaluate(spins, gram, memory)
        if any(least) and gram is not None and self.method == "auto":  # Pairs round less.
            result, least = self._evaluate(spins, None, memory)
        if any(least):
            raise self._refusal(*least, max(spin.length for spin in spins), result.method)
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

    def _plan_gram(self, spins: list[Factors], memory: float) -> GramSum | None:
        """The plan for the opposite-spin energy, unless the pair loop is to find it."""
        if self.method == "pairs" or self.interval is None or any(s.is_empty for s in spins):
            return None
        if self.given is not None:
            return self.gram(spins, self.given, self.given_error, Binning(), memory)
        cost = math.inf if self.method == "laplace" else pair_cost(spins[0], spins[-1])
        is_free = self.method == "auto" and self.same_spin and len(spins) == 1
        lowest = PLANNING_COST + 2 * sum(s.gaps.size * s.length**2 for s in spins)
        if is_free or cost < lowest:
            return None
        share = 0.98 if self.tol >= 1e-8 else 0.5  # The rest is for rounding.
        try:
            gram = self.gram.within(
                spins, self.interval, share * self.tol / (1 + 2 * self.tol), memory
            )
        except TooLittleMemoryError:
            if self.method == "laplace":
                raise
            return None
        return gram if gram.cost < cost else None

    def _evaluate(
        self, spins: list[Factors], gram: GramSum | None, memory: float
    ) -> tuple[MP2Energy, tuple[float, float]]:
        """The result; and if it misses `tol`, the tolerance that each method takes up."""
        present = [spin for spin in spins if not spin.is_empty]
        like = [self.pairs(spin, spin, self.tol, memory) for spin in present if self.same_spin]
        unlike = None
        if gram is None and len(present) == len(spins):
            is_shared = len(spins) == 1 and like
            unlike = like.pop() if is_shared else self.pairs(spins[0], spins[-1], self.tol, memory)
        plans = [plan for plan in (gram, unlike, *like) if plan is not None]
        opposite, same, truncation = Energy(), [], 0.0
        with progress_bar(self.progress, "MP2") as show:
            advance = _counter(show, sum(plan.cost for plan in plans))
            if gram is not None:
                opposite, truncation = gram.run(self.workers, advance)
            if unlike is not None:
                opposite, exchange = unlike.run(self.workers, advance)
                same += [exchange] * self.same_spin
            same += [loop.run(self.workers, advance)[1] for loop in like]
        parts = [opposite, *same * (2 // len(spins))]
        size, rounding = map(math.fsum, zip(*parts, strict=True))
        result = MP2Energy()._describe(
            opposite_spin=0.0 - opposite.size,
            same_spin=0.0 - math.fsum(p.size for p in parts[1:]) if self.same_spin else None,
            error_bound=truncation + rounding,
            method="pairs" if gram is None else "laplace",
            _approximant=self.given if gram is None else gram.approximant,
            _interval=self.interval,
            _tol=self.tol,
        )
        # Integrals that cancel to nothing have no relative accuracy.
        size = max(size - result.error_bound, EPSILON * sum(s.magnitude() for s in spins) ** 2)
        if result.error_bound <= self.tol * size:
            return result, (0.0, 0.0)
        by_sum, margin = 0.0 if gram is None else opposite.error, 1.01
        by_pairs = max(rounding - by_sum, 0.0)
        if self.given is None and gram is not None:  # Our own sum will take its share of any tol.
            truncation, margin = 0.0, 3 if rounding < 3e-9 * size else 60
        return result, (margin * (by_sum + truncation) / size, margin * by_pairs / size)


def _counter(show: Callable[[float], object], total: float) -> Callable[[float], object]:
    """A function by which any thread reports some work done."""
    lock, done = threading.Lock(), 0.0

    def advance(work: float) -> None:
        nonlocal done
        with lock:
            done += work
            show(done / total)

    return advance


def _split_factors(factors: Any, spins: int) -> dict[str, Any]:
    if spins == 1:
        return {"factors": factors}
    is_stack = (isinstance(factors, np.ndarray) or is_chunked(factors)) and factors.ndim == 4
    if not (is_stack or isinstance(factors, list | tuple)) or len(factors) != 2:
        raise ValueError(
            "factors must be a pair (alpha, beta) of arrays or datasets, since occupied and "
            "virtual are pairs"
        )
    return {f"factors[{spin}]": factors[spin] for spin in (0, 1)}


def mp2_energy(
    factors: Any,
    occupied: Any,
    virtual: Any,
    *,
    tol: float = 1e-6,
    same_spin: bool = True,
    method: str = "auto",
    approximant: ExpSum | None = None,
    max_memory: float = 4000,
    workers: int | None = None,
    progress: bool = False,
) -> MP2Energy:
    """The MP2 correlation energy from density-fitting or Cholesky factors.

    Parameters
    ----------
    factors : array_like, shape (o, v, naux)
        Real B with ``(ia|jb) = sum(B[i, a] * B[j, b])``, in canonical orbitals. A memory map or an
        HDF5 dataset is read in blocks. A Dask array stays on its workers.
    occupied, virtual : array_like, shapes (o,) and (v,)
        The orbital energies, in any order. For an unrestricted reference, these and `factors` are
        pairs (alpha, beta).
    tol : float, optional
        The error is at most `tol` times the size of the energy, whose terms are all negative.
    same_spin : bool, optional
        False skips the same-spin energy, whose cost is quintic. That leaves SOS-MP2.
    method : {"auto", "laplace", "pairs"}, optional
        How to find the opposite-spin energy: by a sum for 1/x at a cost of ``o * v * naux**2``, by
        the loop over pairs at ``(o * v)**2 * naux``, or by the cheaper of them. The same-spin
        energy always takes that loop, which for a restricted reference gives the other for free.
    approximant : ExpSum, optional
        A quadrature to hold fixed, from `chemistry.laplace_quadrature`. It must cover the
        denominators and meet `tol`. It is applied as it is, so the energy is smooth in the input.
    max_memory : float, optional
        The working memory in MB, not counting factors that are in memory already.
    workers : int, optional
        The number of threads. The result does not depend on it.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    MP2Energy
        With these attributes. Those that need the same-spin energy are None without it.

        opposite_spin, same_spin, total : float
        sos, scs : float
            ``1.3 * opposite_spin``, and ``1.2 * opposite_spin + same_spin / 3``.
        error_bound : float
            In the energy's units, for both parts together and with rounding at its worst.
        method : {"laplace", "pairs"}
            Which of them gave the opposite-spin energy.
        approximant : ExpSum or None
            The sum that ran, or after the pair loop one that would meet `tol`.

    Raises
    ------
    ValueError
        If a gap is not positive.
    AccuracyError
        If `tol` is below the rounding floor, which grows with naux. For ten water molecules it is
        2.4e-13 by the pair loop, and 7e-11 by the Laplace method.

    Examples
    --------
    >>> mp2_energy([[[0.3, 0.4]]], [-0.5], [0.5]).total  # -(0.3**2 + 0.4**2)**2 / 2
    -0.03125
    """
    gaps = check_orbitals(occupied, virtual)
    request = Request(gaps, tol, same_spin, method, approximant, workers, progress)
    memory = 1e6 * min(check_positive("max_memory", max_memory), 1e12)
    named = _split_factors(factors, len(gaps)).items()
    kind: Any = Factors
    if any(is_chunked(part) for _, part in named):
        from fastops.distributed.mp2 import ChunkedFactors, ChunkedGram, ChunkedPairs

        kind, request.gram, request.pairs = ChunkedFactors, ChunkedGram, ChunkedPairs
    spins = [kind(*pair, spin, request.workers) for pair, spin in zip(named, gaps, strict=True)]
    return request.run(spins, memory)
