"""Copies, comparisons and sample integrals of PySCF's molecules, which change in place."""

import hashlib
from typing import Any

import numpy as np
from pyscf import gto

from approximants._core.runtime.checks import Floats


def snapshot(mol: Any, omega: float | None = None) -> Any:
    """A copy that later changes to `mol` do not reach. By default it keeps the same `omega`."""
    copy = mol.copy(deep=False)
    copy._atm, copy._bas, copy._env = mol._atm.copy(), mol._bas.copy(), mol._env.copy()
    copy.omega = omega
    return copy


def possible_omegas(mol: Any) -> list[float]:
    """The range separations that stored integrals may have: `omega` may have been set later."""
    return list(dict.fromkeys([mol.omega, 0.0]))


def fingerprint(mol: Any) -> bytes:
    """Of the nuclei, the basis and the core potentials; not of the range separation."""
    tables = mol._atm, mol._bas, mol._ecpbas, mol._env[gto.PTR_ENV_START :]
    text = repr((bool(mol.cart), mol._pseudo)).encode()
    return hashlib.sha256(text + b"".join(np.asarray(t, float).tobytes() for t in tables)).digest()


def has_same_atoms(other: Any, mol: Any) -> bool:
    """Whether `other` has the atoms of `mol`, and its kind of functions."""
    return (
        bool(other.cart) == bool(mol.cart)
        and [atom[0] for atom in other._atom] == [atom[0] for atom in mol._atom]
        and np.array_equal(other.atom_coords(), mol.atom_coords())
    )


def is_same(other: Any, mol: Any) -> bool:
    """Whether the two have one geometry and one basis."""
    return other is mol or (has_same_atoms(other, mol) and gto.same_basis_set(other, mol))


def pair_count(size: int) -> int:
    """The entries in the lower triangle of a matrix of this size."""
    return size * (size + 1) // 2


def pair_index(row: Any, column: Any) -> Any:
    """The place of an entry of a symmetric matrix in its packed lower triangle."""
    high, low = np.maximum(row, column).astype(np.int64), np.minimum(row, column)
    return high * (high + 1) // 2 + low


def probe_shells(mol: Any) -> tuple[list[int], int]:
    """The s shells of the first atom; and how many pairs of functions lie on that atom."""
    shells = mol.atom_shell_ids(mol.bas_atom(0))
    size = int(mol.ao_loc_nr()[shells[-1] + 1])
    return [s for s in shells if mol.bas_angular(s) == mol.bas_angular(0)], pair_count(size)


def probe(mol: Any, shell: int) -> tuple[int, Floats]:
    """For the first function k of a shell: the index of the pair kk, and (kk|mn) for all pairs."""
    limits = (shell, shell + 1) * 2 + (0, mol.nbas) * 2
    first = mol.ao_loc_nr()[shell]
    return int(pair_index(first, first)), mol.intor("int2e", aosym="s2kl", shls_slice=limits)[0, 0]
