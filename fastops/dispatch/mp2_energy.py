"""`mp2_energy`, on local arrays or on Dask's."""

from typing import Any

import numpy as np

from approximants import ExpSum
from approximants._core.runtime.checks import check_positive, is_chunked
from fastops.chemistry.factors import Factors
from fastops.chemistry.mp2.planner import MP2Planner
from fastops.chemistry.mp2.result import MP2Energy
from fastops.chemistry.orbitals import check_orbitals


def _name_factors(factors: Any, spins: int) -> dict[str, Any]:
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

    For an unrestricted reference, `factors`, `occupied` and `virtual` are pairs (alpha, beta).

    Parameters
    ----------
    factors : array_like, shape (o, v, naux)
        Real B with ``(ia|jb) = sum(B[i, a] * B[j, b])``, in canonical orbitals. A memory map or an
        HDF5 dataset is read in blocks. A Dask array stays on its workers.
    occupied, virtual : array_like, shapes (o,) and (v,)
        The orbital energies, in any order.
    tol : float, optional
        The error is at most ``tol * abs(energy)``.
    same_spin : bool, optional
        False skips the same-spin energy, whose cost is quintic. That leaves SOS-MP2.
    method : {"auto", "laplace", "pairs"}, optional
        How to find the opposite-spin energy. "laplace" uses a sum for 1/x, and costs
        ``o * v * naux**2``. "pairs" loops over pairs of occupied orbitals, and costs
        ``(o * v)**2 * naux``. "auto" takes the cheaper. The same-spin energy always takes the
        pair loop. For a restricted reference, that loop gives the opposite-spin energy for free.
    approximant : ExpSum, optional
        A quadrature to hold fixed, from `fastops.chemistry.laplace_quadrature`. It must cover the
        denominators and meet `tol`. It is applied as it is, so the energy is smooth in the input.
    max_memory : float, optional
        The working memory in MB, not counting factors that are in memory already.
    workers : int, optional
        The number of threads. The result does not depend on it.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    fastops.chemistry.MP2Energy
        The energy as ``total``, with its spin parts, its scaled forms and its ``error_bound``.

    Raises
    ------
    ValueError
        If a virtual orbital does not lie above every occupied one.
    AccuracyError
        If `tol` is below the rounding floor, which grows with naux. For ten water molecules it is
        2.4e-13 by the pair loop, and 7e-11 by the Laplace method.

    Examples
    --------
    >>> from fastops import mp2_energy
    >>> mp2_energy([[[0.3, 0.4]]], [-0.5], [0.5]).total  # -(0.3**2 + 0.4**2)**2 / 2
    -0.03125
    """
    gaps = check_orbitals(occupied, virtual)
    planner = MP2Planner(gaps, tol, same_spin, method, approximant, workers, progress)
    memory = 1e6 * min(check_positive("max_memory", max_memory), 1e12)
    named = _name_factors(factors, len(gaps))
    spins = [(*pair, spin, planner.workers) for pair, spin in zip(named.items(), gaps, strict=True)]
    if not any(map(is_chunked, named.values())):
        return planner.run([Factors(*spin) for spin in spins], memory)
    from fastops.distributed.mp2 import ChunkedFactors, ChunkedGram, ChunkedPairs

    planner.gram, planner.pairs = ChunkedGram, ChunkedPairs
    return planner.run([ChunkedFactors(*spin) for spin in spins], memory)
