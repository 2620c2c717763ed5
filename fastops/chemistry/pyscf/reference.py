"""From a PySCF mean field to its active orbitals, or to the reason why MP2 cannot start there."""

import numbers
from typing import Any, NamedTuple

import numpy as np
from pyscf import scf

from approximants._core.runtime.checks import (
    Array,
    Floats,
    check_count,
    check_numbers,
    check_vector,
)
from fastops.chemistry.orbitals import find_gaps


class Spin(NamedTuple):
    """The coefficients of the active orbitals, in columns, and their gaps."""

    occupied: Floats
    virtual: Floats
    gaps: Floats


def is_unrestricted(mf: Any) -> bool:
    return isinstance(mf, scf.uhf.UHF)


def check_kind(mf: Any) -> None:
    if not isinstance(mf, scf.hf.SCF):
        raise TypeError(f"mf must be a PySCF mean field such as scf.RHF(mol), not {mf!r:.60}")
    kind = type(mf).__name__
    if hasattr(mf.mol, "lattice_vectors"):
        raise TypeError(f"mf must be for a molecule, not the periodic {kind}; use pyscf.pbc.mp")
    if isinstance(mf, scf.rohf.ROHF) and mf.mol.spin and mf.mol.nelectron > 1:
        raise TypeError(
            f"mf is {kind}, whose open-shell (ROHF) orbitals need single excitations that "
            "LaplaceMP2 does not have; converge scf.UHF(mol) and pass that"
        )
    if not mf.mol.nbas:
        raise TypeError(
            "mf has a model Hamiltonian, with no basis to fit; use pyscf.mp.MP2, or pass factors "
            "of its integrals to fastops.mp2_energy"
        )
    if not isinstance(mf, scf.hf.RHF | scf.uhf.UHF):
        raise TypeError(
            f"mf must be RHF or UHF, but {kind} mixes the spins (as GHF does); pass scf.RHF(mol) "
            "or scf.UHF(mol)"
        )


def _each_spin(mf: Any, values: Any) -> list[Array]:
    return [np.asarray(part) for part in (values if is_unrestricted(mf) else [values])]


def _check_electrons(mf: Any, counts: list[int]) -> None:
    if "get_occ" in vars(mf):  # The user chooses the occupations, as for a core hole.
        return
    chosen = getattr(mf, "_nelec", None)
    total = mf.mol.nelectron if chosen is None else sum(chosen)
    is_spin_held = len(counts) == 2 and chosen is None and not getattr(mf, "sigma", None)
    if sum(counts) != total or (is_spin_held and counts[0] - counts[1] != mf.mol.spin):
        raise ValueError(
            f"the orbitals of mf hold {' + '.join(map(str, counts))} electrons, but its molecule "
            f"has {total} with spin={mf.mol.spin}, as after a change of charge, spin or atoms; "
            "call mf.reset(mf.mol) and run mf again"
        )


