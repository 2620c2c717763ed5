"""The base of our methods on a PySCF mean field, which may change between two runs.

It follows the SCF's molecule and density fitting, freezes orbitals, makes the three-index factors,
and turns a method into a scanner.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from pyscf import df, gto, lib
from pyscf.data import elements
from pyscf.lib import logger

from approximants._core.runtime.checks import check_choice
from fastops.chemistry.factors import Factors

from . import reference, staleness
from .coulomb_bases import warn_if_for_coulomb
from .fitting import Fitting, present_fitting, present_omega
from .integrals import Transformation
from .molecules import snapshot


def _describe_basis(mol: Any) -> str:
    return repr((sorted({atom[0] for atom in mol._atom}), mol._basis))


class CorrelatedMethod(lib.StreamObject):
    """A subclass has `kernel`, `e_tot` and `_forget`. Pickles hold the names of all attributes."""

    # `with_df` follows the SCF and the molecule until the user replaces it. These tell if they did.
    _automatic: Any = None  # the `with_df` that was taken because none was asked for
    _own: Any = None  # the `with_df` that was made here
    _default_basis: Any = None  # its fitting basis, if none was asked for
    _default_for = ""  # the elements and orbital basis for which that was chosen
    _last_auxmol: Any = None  # what the last run left in it, for the user to read
    _last_seen: staleness.Digests | None = None

    def __init__(self, mf: Any, frozen: Any, auxbasis: Any) -> None:
        if mf.mo_coeff is None:
            mf.run()
        self._scf, self.mol, self.frozen = mf, mf.mol, frozen
        self.verbose, self.stdout, self.max_memory = mf.mol.verbose, mf.mol.stdout, mf.max_memory
        self.with_df: Any = None
        if auxbasis is not None:
            self.auxbasis = auxbasis
        self._follow()
        self._last_seen = staleness.digests(mf)
        self._forget()

    def _forget(self) -> None:
        """Set the results to None."""
        raise NotImplementedError

    def _follow(self) -> None:
        """Catch up with the SCF's molecule and `with_df`, and the default fitting basis."""
        old, self.mol = self.mol, self._scf.mol
        shared, is_automatic = getattr(self._scf, "with_df", None), self.with_df is self._automatic
        if is_automatic and isinstance(shared, df.DF):
            self.with_df = shared
        elif is_automatic and (self._own is None or self.with_df is not self._own):
            self.auxbasis = None
        elif isinstance(self.with_df, df.DF) and self.with_df is not shared:
            is_default = self._default_basis and self.with_df.auxbasis is self._default_basis
            if is_default and self._default_for != _describe_basis(self.mol):
                self.auxbasis = None
            elif old is not self.mol and self.with_df.mol is old:
                is_own, self.with_df = self.with_df is self._own, self.with_df.copy()
                self.with_df.mol, self._own = self.mol, self.with_df if is_own else None
        if is_automatic:
            self._automatic = self.with_df

    @property
    def auxbasis(self) -> Any:
        """The fitting basis. Setting it to None picks PySCF's default for MP2."""
        self._follow()
        return self.with_df.auxbasis

    @auxbasis.setter
    def auxbasis(self, basis: Any) -> None:
        mol, is_default = self._scf.mol, basis is None
        self._default_basis = df.make_auxbasis(mol, mp2fit=True) if is_default else None
        self._default_for = _describe_basis(mol) if is_default else ""
        # A new object, since the old one may be the SCF's own.
        self.with_df = self._own = df.DF(mol, self._default_basis if is_default else basis)

    # The orbitals are always those of the SCF, so none of these can be set.
    mo_coeff = property(lambda self: self._scf.mo_coeff)
    mo_energy = property(lambda self: self._scf.mo_energy)
    mo_occ = property(lambda self: self._scf.mo_occ)
    nocc = property(lambda self: self._count(np.asarray(self.mo_occ) > 0.5))
    nmo = property(lambda self: self._count(True))

    def _count(self, among: Any) -> Any:
        counts = np.count_nonzero(np.asarray(self.get_frozen_mask()) & among, axis=-1)
        return tuple(counts.tolist()) if np.ndim(counts) else int(counts)

    def get_frozen_mask(self) -> Any:
        """Which orbitals are correlated.

        Returns
        -------
        ndarray of bool, or a pair of them for UHF
            False for the orbitals that are frozen.

        Examples
        --------
        >>> from pyscf import gto, scf
        >>> from fastops.chemistry import LaplaceMP2
        >>> mol = gto.M(atom="O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", verbose=0)
        >>> LaplaceMP2(scf.RHF(mol), frozen=1).get_frozen_mask()
        array([False,  True,  True,  True,  True,  True,  True])
        """
        masks = reference.active_masks(self._scf, self.frozen)
        return masks[0] if len(masks) == 1 else tuple(masks)

    def set_frozen(self, method: str = "auto", window: tuple[float, float] = (-1e3, 1e3)) -> Self:
        """Set ``frozen`` to the chemical core, or to the orbitals outside a window of energies.

        Parameters
        ----------
        method : {"auto", "window"}, optional
            "auto" freezes the core.
        window : (float, float), optional
            For "window", the range of orbital energies to correlate, in hartree.

        Returns
        -------
        LaplaceMP2
            This object.

        Examples
        --------
        >>> from pyscf import gto, scf
        >>> from fastops.chemistry import LaplaceMP2
        >>> mol = gto.M(atom="O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", verbose=0)
        >>> LaplaceMP2(scf.RHF(mol)).set_frozen().frozen
        1
        """
        if check_choice("method", method, ("auto", "window")) == "auto":
            self.frozen = elements.chemcore(self._scf.mol)
        else:
            levels = np.atleast_2d(self.mo_energy)
            lists = [np.flatnonzero((e < window[0]) | (e > window[1])).tolist() for e in levels]
            self.frozen = lists[0] if len(lists) == 1 else lists
        return self

    def reset(self, mol: Any = None) -> Self:
        """Forget the integrals and results, and move to another molecule if one is given.

        Parameters
        ----------
        mol : pyscf.gto.Mole, optional
            The new molecule. As in PySCF, the mean field is reset too, and moves to it.

        Returns
        -------
        LaplaceMP2
            This object.

        Examples
        --------
        >>> from pyscf import gto, scf
        >>> from fastops.chemistry import LaplaceMP2
        >>> mf = scf.RHF(gto.M(atom="H 0 0 0; H 0 0 0.74", basis="6-31g", verbose=0))
        >>> LaplaceMP2(mf).run().reset().e_corr is None
        True
        """
        self._follow()
        omega = self.with_df.mol.omega
        has_own_range = omega not in (0, self.mol.omega) and self.with_df is not self._automatic
        self._scf.reset(mol)
        self._follow()
        self.with_df.reset(snapshot(self.mol, omega) if has_own_range else self.mol)
        self._forget()
        return self

    def _active_spins(self) -> list[reference.Spin]:
        reference.check_solution(self._scf)
        return reference.active_spins(self._scf, self.frozen)

    def _present_fitting(self) -> Fitting:
        with_df, is_own = self.with_df, self.with_df is self._own
        if not isinstance(with_df, df.DF):
            raise TypeError(f"with_df must be a pyscf.df.DF, not {with_df!r:.60}")
        if is_own and with_df.auxmol is self._last_auxmol:
            with_df.auxmol = None
        is_shared = with_df is getattr(self._scf, "with_df", None)
        fitting = present_fitting(with_df, self.mol, present_omega(with_df, self.mol, is_shared))
        if is_own and with_df.auxmol is None and with_df._cderi is None:
            with_df.auxmol = self._last_auxmol = fitting.auxmol
        return fitting._replace(has_moved=fitting.has_moved and is_shared)

    def _check_freshness(self, fitting: Fitting | None) -> None:
        seen = staleness.digests(self._scf)
        has_moved = fitting is not None and fitting.has_moved
        if has_moved or staleness.is_in_doubt(self._scf, self._last_seen, seen):
            staleness.confirm_energy(self._scf)
        self._last_seen = seen

    @contextlib.contextmanager
    def _factors(
        self, fitting: Fitting | None, spins: list[reference.Spin], memory: float, progress: bool
    ) -> Iterator[tuple[list[Factors], float]]:
        """Those of each spin, and the bytes that they leave. Without `fitting` they are empty."""
        workers, log = lib.num_threads(), logger.new_logger(self)
        start = logger.process_clock(), logger.perf_counter()
        if fitting is None:
            yield [Factors("factors", [], spin.gaps, workers) for spin in spins], memory
            return
        if fitting.auxmol is not None:
            warn_if_for_coulomb(fitting.auxmol)
        plan = Transformation(fitting, spins, memory, workers)
        with plan.factors(progress) as sources:
            log.timer(f"factors {'in memory' if plan.is_in_memory else 'on disk'}", *start)
            pairs = zip(sources, spins, strict=True)
            yield (
                [Factors("factors", B, spin.gaps, workers) for B, spin in pairs],
                memory - plan.held,
            )

    def _scanner(self) -> Self:
        """A callable copy, which shares nothing that a scan changes. A scanner gives itself."""
        if isinstance(self, lib.SinglePointScanner):
            return self
        self._follow()
        name = type(self).__name__ + _Scanner.__name_mixin__
        scanner = lib.set_class(self.copy(), (_Scanner, type(self)), name)
        copies: dict[int, Any] = {}
        staleness.detach(scanner, copies)
        scanner._automatic = copies.get(id(self._automatic))
        scanner._own = copies.get(id(self._own))
        scanner._scf = scanner._scf.as_scanner()
        return scanner


class _Scanner(lib.SinglePointScanner):
    def __call__(self: Any, mol_or_geom: Any, **options: Any) -> float:
        self._follow()
        is_molecule = isinstance(mol_or_geom, gto.MoleBase)
        self.reset(mol_or_geom if is_molecule else self.mol.set_geom_(mol_or_geom, inplace=False))
        self._scf(self.mol)
        self.kernel(**options)
        return self.e_tot
