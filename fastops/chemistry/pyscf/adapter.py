"""`LaplaceMP2`: `mp2_energy` with the manners of PySCF."""

from typing import Any, ClassVar, NoReturn, Self

import numpy as np
from pyscf import df, gto, lib, scf
from pyscf.data import elements
from pyscf.lib import logger

from approximants import ExpSum
from approximants._core.runtime.checks import check_choice, check_flag, check_positive, check_tol
from approximants._core.runtime.progress import progress_bar
from fastops.chemistry.factors import Factors
from fastops.chemistry.mp2.energy import SOS_SCALE, MP2Energy, Request
from fastops.chemistry.orbitals import quadrature

from . import reference, staleness
from .coulomb_bases import warn_if_for_coulomb
from .fitting import Fitting, present_fitting, present_range
from .integrals import Transformation
from .molecules import snapshot

_LEAST_MEMORY = 200  # MB to work in, however much the process holds already


class LaplaceMP2(lib.StreamObject):
    """Density-fitted MP2 for a PySCF mean field, in place of `pyscf.mp.dfmp2.DFMP2`.

    It gives energies only: there are no amplitudes, density matrices or gradients. All options are
    attributes too, and are read when `kernel` runs. So are the orbitals of `mf`, and the geometry,
    basis and range separation of its molecule. No integrals are kept from one run to the next.

    Parameters
    ----------
    mf : pyscf.scf.hf.RHF or pyscf.scf.uhf.UHF
        Converged, with its canonical orbitals. One that has never run is run now.
    frozen : int or list, optional
        A count of the lowest orbitals, a list of orbitals, or for UHF a list for each spin.
    tol, method, approximant, progress : optional
        As for `fastops.mp2_energy`.
    same_spin : bool, optional
        False gives SOS-MP2 at quartic cost: `e_corr` is then ``1.3 * e_corr_os``.
    auxbasis : optional
        The fitting basis. By default that of `mf` if it is density-fitted, and otherwise PySCF's
        MP2 fitting basis for the molecule. One that is made for the Coulomb energy alone gives a
        `UserWarning`.

    Attributes
    ----------
    e_corr, e_corr_os, e_corr_ss, e_hf, e_tot, emp2_scs, e_tot_scs, emp2_sos, e_tot_sos : float
        None before a run, and where they need a same-spin energy that was skipped.
    error_bound : float
        For `e_corr`, in hartree, against exact arithmetic on the same fitted integrals.
    result : MP2Energy
        What `mp2_energy` returned, with the `method` that ran.
    approximant : ExpSum or None
        The quadrature that is held, or else that of the last run. Set it to hold one.
    mol : pyscf.gto.Mole
        That of `mf`.
    with_df : pyscf.df.DF
    max_memory, verbose, stdout
        As in PySCF. Factors that do not fit in `max_memory` go to a temporary file.
    """

    __module__ = "fastops.chemistry"
    _keys: ClassVar[set[str]] = {
        *("mol", "frozen", "tol", "same_spin", "method", "progress", "with_df"),
        *("result", "e_hf", "e_corr", "e_corr_os", "e_corr_ss", "error_bound"),
    }
    # `with_df` follows the SCF and the molecule for as long as it is what these remember.
    _automatic: Any = None  # the `with_df` that was taken because none was asked for
    _own: Any = None  # the `with_df` that was made here
    _default_basis: Any = None  # its fitting basis, if none was asked for
    _default_for = ""  # the elements and orbital basis for which that was chosen
    _last_auxmol: Any = None  # what the last run left in it, for the user to read
    _last_seen: staleness.Sighting | None = None

    def __init__(
        self,
        mf: Any,
        frozen: Any = None,
        *,
        tol: float = 1e-6,
        same_spin: bool = True,
        auxbasis: Any = None,
        method: str = "auto",
        approximant: ExpSum | None = None,
        progress: bool = False,
    ) -> None:
        reference.check_kind(mf)
        Request([], tol, same_spin, method, approximant, None, progress)  # to refuse them early
        if mf.mo_coeff is None:
            mf.run()
        self._scf, self.mol, self.frozen = mf, mf.mol, frozen
        self.verbose, self.stdout, self.max_memory = mf.mol.verbose, mf.mol.stdout, mf.max_memory
        self.tol, self.same_spin, self.method, self.progress = tol, same_spin, method, progress
        self._held = approximant
        self.with_df: Any = None
        if auxbasis is not None:
            self.auxbasis = auxbasis
        self._follow()
        self._last_seen = staleness.sight(mf)
        self._forget()

    def _follow(self) -> None:
        """Catch up with the SCF's molecule and `with_df`, and the default fitting basis."""
        old, self.mol = self.mol, self._scf.mol
        lent, is_automatic = getattr(self._scf, "with_df", None), self.with_df is self._automatic
        if is_automatic and isinstance(lent, df.DF):
            self.with_df = lent
        elif is_automatic and (self._own is None or self.with_df is not self._own):
            self.auxbasis = None
        elif isinstance(self.with_df, df.DF) and self.with_df is not lent:
            is_default = self._default_basis and self.with_df.auxbasis is self._default_basis
            if is_default and self._default_for != _describe_basis(self.mol):
                self.auxbasis = None
            elif old is not self.mol and self.with_df.mol is old:
                is_own, self.with_df = self.with_df is self._own, self.with_df.copy()
                self.with_df.mol, self._own = self.mol, self.with_df if is_own else None
        if is_automatic:
            self._automatic = self.with_df

    def _forget(self) -> None:
        self.result: MP2Energy | None = None
        self.e_hf: float | None = None
        self.e_corr: float | None = None
        self.e_corr_os: float | None = None
        self.e_corr_ss: float | None = None
        self.error_bound: float | None = None

    @property
    def auxbasis(self) -> Any:
        self._follow()
        return self.with_df.auxbasis

    @auxbasis.setter
    def auxbasis(self, basis: Any) -> None:
        mol, is_default = self._scf.mol, basis is None
        self._default_basis = df.make_auxbasis(mol, mp2fit=True) if is_default else None
        self._default_for = _describe_basis(mol) if is_default else ""
        # A new object, since the old one may be the SCF's own.
        self.with_df = self._own = df.DF(mol, self._default_basis if is_default else basis)

    @property
    def approximant(self) -> ExpSum | None:
        return self.result.approximant if self._held is None and self.result else self._held

    @approximant.setter
    def approximant(self, held: ExpSum | None) -> None:
        self._held = held

    # The orbitals are always those of the SCF, so none of these can be set.
    mo_coeff = property(lambda self: self._scf.mo_coeff)
    mo_energy = property(lambda self: self._scf.mo_energy)
    mo_occ = property(lambda self: self._scf.mo_occ)
    nocc = property(lambda self: self._count(np.asarray(self.mo_occ) > 0.5))
    nmo = property(lambda self: self._count(True))
    emp2 = property(lambda self: self.e_corr)
    emp2_scs = property(lambda self: self.result and self.result.scs)
    emp2_sos = property(lambda self: self.result and self.result.sos)
    e_tot = property(lambda self: self._total(self.e_corr))
    e_tot_scs = property(lambda self: self._total(self.emp2_scs))
    e_tot_sos = property(lambda self: self._total(self.emp2_sos))

    def _total(self, correlation: float | None) -> float | None:
        return None if correlation is None or self.e_hf is None else self.e_hf + correlation

    def _count(self, among: Any) -> Any:
        counts = np.count_nonzero(np.asarray(self.get_frozen_mask()) & among, axis=-1)
        return tuple(counts.tolist()) if np.ndim(counts) else int(counts)

    def get_frozen_mask(self) -> Any:
        """True for the orbitals that are correlated; a pair for UHF."""
        masks = reference.active_masks(self._scf, self.frozen)
        return masks[0] if len(masks) == 1 else tuple(masks)

    def set_frozen(self, method: str = "auto", window: tuple[float, float] = (-1e3, 1e3)) -> Self:
        """Freeze the chemical core, or with ``method="window"`` all orbitals outside it."""
        if check_choice("method", method, ("auto", "window")) == "auto":
            self.frozen = elements.chemcore(self._scf.mol)
        else:
            levels = np.atleast_2d(self.mo_energy)
            lists = [np.flatnonzero((e < window[0]) | (e > window[1])).tolist() for e in levels]
            self.frozen = lists[0] if len(lists) == 1 else lists
        return self

    def reset(self, mol: Any = None) -> Self:
        """Forget the integrals and results, and move to another molecule if one is given."""
        self._follow()
        omega = self.with_df.mol.omega
        has_own_range = omega not in (0, self.mol.omega) and self.with_df is not self._automatic
        self._scf.reset(mol)
        self._follow()
        self.with_df.reset(snapshot(self.mol, omega) if has_own_range else self.mol)
        self._forget()
        return self

    def dump_flags(self, verbose: int | None = None) -> Self:
        log = logger.new_logger(self, verbose)
        log.info("\n******** %s ********", type(self))
        log.info("nocc = %s, nmo = %s, frozen = %s", self.nocc, self.nmo, self.frozen)
        log.info("tol = %g, same_spin = %s, method = %s", self.tol, self.same_spin, self.method)
        log.info("auxbasis = %s", self.auxbasis)
        log.info("max_memory %d MB (current use %d MB)", self.max_memory, lib.current_memory()[0])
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
        is_lent = with_df is getattr(self._scf, "with_df", None)
        fitting = present_fitting(with_df, self.mol, present_range(with_df, self.mol, is_lent))
        if is_own and with_df.auxmol is None and with_df._cderi is None:
            with_df.auxmol = self._last_auxmol = fitting.auxmol
        return fitting._replace(has_moved=fitting.has_moved and is_lent)

    def _check_freshness(self, is_in_doubt: bool) -> None:
        seen = staleness.sight(self._scf)
        if is_in_doubt or staleness.is_in_doubt(self._scf, self._last_seen, seen):
            staleness.confirm_energy(self._scf)
        self._last_seen = seen

    def kernel(self, *, with_t2: bool = False) -> tuple[float, None]:
        """Compute the energies. Returns `e_corr`, and None where PySCF has the amplitudes."""
        self._forget()
        if check_flag("with_t2", with_t2):
            raise ValueError("LaplaceMP2 never holds the amplitudes; for with_t2=True use DFMP2")
        if self.verbose >= logger.WARN:
            self.check_sanity()
        log, start = logger.new_logger(self), (logger.process_clock(), logger.perf_counter())
        self._follow()
        spins, workers = self._active_spins(), lib.num_threads()
        gaps = [spin.gaps for spin in spins]
        request = Request(
            gaps, self.tol, self.same_spin, self.method, self._held, workers, self.progress
        )
        allowed = check_positive("max_memory", self.max_memory)
        memory = 1e6 * max(allowed - lib.current_memory()[0], min(allowed, _LEAST_MEMORY))
        fitting = None if request.interval is None else self._present_fitting()
        self._check_freshness(fitting is not None and fitting.has_moved)
        self.dump_flags()
        if isinstance(self._scf, scf.hf.KohnShamDFT):
            log.warn("mf is Kohn-Sham, so e_corr is the second-order term of a double hybrid")
        if fitting is None:
            result = request.run([Factors("factors", [], spin, workers) for spin in gaps], memory)
        else:
            if fitting.auxmol is not None:
                warn_if_for_coulomb(fitting.auxmol)
            plan = Transformation(fitting, spins, memory, workers)
            with plan.factors(progress_bar(request.progress, "integrals")) as factors:
                log.timer(f"factors {'in memory' if plan.is_in_memory else 'on disk'}", *start)
                readers = [
                    Factors("factors", *pair, workers) for pair in zip(factors, gaps, strict=True)
                ]
                result = request.run(readers, memory - plan.held)
        self.result, self.e_hf = result, float(self._scf.e_tot)
        self.e_corr_os, self.e_corr_ss = result.opposite_spin, result.same_spin
        self.e_corr = correlation = result.sos if result.total is None else result.total
        self.error_bound = result.error_bound * (SOS_SCALE if result.total is None else 1)
        log.timer(type(self).__name__, *start)
        self._report(log, result)
        return correlation, None

    def make_rdm1(self, *arguments: Any, **options: Any) -> NoReturn:
        raise NotImplementedError(
            "LaplaceMP2 gives energies only; for density matrices or gradients use pyscf.mp.MP2"
        )

    make_rdm2 = nuc_grad_method = Gradients = make_rdm1

    def _report(self, log: Any, result: MP2Energy) -> None:
        line, name = "E(%s%s) = %.15g  E_corr = %.15g", type(self).__name__
        log.note(line, "SOS-" if result.total is None else "", name, self.e_tot, self.e_corr)
        if result.total is not None:
            log.note(line, "SCS-", name, self.e_tot_scs, self.emp2_scs)
            log.info("E_corr(same-spin) = %.15g", self.e_corr_ss)
        log.info("E_corr(oppo-spin) = %.15g, by %s", self.e_corr_os, result.method)
        log.info("error bound = %.3g", self.error_bound)

    def as_scanner(self, *, fixed: bool = False, margin: float = 2.0) -> Any:
        """A function from a molecule or a geometry to `e_tot`, which reruns the SCF.

        Parameters
        ----------
        fixed : bool, optional
            Hold one quadrature for all geometries, so that the energy has no steps of the size of
            `tol`. It raises `AccuracyError` once a gap leaves its interval. An `approximant` that
            is held already stays so. Where the pair loop finds everything, none is needed.
        margin : float, optional
            The factor by which the present gaps may shrink and grow under that quadrature.
        """
        scanner = self
        if not isinstance(self, lib.SinglePointScanner):
            name = type(self).__name__ + _Scanner.__name_mixin__
            self._follow()
            scanner = lib.set_class(self.copy(), (_Scanner, type(self)), name)
            copies: dict[int, Any] = {}
            staleness.detach(scanner, copies)
            scanner._automatic = copies.get(id(self._automatic))
            scanner._own = copies.get(id(self._own))
            scanner._scf = scanner._scf.as_scanner()
        if check_flag("fixed", fixed) and self._held is None:
            tol = check_tol(self.tol) / 2
            gaps = [spin.gaps for spin in self._active_spins()]
            # Full restricted MP2 runs by the pair loop, which has no quadrature to hold.
            is_exact = self.method == "auto" and self.same_spin and len(gaps) == 1
            if not is_exact and self.method != "pairs" and all(spin.size for spin in gaps):
                scanner._held = quadrature(gaps, tol, None, margin)
        return scanner


def _describe_basis(mol: Any) -> str:
    return repr((sorted({atom[0] for atom in mol._atom}), mol._basis))


class _Scanner(lib.SinglePointScanner):
    def __call__(self: Any, mol_or_geom: Any, **options: Any) -> float:
        self._follow()
        is_molecule = isinstance(mol_or_geom, gto.MoleBase)
        self.reset(mol_or_geom if is_molecule else self.mol.set_geom_(mol_or_geom, inplace=False))
        self._scf(self.mol)
        self.kernel(**options)
        return self.e_tot