def check_solution(mf: Any) -> None:
    """What can be seen without building a Fock matrix."""
    if not mf.converged or mf.mo_coeff is None or mf.mo_energy is None:
        raise ValueError(
            "mf has not converged, so its orbitals are not canonical; run it again, with more "
            "cycles or as mf.newton(), or set mf.converged = True if you loaded a converged one"
        )
    if np.any(mf.level_shift) and not mf.conv_check and not hasattr(mf, "_scf"):
        raise ValueError(
            "the orbital energies of mf still hold its level_shift; run it with conv_check=True"
        )
    if not getattr(mf, "canonicalization", True):
        raise ValueError("the orbitals of mf are not canonical; run it with canonicalization=True")
    orbitals, occupations = _each_spin(mf, mf.mo_coeff), _each_spin(mf, mf.mo_occ)
    electrons = mf.mol.nelectron
    if len(orbitals) == 1 and mf.mol.spin and electrons > 1:
        raise ValueError(
            f"mf is restricted, but its molecule has spin={mf.mol.spin}; use scf.UHF(mol)"
        )
    overlap, full = mf.get_ovlp(), min(2 // len(orbitals), electrons)
    for columns, occupation in zip(orbitals, occupations, strict=True):
        if np.iscomplexobj(columns := check_numbers("mf.mo_coeff", columns)):
            raise TypeError("the orbitals of mf are complex; LaplaceMP2 takes only real ones")
        is_sound = len(columns) == len(overlap) == mf.mol.nao_nr()
        if not is_sound or not np.allclose(
            columns.T @ overlap @ columns, np.eye(len(occupation)), 0, 1e-5
        ):
            raise ValueError(
                "the orbitals of mf are not orthonormal in its molecule's basis, as after a change "
                "of geometry or basis; call mf.reset(mf.mol) and run mf again, with mo_coeff=None"
            )
        if (odd := np.minimum(abs(occupation), abs(occupation - full)) > 1e-6).any():
            raise ValueError(
                f"orbital {odd.argmax()} of mf has the occupation {occupation[odd.argmax()]:.6g}, "
                f"but MP2 needs 0 or {full}; run scf.RHF or scf.UHF without fractional occupations"
            )
    counts = [round(occupation.sum()) for occupation in occupations]
    _check_electrons(mf, counts)
    if sum(counts) > 1 and min(counts) < max(counts) and np.array_equal(orbitals[0], orbitals[1]):
        raise ValueError(
            "mf has the same orbitals for both spins of an open shell, as after ROHF's to_uhf(), "
            "so they are not canonical; converge it first, with mf.run()"
        )


def _check_indices(frozen: Any, count: int) -> list[int]:
    return [check_count("an orbital in frozen", i, count - 1, -count) for i in frozen]


def active_masks(mf: Any, frozen: Any) -> list[Array]:
    """For each spin, which orbitals are not frozen. `frozen` is as in PySCF."""
    occupations = _each_spin(mf, mf.mo_occ)
    masks = [np.ones(len(occupation), bool) for occupation in occupations]
    if frozen is None:
        return masks
    if isinstance(frozen, numbers.Integral):
        most = min(np.count_nonzero(occupation > 0.5) for occupation in occupations)
        frozen = range(check_count("frozen", frozen, int(most), 0))
    if isinstance(frozen, str) or not np.iterable(frozen):
        raise TypeError(
            "frozen must be a count, a list of orbitals, or for UHF a list for each spin, not "
            f"{frozen!r:.60}; set_frozen() finds the core"
        )
    lists = [list(frozen)] * len(masks)
    if len(masks) == len(lists[0]) == 2 and all(map(np.iterable, lists[0])):
        lists = lists[0]
    for mask, indices in zip(masks, lists, strict=True):
        mask[_check_indices(indices, len(mask))] = False
    return masks


def active_spins(mf: Any, frozen: Any) -> list[Spin]:
    def one_spin(label: str, mask: Array, columns: Array, energies: Array, filled: Array) -> Spin:
        energies = check_vector("mf.mo_energy", energies, real=True)
        columns = check_numbers("mf.mo_coeff", columns, real=True)
        if len(energies) != len(filled):
            raise ValueError(
                f"mf has {len(filled)} {label}orbitals but {len(energies)} energies in mo_energy; "
                "give one for each, or run mf again"
            )
        mask = mask & (mf.mol.nelectron > 1)  # One electron has no correlation.
        below, above = np.flatnonzero(mask & (filled > 0.5)), np.flatnonzero(mask & (filled < 0.5))
        gaps = find_gaps(
            energies[below],
            energies[above],
            lambda i, a: (
                f"from the occupied {label}orbital {below[i]} to the virtual one {above[a]}"
            ),
        )
        return Spin(columns[:, below], columns[:, above], gaps)

    labels = ["alpha ", "beta "] if is_unrestricted(mf) else [""]
    parts = (_each_spin(mf, values) for values in (mf.mo_coeff, mf.mo_energy, mf.mo_occ))
    return [one_spin(*row) for row in zip(labels, active_masks(mf, frozen), *parts, strict=True)]
