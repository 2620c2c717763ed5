"""The density fitting for a molecule as it is at one run.

A `with_df` is only read. It names the fitting basis, and the integrals that it has stored are used
once they are shown to be for the present geometry, basis and range separation.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
from pyscf import df
from pyscf.lib.exceptions import BasisNotFoundError

from approximants._core.runtime.checks import Floats

from .molecules import (
    has_same_atoms,
    is_same,
    pair_count,
    possible_omegas,
    probe,
    probe_shells,
    snapshot,
)

_ROUNDING = 1e-9  # by which two evaluations of the same integrals may differ
_NOT_TRIANGLES = (
    "the integrals stored in with_df are not real triangles in this molecule's basis; call "
    "with_df.reset()"
)


class Fitting(NamedTuple):
    """Our own copies of the molecule and of its fitting basis, and any integrals that can be used.

    Without `stored`, the integrals are to be computed. Without `auxmol`, they are the user's own.
    `has_moved` says that `with_df` holds integrals of another geometry or basis.
    """

    mol: Any
    auxmol: Any
    stored: Any = None
    has_moved: bool = False


def present_omega(with_df: Any, mol: Any, is_shared: bool) -> float:
    """The range separation: that of `mol`, or of a copy on which the user has built `with_df`.

    A `with_df` that `is_shared` with the SCF may have been left on another molecule by a scanner.
    """
    if is_shared and not (with_df.mol.omega and is_same(with_df.mol, mol)):
        return float(mol.omega)
    if not is_same(with_df.mol, mol):
        raise ValueError(
            "with_df is for another geometry or basis than mf; set auxbasis in its place, or call "
            "with_df.reset(mf.mol)"
        )
    if mol.omega and with_df.mol.omega != mol.omega:
        raise ValueError(
            f"the molecule of with_df has omega={with_df.mol.omega:g}, but that of mf has "
            f"omega={mol.omega:g}; set auxbasis in its place, or call with_df.reset(mf.mol)"
        )
    return float(with_df.mol.omega)


def has_moved(with_df: Any, mol: Any) -> bool:
    """Whether, by its own record, it holds integrals of another geometry or basis."""
    if with_df._cderi is None and with_df._vjopt is None:
        return False
    built = with_df.auxmol
    return not is_same(with_df.mol, mol) or not (built is None or has_same_atoms(built, mol))


def _fitting_basis(with_df: Any) -> Any:
    """`auxbasis`, unless the user has set `auxmol` to one in another basis."""
    basis, built = with_df.auxbasis, with_df.auxmol
    if built is None or (basis is None and isinstance(built.basis, dict)):  # an earlier default
        return basis
    # In some releases of PySCF, a new `auxbasis` leaves the old `auxmol` behind.
    is_left_behind = with_df.copy().set(auxbasis=object()).auxmol is not None
    return basis if is_left_behind else built.basis


def _fitting_molecule(with_df: Any, mol: Any) -> Any:
    basis, built = _fitting_basis(with_df), with_df.auxmol
    # Reading a basis takes as long as a small molecule's energy. A name cannot change in place.
    is_fixed = isinstance(basis, str) and basis != "autoaux"
    if built is not None and is_fixed and built.basis == basis and has_same_atoms(built, mol):
        return snapshot(built, mol.omega)
    return df.make_auxmol(mol, copy.deepcopy(basis))  # which writes into a dict


def _first_row(mol: Any, auxmol: Any) -> Floats:
    """The first row of the fitted integrals, as PySCF stores them if the metric is definite."""
    limits = 0, mol.nbas, 0, mol.nbas, 0, 1
    row = df.incore.aux_e2(mol, auxmol, aosym="s2ij", shls_slice=limits)[:, 0]
    return row / np.sqrt(auxmol.intor_by_shell("int2c2e", (0, 0))[0, 0])


def _stored_row(with_df: Any) -> Floats:
    """The first row in `with_df`, from an array or from a file with groups of columns."""
    with df.addons.load(with_df._cderi, with_df._dataname) as data:
        parts = [data] if hasattr(data, "shape") else [data[str(n)] for n in range(len(data))]
        if not all(part.dtype == np.float64 and part.ndim == 2 and len(part) for part in parts):
            raise ValueError(_NOT_TRIANGLES)
        return np.concatenate([part[0] for part in parts])


def _is_proportional(row: Floats, expected: Floats) -> bool:
    """A user may have scaled the interaction."""
    scale = row @ expected / (expected @ expected)
    return bool(abs(row - scale * expected).max() <= _ROUNDING * abs(row).max())


def _fits_exact_integrals(with_df: Any, mol: Any) -> bool:
    """Whether factors of unknown origin give the molecule's integrals, as well as fits do."""
    shells, local = probe_shells(mol)
    pairs, exact = map(np.array, zip(*(probe(mol, shell) for shell in shells), strict=True))
    errors = sum(block[:, pairs].T @ block for block in with_df.loop(blksize=32)) - exact
    errors /= exact[np.arange(len(pairs)), pairs][:, None]
    # A fit never overestimates (kk|kk). It can miss a third of it in the core, but little in the
    # valence shell, whose kinetic energy is about a hartree.
    own = errors[np.arange(len(pairs)), pairs]
    kinetic = [mol.intor_by_shell("int1e_kin", (shell, shell))[0, 0] for shell in shells]
    valence = np.argmin(abs(np.log(kinetic)))
    # The error on the first atom does not depend on the geometry, so it shows how good the fit is.
    # By Cauchy and Schwarz, the others go as its root.
    near, far = abs(errors[valence, :local]).max(), abs(errors[valence]).max()
    return bool(own.max() < 0.01 and near < 0.05 and far < 5 * near + 0.1 * near**0.5 + 1e-6)


