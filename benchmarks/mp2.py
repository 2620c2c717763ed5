"""MP2 for clusters of water, against PySCF and a canonical pair loop."""

from typing import Any

import numpy as np
from pyscf.mp.dfmp2 import DFMP2

from fastops import mp2_energy
from fastops.chemistry import LaplaceMP2

from .support.harness import forget_best_sums, ms, peak, table, timed
from .support.molecules import converged

TOL = 1e-5
SIZES = 1, 5, 10, 15, 20


def pair_loop(factors: np.ndarray, occupied: np.ndarray, virtual: np.ndarray) -> float:
    """The opposite-spin energy on NumPy's BLAS, with the pairs j <= i in large products."""
    energy, sums = 0.0, virtual[:, None] + virtual
    for i, left in enumerate(factors):
        block = factors[: i + 1].reshape(-1, left.shape[1]) @ left.T
        for j, pair in enumerate(block.reshape(i + 1, len(virtual), -1)):
            amplitudes = pair / (occupied[i] + occupied[j] - sums)
            energy += (2 - (i == j)) * np.einsum("ab,ab->", amplitudes, pair)
    return energy


def measure(count: int) -> dict[str, Any]:
    mf = converged(count)
    occupied, virtual = mf.mo_energy[mf.mo_occ > 0], mf.mo_energy[mf.mo_occ == 0]
    times: dict[str, Any] = {}
    times["their integrals"], eris = timed(lambda: DFMP2(mf).ao2mo())
    factors = eris.ovL.reshape(len(occupied), len(virtual), -1)

    def ours(**options: Any) -> Any:
        forget_best_sums()
        return mp2_energy(factors, occupied, virtual, **{"tol": TOL, "same_spin": False} | options)

    def whole(same_spin: bool) -> Any:
        forget_best_sums()
        return LaplaceMP2(mf, tol=TOL, same_spin=same_spin).run()

    times["theirs"], (theirs, _) = timed(lambda: DFMP2(mf).init_amps(eris=eris, with_t2=False))
    times["numpy"], check = timed(lambda: pair_loop(factors, occupied, virtual))
    times["ours"], result = timed(ours)
    times["tight"], _ = timed(lambda: ours(tol=1e-10))
    times["held"], _ = timed(lambda: ours(approximant=result.approximant))
    times["pairs"], _ = timed(lambda: ours(same_spin=True))
    times["sos"], _ = timed(lambda: whole(False))
    times["full"], full = timed(lambda: whole(True))
    assert abs(check - theirs.e_corr_os) < 1e-10 and abs(full.e_corr - theirs) < 1e-9
    error = abs(result.opposite_spin - theirs.e_corr_os)
    return times | {
        "how": "pairs" if result.method == "pairs" else f"{len(result.approximant)} terms",
        "error": f"{error:.0e} / {result.error_bound:.0e}",
        "memory": [
            f"{factors.nbytes / 1e6:.3g} MB",
            f"{peak(ours) / 1e6:.3g} MB",
            f"{peak(lambda: ours(same_spin=True)) / 1e6:.3g} MB",
        ],
    }


def main() -> None:
    runs = {count: measure(count) for count in SIZES}

    def against(ours: float, theirs: float) -> str:
        return f"{ms(theirs)}, {theirs / ours:.3g}x"

    table(
        "The opposite-spin energy from the factors",
        "Waters | Method | Ours | NumPy's pair loop | PySCF's contraction | Error / bound",
        (
            [
                n,
                r["how"],
                ms(r["ours"]),
                *(against(r["ours"], r[k]) for k in ("numpy", "theirs")),
                r["error"],
            ]
            for n, r in runs.items()
        ),
    )
    table(
        "From a converged SCF",
        "Waters | PySCF's `DFMP2` | Its integrals | Our SOS-MP2 | Our full MP2",
        (
            [n, ms(total), ms(r["their integrals"])]
            + [f"{ms(r[k])}, {total / r[k]:.3g}x" for k in ("sos", "full")]
            for n, r in runs.items()
            for total in [r["theirs"] + r["their integrals"]]
        ),
    )
    table(
        "Other requests, and the peak memory beyond the factors",
        "Waters | tol 1e-10 | A held quadrature | Pair loop | Factors | Peak: SOS | Peak: full",
        (
            [n, *(ms(r[k]) for k in ("tight", "held", "pairs")), *r["memory"]]
            for n, r in runs.items()
        ),
    )
    for name in "ours", "pairs", "numpy", "theirs", "sos":
        slope = np.polyfit(np.log(SIZES[1:]), np.log([runs[n][name] for n in SIZES[1:]]), 1)[0]
        print(f"Exponent of the cost from {SIZES[1]} to {SIZES[-1]} waters, {name}: {slope:.2f}")
