"""Fitting bases that were made for the Coulomb energy alone, and are too small for MP2."""

import contextlib
import functools
import os
import re
from typing import Any

from pyscf import gto
from pyscf.lib.exceptions import BasisNotFoundError

from .caution import warn

# For a name without its punctuation. Weigend's JK basis is made for exchange too.
_NAMES = re.compile(r"(unc)?(weigend(?!jk)|ahlrichs|demon|dgauss|.*(jfit|rij|coulombfit))")
_BUNDLED = "weigend", "ahlrichs", "demon", "dgaussa1cfit", "dgaussa2cfit"


def _exponents(shells: list[Any]) -> set[tuple[int, float]]:
    return {(s[0], row[0]) for s in shells for row in s[1:] if isinstance(row, list | tuple)}


@functools.lru_cache(128)
def _bundled_exponents(element: str) -> list[set[tuple[int, float]]]:
    """From the files, since for a missing element PySCF's own loader warns."""
    folder, found = os.path.dirname(gto.basis.__file__), []
    for name in _BUNDLED:
        with contextlib.suppress(BasisNotFoundError):
            path = os.path.join(folder, gto.basis.ALIAS[name])
            found.append(_exponents(gto.basis.parse_nwchem.load(path, element, False)))
    return found


def _is_for_coulomb(auxmol: Any, label: str) -> bool:
    """By its name; or by its exponents, if it was given as shells or in a file."""
    basis = auxmol.basis
    if isinstance(basis, dict):
        basis = basis.get(label, basis.get("default"))
    if isinstance(basis, str) and "\n" not in basis and not os.path.isfile(basis):
        return bool(_NAMES.match(re.sub(r"[^a-z0-9]", "", basis.lower())))
    element = gto.mole._std_symbol_without_ghost(label)
    return _exponents(auxmol._basis[label]) in _bundled_exponents(element)


def warn_if_for_coulomb(auxmol: Any) -> None:
    labels = {atom[0] for atom in auxmol._atom}
    # As in PySCF, an atom with no basis under its own label takes that of its element.
    keys = {label if label in auxmol._basis else re.sub(r"\d", "", label) for label in labels}
    if poor := sorted(key for key in keys & set(auxmol._basis) if _is_for_coulomb(auxmol, key)):
        warn(
            f"the fitting basis of {', '.join(poor)} is made for the Coulomb energy alone, as is "
            "PySCF's default for pure functionals, and can put MP2 off by millihartrees, which "
            "error_bound does not hold; pass auxbasis=pyscf.df.make_auxbasis(mol, mp2fit=True)"
        )
