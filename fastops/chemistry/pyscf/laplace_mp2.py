"""`LaplaceMP2`: `mp2_energy` with the manners of PySCF."""

from typing import Any, ClassVar, NoReturn, Self

from pyscf import lib, scf
from pyscf.lib import logger

from approximants import ExpSum
from approximants._core.runtime.checks import Floats, check_flag, check_positive
from fastops.chemistry.mp2.planner import MP2Planner
from fastops.chemistry.mp2.result import SOS_SCALE, MP2Energy
from fastops.chemistry.orbitals import quadrature

from . import reference
from .method import CorrelatedMethod

_LEAST_MEMORY = 200  # MB to work in, however much the process holds already


def _energies_only(*arguments: Any, **options: Any) -> NoReturn:
    """Not available: a call raises `NotImplementedError`."""
    raise NotImplementedError(
        "LaplaceMP2 gives energies only; for density matrices or gradients use pyscf.mp.MP2"
    )


class LaplaceMP2(CorrelatedMethod):
    """Density-fitted MP2 for a PySCF mean field, in place of ``pyscf.mp.dfmp2.DFMP2``.

    It gives energies only: there are no amplitudes, density matrices or gradients.

    All options are attributes too, and are read when `kernel` runs. So are the orbitals of ``mf``,
    and the geometry, basis and range separation of its molecule. No integrals are kept from one
    run to the next.

    Parameters
    ----------
    mf : pyscf.scf.hf.RHF or pyscf.scf.uhf.UHF
        A converged mean field with canonical orbitals. One that has never run is run now.
    frozen : int or list, optional
        A count of the lowest orbitals, a list of orbitals, or for UHF a list for each spin.
    tol : float, optional
        The error is at most ``tol * abs(e_corr)``, apart from that of the density fitting.
    same_spin : bool, optional
        False gives SOS-MP2 at quartic cost: ``e_corr`` is then ``1.3 * e_corr_os``.
    auxbasis : str or dict, optional
        The fitting basis. The default is that of ``mf`` if it is density-fitted, and otherwise
        PySCF's MP2 fitting basis. A basis made for the Coulomb energy alone gives a `UserWarning`.
    method : {"auto", "laplace", "pairs"}, optional
        How to find the opposite-spin energy, as for `fastops.mp2_energy`.
    approximant : ExpSum, optional
        A quadrature to hold fixed, from `laplace_quadrature`.
    progress : bool, optional
        Show progress bars.

    Attributes
    ----------
    e_corr, e_corr_os, e_corr_ss : float or None
        The correlation energy and its spin parts, in hartree. All energies are None before a run,
        and where they need a same-spin energy that was skipped.
    e_hf, e_tot : float or None
        The energy of ``mf``, and its sum with ``e_corr``.
    emp2_scs, e_tot_scs, emp2_sos, e_tot_sos : float or None
        The correlation and total energies of SCS-MP2 and SOS-MP2.
    error_bound : float or None
        For ``e_corr``, in hartree, against exact arithmetic on the same fitted integrals.
    result : MP2Energy or None
        The energies as `fastops.mp2_energy` returns them, with the method that ran.
    approximant : ExpSum or None
        The quadrature that is held, or else that of the last run. Set it to hold one.
    mol : pyscf.gto.Mole
        The molecule of ``mf``.
    with_df : pyscf.df.DF
        The density fitting.
    max_memory, verbose, stdout
        As in PySCF. Factors that do not fit in ``max_memory`` go to a temporary file.

    Examples
    --------
    >>> from pyscf import gto, scf
    >>> from fastops.chemistry import LaplaceMP2
    >>> mol = gto.M(atom="O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59", verbose=0)
    >>> pt = LaplaceMP2(scf.RHF(mol).run()).run()
    >>> round(pt.e_corr, 4), round(pt.e_tot, 4)
    (-0.0359, -74.9995)
    """

    __module__ = "fastops.chemistry"
    _keys: ClassVar[set[str]] = {
        *("mol", "frozen", "tol", "same_spin", "method", "progress", "with_df"),
        *("result", "e_hf", "e_corr", "e_corr_os", "e_corr_ss", "error_bound"),
    }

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
        self.tol, self.same_spin, self.method, self.progress = tol, same_spin, method, progress
        self._held = approximant
        self._planner([])  # to refuse bad options before the SCF runs
        super().__init__(mf, frozen, auxbasis)

    def _planner(self, gaps: list[Floats]) -> MP2Planner:
        options = self.tol, self.same_spin, self.method, self._held
        return MP2Planner(gaps, *options, lib.num_threads(), self.progress)

    def _forget(self) -> None:
        self.result: MP2Energy | None = None
        self.e_hf: float | None = None
        self.e_corr: float | None = None
        self.e_corr_os: float | None = None
        self.e_corr_ss: float | None = None
        self.error_bound: float | None = None

    @property
    def approximant(self) -> ExpSum | None:
        return self.result.approximant if self._held is None and self.result else self._held

    @approximant.setter
    def approximant(self, held: ExpSum | None) -> None:
        self._held = held

    emp2 = property(lambda self: self.e_corr)
    emp2_scs = property(lambda self: self.result and self.result.scs)
    emp2_sos = property(lambda self: self.result and self.result.sos)
    e_tot = property(lambda self: self._total(self.e_corr))
    e_tot_scs = property(lambda self: self._total(self.emp2_scs))
    e_tot_sos = property(lambda self: self._total(self.emp2_sos))

    make_rdm1 = make_rdm2 = nuc_grad_method = Gradients = _energies_only

    def _total(self, correlation: float | None) -> float | None:
        return None if correlation is None or self.e_hf is None else self.e_hf + correlation

    def dump_flags(self, verbose: int | None = None) -> Self:
        """Write the options to PySCF's log.

        Parameters
        ----------
        verbose : int, optional
            PySCF's level of output, by default this object's. The options show from level 4.

        Returns
        -------
        LaplaceMP2
            This object.

        Examples
        --------
        >>> import io
        >>> from pyscf import gto, scf
        >>> from fastops.chemistry import LaplaceMP2
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0)
        >>> pt = LaplaceMP2(scf.RHF(mol)).set(stdout=io.StringIO()).dump_flags(4)
        >>> "nocc = 1, nmo = 2" in pt.stdout.getvalue()
        True
        """
        log = logger.new_logger(self, verbose)
        log.info("\n******** %s ********", type(self))
        log.info("nocc = %s, nmo = %s, frozen = %s", self.nocc, self.nmo, self.frozen)
        log.info("tol = %g, same_spin = %s, method = %s", self.tol, self.same_spin, self.method)
        log.info("auxbasis = %s", self.auxbasis)
        log.info("max_memory %d MB (current use %d MB)", self.max_memory, lib.current_memory()[0])
        return self

    def kernel(self, *, with_t2: bool = False) -> tuple[float, None]:
        """Compute the energies. ``run()`` does the same, and returns this object.

        Parameters
        ----------
        with_t2 : bool, optional
            It must be False, since the amplitudes are never held.

        Returns
        -------
        e_corr : float
            The correlation energy, in hartree.
        t2 : None
            In the place where PySCF returns the amplitudes.

        Examples
        --------
        >>> from pyscf import gto, scf
        >>> from fastops.chemistry import LaplaceMP2
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0)
        >>> e_corr, _ = LaplaceMP2(scf.RHF(mol)).kernel()
        >>> round(e_corr, 4)
        -0.0131
        """
        self._forget()
        if check_flag("with_t2", with_t2):
            raise ValueError("LaplaceMP2 never holds the amplitudes; for with_t2=True use DFMP2")
        if self.verbose >= logger.WARN:
            self.check_sanity()
        log, start = logger.new_logger(self), (logger.process_clock(), logger.perf_counter())
        self._follow()
        spins = self._active_spins()
        planner = self._planner([spin.gaps for spin in spins])
        allowed = check_positive("max_memory", self.max_memory)
        memory = 1e6 * max(allowed - lib.current_memory()[0], min(allowed, _LEAST_MEMORY))
        fitting = None if planner.interval is None else self._present_fitting()
        self._check_freshness(fitting)
        self.dump_flags()
        if isinstance(self._scf, scf.hf.KohnShamDFT):
            log.warn("mf is Kohn-Sham, so e_corr is the second-order term of a double hybrid")
        with self._factors(fitting, spins, memory, planner.progress) as (factors, rest):
            result = planner.run(factors, rest)
        self.result, self.e_hf = result, float(self._scf.e_tot)
        self.e_corr_os, self.e_corr_ss = result.opposite_spin, result.same_spin
        self.e_corr = correlation = result.sos if result.total is None else result.total
        self.error_bound = result.error_bound * (SOS_SCALE if result.total is None else 1)
        log.timer(type(self).__name__, *start)
        self._report(log, result)
        return correlation, None

    def _report(self, log: Any, result: MP2Energy) -> None:
        line, name = "E(%s%s) = %.15g  E_corr = %.15g", type(self).__name__
        log.note(line, "SOS-" if result.total is None else "", name, self.e_tot, self.e_corr)
        if result.total is not None:
            log.note(line, "SCS-", name, self.e_tot_scs, self.emp2_scs)
            log.info("E_corr(same-spin) = %.15g", self.e_corr_ss)
        log.info("E_corr(oppo-spin) = %.15g, by %s", self.e_corr_os, result.method)
        log.info("error bound = %.3g", self.error_bound)

    def as_scanner(self, *, fixed: bool = False, margin: float = 2.0) -> Any:
        """A function from a molecule or a geometry to ``e_tot``, which reruns the SCF.

        Parameters
        ----------
        fixed : bool, optional
            Hold one quadrature for all geometries, so that the energy has no steps of the size of
            ``tol``. The scanner then raises `approximants.AccuracyError` once a gap leaves the
            quadrature's interval. A quadrature that is held already is kept. None is needed
            where the pair loop finds the whole energy.
        margin : float, optional
            The factor by which the present gaps may shrink and grow under that quadrature.

        Returns
        -------
        callable
            A copy of this object that can be called. This object and its SCF are not changed.

        Examples
        --------
        >>> from pyscf import gto, scf
        >>> from fastops.chemistry import LaplaceMP2
        >>> mol = gto.M(atom="H 0 0 0; H 0 0 0.74", verbose=0)
        >>> scan = LaplaceMP2(scf.RHF(mol)).as_scanner()
        >>> [round(scan(f"H 0 0 0; H 0 0 {r}"), 3) for r in (0.7, 1.0)]
        [-1.13, -1.087]
        """
        scanner = self._scanner()
        if check_flag("fixed", fixed) and self._held is None:
            planner = self._planner([spin.gaps for spin in self._active_spins()])
            if planner.may_use_laplace:
                scanner._held = quadrature(planner.gaps, planner.tol / 2, None, margin)
        return scanner