def _is_for_another_range(with_df: Any, mol: Any) -> bool:
    """By the record in `auxmol`, unless the user has since put in integrals for this range."""
    if (recorded := with_df.auxmol.omega) == mol.omega:
        return False
    fits = (_fits_exact_integrals(with_df, state) for state in (mol, snapshot(mol, recorded)))
    return not next(fits) or next(fits)


def _by_first_row(with_df: Any, mol: Any, auxmol: Any, row: Floats) -> Fitting | None:
    """Recognise the integrals that PySCF makes in this fitting basis, also in a saved file."""
    if _is_proportional(row, _first_row(mol, auxmol)):
        return Fitting(mol, auxmol, with_df)
    for omega in possible_omegas(mol):
        expected = _first_row(snapshot(mol, omega), snapshot(auxmol, omega))
        if abs(row[0] - expected[0]) <= _ROUNDING * abs(row[0]):  # It lies on one atom.
            return Fitting(mol, auxmol, None, not _is_proportional(row, expected))
    return None


def present_fitting(with_df: Any, mol: Any, omega: float) -> Fitting:
    mol, built = snapshot(mol, omega), with_df.auxmol
    moved = has_moved(with_df, mol)
    if with_df._cderi is None or moved:
        return Fitting(mol, _fitting_molecule(with_df, mol), None, moved)
    row, count = _stored_row(with_df), with_df.get_naoaux()
    # PySCF makes a row for each fitting function, or fewer if the metric is singular.
    may_be_built = built is not None and count <= built.nao_nr()
    if len(row) != pair_count(mol.nao_nr()):
        if not may_be_built:
            raise ValueError(_NOT_TRIANGLES)
        return Fitting(mol, _fitting_molecule(with_df, mol), None, True)
    try:
        auxmol = _fitting_molecule(with_df, mol)
    except BasisNotFoundError:  # The user's own integrals need no fitting basis.
        auxmol, may_be_built = None, False
    if may_be_built and auxmol._basis != built._basis:  # A default changes with the orbital basis.
        return Fitting(mol, auxmol, None, with_df.auxbasis is None)
    if may_be_built and _is_for_another_range(with_df, mol):
        return Fitting(mol, auxmol)
    is_complete = auxmol is not None and count == auxmol.nao_nr()
    if is_complete and (known := _by_first_row(with_df, mol, auxmol, row)):
        return known
    if not _fits_exact_integrals(with_df, mol):
        raise ValueError(
            "the integrals stored in with_df are not those of the molecule in its present "
            f"geometry and basis, with omega={omega:g}; set auxbasis to have them computed, or if "
            "the molecule has changed, call mf.reset(mf.mol) and run mf again"
        )
    if is_complete and may_be_built:  # The orbital basis has changed a little, and kept its size.
        return Fitting(mol, auxmol, None, True)
    return Fitting(mol, auxmol if may_be_built else None, with_df)
