"""
The binding energy of a water dimer
===================================

How strongly do two water molecules bind, and how many Laplace points does it take to say?

The binding energy is a small difference of large ones. One quadrature serves the dimer and both
molecules here, so their errors largely cancel. Each molecule keeps the basis functions of its
partner: the counterpoise correction.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from pyscf import gto, scf

from approximants import best_inverse
from fastops.chemistry import LaplaceMP2, laplace_quadrature

KCAL = 627.5095  # per mole, in a hartree
BOND, ANGLE, DISTANCE = 0.958, np.radians(104.5), 2.91  # in ångström


def at(angle, turn=0.0):
    """A hydrogen, at an angle to the hydrogen bond and turned about it."""
    return BOND * np.array(
        [np.cos(angle), np.sin(angle) * np.cos(turn), np.sin(angle) * np.sin(turn)]
    )


def molecule(*ghosts):
    donor = [np.zeros(3), at(0), at(ANGLE)]
    acceptor = [np.add([DISTANCE, 0, 0], h) for h in (np.zeros(3), at(1.22, 2.14), at(1.22, -2.14))]
    names = [f"ghost-{name}" if i // 3 in ghosts else name for i, name in enumerate("OHHOHH")]
    return gto.M(atom=list(zip(names, donor + acceptor, strict=True)), basis="cc-pvdz", verbose=0)


parts = [scf.RHF(molecule(*ghosts)).run() for ghosts in ([], [0], [1])]


def binding(**options):
    """In kcal/mol, with a bound on its error."""
    runs = [LaplaceMP2(mf, **options).set_frozen().run() for mf in parts]
    dimer, *singles = (run.e_tot for run in runs)
    return KCAL * (sum(singles) - dimer), KCAL * sum(run.error_bound for run in runs)


def denominators(mf):
    active = LaplaceMP2(mf).set_frozen().get_frozen_mask()
    levels, is_filled = mf.mo_energy[active], mf.mo_occ[active] > 0
    return laplace_quadrature(levels[is_filled], levels[~is_filled], terms=1).interval


exact, _ = binding(method="pairs")
ends = np.array([denominators(mf) for mf in parts])
terms = range(3, 11)
sums = [best_inverse((ends.min(), ends.max()), terms=k, relative=True) for k in terms]
energies, bounds = np.array([binding(approximant=s, tol=0.1) for s in sums]).T
print(f"binding {exact:.3f} kcal/mol, off by {abs(energies[3] - exact):.1e} with 6 terms")

figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
axes.semilogy(terms, bounds, "k--", linewidth=0.8, label="sum of the three error bounds")
axes.semilogy(terms, abs(energies - exact), "o-", label="error")
axes.set(xlabel="terms", ylabel="kcal/mol", title=f"A water dimer, bound by {exact:.2f} kcal/mol")
axes.legend()
if len(sys.argv) > 1:
    figure.savefig(sys.argv[1])
else:
    plt.show()
