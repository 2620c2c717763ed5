"""Whether a mean field's solution belongs to its molecule as that is at present.

An SCF does not notice that its molecule has changed. It keeps its orbitals, and without `reset` it
keeps its integrals too. Cheap tests look for signs of that. If they find one, the SCF's energy is
computed again to decide.
"""

import hashlib
from typing import Any

import numpy as np
from pyscf import df, lib

from .caution import warn
from .fitting import has_moved
from .molecules import (
    fingerprint,
    pair_count,
    pair_index,
    possible_omegas,
    probe,
    probe_shells,
    snapshot,
)

_SAME_ENERGY = 1e-7  # hartree; screening and pruned grids leave less between two evaluations
Digests = tuple[bytes, bytes]


def digests(mf: Any) -> Digests:
    """Digests of the molecule, and of the solution that its mean field holds."""
    levels = () if mf.mo_energy is None else mf.mo_energy
    energies = np.hstack([mf.e_tot, *levels])
    return fingerprint(mf.mol), hashlib.sha256(energies.tobytes()).digest()


def detach(owner: Any, copies: dict[int, Any]) -> None:
    """Give an object its own copies of the parts that `reset` and a new solution change."""
    for name in "_scf", "with_df", "with_solvent", "with_x2c", "grids", "nlcgrids", "second_grids":
        if isinstance(part := vars(owner).get(name), lib.StreamObject):
            if id(part) not in copies:
                copies[id(part)] = part.copy()
                detach(copies[id(part)], copies)
            setattr(owner, name, copies[id(part)])
    if "scf_summary" in vars(owner):
        owner.scf_summary = dict(owner.scf_summary)
    if isinstance(owner, df.DF):
        owner._cderi_to_save = None  # or both would write to one file


def _solver(mf: Any) -> Any:
    """What gives the energy. Newton's method wraps it, and may fit integrals for its steps."""
    return vars(mf).get("_scf", mf)


def _holds_old_integrals(mf: Any, has_changed: bool) -> bool:
    """A user's own `_eri` differs from the molecule's on a single atom, as does another basis."""
    mol, with_df = mf.mol, getattr(mf, "with_df", None)
    if isinstance(with_df, df.DF) and has_moved(with_df, mol):
        return True
    pairs = np.arange(pair_count(mol.nao_nr()))
    if np.shape(mf._eri) != (pair_count(len(pairs)),):
        return False
    shells, local = probe_shells(mol)
    for omega in possible_omegas(mol):
        pair, exact = probe(snapshot(mol, omega), shells[-1])
        stored = mf._eri[pair_index(pair, pairs)]
        agrees = abs(stored - exact) < 1e-10
        if agrees[:local].all():
            return not agrees.all()
    is_scaled = np.allclose(stored * exact[pair], exact * stored[pair], 0, 1e-6)
    if not (has_changed or is_scaled):
        warn(
            "the integrals in mf._eri are not those of its molecule; unless you mean that, they "
            "date from before a change of basis or omega, and the energies are wrong: call "
            "mf.reset(mf.mol) and run mf again"
        )
    return has_changed


def is_in_doubt(mf: Any, last: Digests | None, now: Digests) -> bool:
    has_changed, has_run = (old != new for old, new in zip(last or now, now, strict=True))
    if has_changed and not has_run:
        return True
    # Atoms that are far apart can move, and leave the orbitals orthonormal.
    if "nuc" in mf.scf_summary and abs(mf.scf_summary["nuc"] - mf.energy_nuc()) > 1e-10:
        return True
    return _holds_old_integrals(_solver(mf), has_changed)


def confirm_energy(mf: Any) -> None:
    """Evaluate the orbitals' energy with new integrals, on a copy of the mean field."""
    solver = _solver(mf)
    is_switched_off = vars(solver).get("with_df", False) is None  # Its `reset` would fail.
    fresh = solver.undo_df() if is_switched_off else solver.copy()
    detach(fresh, {})
    fresh.set(verbose=0, mo_coeff=mf.mo_coeff, mo_occ=mf.mo_occ, mo_energy=mf.mo_energy)
    for omega in possible_omegas(mf.mol):
        fresh.reset(snapshot(mf.mol, omega)).build()
        energy = fresh.energy_tot()
        if abs(energy - mf.e_tot) <= _SAME_ENERGY:
            return
    raise ValueError(
        f"mf has the energy {mf.e_tot:.9f}, but its orbitals give {energy:.9f} in its molecule, so "
        "they or its integrals date from before a change of geometry, basis or core potential; "
        "call mf.reset(mf.mol) and run mf again"
    )
