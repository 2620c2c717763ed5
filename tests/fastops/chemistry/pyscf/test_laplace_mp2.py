import io

import numpy as np
import pytest
from pyscf import df, dft, gto, scf, solvent
from pyscf.mp.dfmp2 import DFMP2
from pyscf.mp.dfump2 import DFUMP2

from approximants import AccuracyError
from fastops.chemistry import LaplaceMP2

WATER = "O 0 0 0; H 0 -0.757 0.587; H 0 0.757 0.587"
# PySCF leaves its scratch files to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


def molecule(atom=WATER, basis="cc-pvdz", **options):
    return gto.M(atom=atom, basis=basis, verbose=0, **options)


@pytest.fixture(scope="module")
def water():
    return scf.RHF(molecule()).run(conv_tol=1e-12)


@pytest.fixture(scope="module")
def radical():
    return scf.UHF(molecule("N 0 0 0; H 0 -0.8 0.63; H 0 0.8 0.63", spin=1)).run()


def peer(mf, frozen=None):
    return (DFUMP2 if isinstance(mf, scf.uhf.UHF) else DFMP2)(mf, frozen)


def assert_agrees(ours, theirs):
    ours.run()
    theirs.kernel(with_t2=False)
    assert abs(ours.e_corr - theirs.e_corr) <= ours.error_bound <= ours.tol * abs(theirs.e_corr)
    for name in "e_corr_os", "e_corr_ss", "e_hf", "e_tot", "emp2", "emp2_scs", "e_tot_scs":
        assert abs(getattr(ours, name) - getattr(theirs, name)) <= 1.2 * ours.error_bound + 1e-13
    assert (ours.nocc, ours.nmo) == (theirs.nocc, theirs.nmo)


@pytest.mark.parametrize("method", ["auto", "laplace"])
@pytest.mark.parametrize(("frozen", "published"), [(None, -0.204004821028), (1, -0.201667604132)])
def test_the_published_energies_of_water(water, frozen, published, method):
    """From the tests of PySCF's DFMP2."""
    energy, amplitudes = LaplaceMP2(water, frozen, tol=1e-10, method=method).kernel()
    assert abs(energy - published) < 1e-8 and amplitudes is None


@pytest.mark.parametrize(("method", "tol"), [("auto", 1e-6), ("laplace", 1e-3), ("laplace", 1e-9)])
def test_an_open_shell_and_a_stretched_bond(radical, method, tol):
    stretched = scf.RHF(molecule("N 0 0 0; N 0 0 2.4")).run()
    for mf in radical, stretched:
        assert_agrees(LaplaceMP2(mf, tol=tol, method=method), peer(mf))


def test_frozen_orbitals(water, radical):
    for frozen in 0, np.int64(2), [], [0, 1], [0, 3, 20, -1], np.array([1, 7]):
        assert_agrees(LaplaceMP2(water, frozen), peer(water, frozen))
    for frozen in 1, [0, 4], [[0, 1], [0, 22]], ([0], []):
        assert_agrees(LaplaceMP2(radical, frozen, method="laplace"), peer(radical, frozen))
    for mf in water, radical:
        assert LaplaceMP2(mf).set_frozen().frozen == 1
        window = {"method": "window", "window": (-2, 3)}
        assert_agrees(LaplaceMP2(mf).set_frozen(**window), peer(mf).set_frozen(**window))
    for frozen, error in (
        (6, ValueError),
        (-1, ValueError),
        ([24], ValueError),
        ([[0], [1]], TypeError),
        ("core", TypeError),
        (True, TypeError),
    ):
        with pytest.raises(error, match="frozen"):
            LaplaceMP2(water, frozen).run()


@pytest.mark.parametrize("kind", [scf.RHF, scf.UHF])
def test_a_fitted_scf_lends_its_integrals_unless_told_otherwise(kind):
    mf = kind(molecule()).density_fit().run()
    integrals = mf.with_df._cderi
    assert_agrees(LaplaceMP2(mf), peer(mf))
    theirs = peer(mf).set(with_df=df.DF(mf.mol, "cc-pvdz-ri"))
    assert_agrees(LaplaceMP2(mf, auxbasis="cc-pvdz-ri"), theirs)
    assert_agrees(LaplaceMP2(mf).set(auxbasis="cc-pvdz-ri"), theirs)
    assert mf.with_df._cderi is integrals


@pytest.mark.parametrize(
    "options",
    [
        {"symmetry": True},
        {"basis": "6-31g*", "cart": True},
        {"atom": "H 0 0 0; I 0 0 1.6", "basis": "def2-svp", "ecp": {"I": "def2-svp"}},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:Basis may be available")
def test_other_kinds_of_molecule(options):
    mf = scf.RHF(molecule(**options)).run()
    ours = LaplaceMP2(mf, method="laplace", auxbasis="def2-universal-jkfit")
    assert_agrees(ours, peer(mf).set(with_df=df.DF(mf.mol, "def2-universal-jkfit")))


def test_a_singular_fitting_basis(water):
    twice = {name: 2 * gto.basis.load("cc-pvdz-ri", name) for name in "OH"}
    assert LaplaceMP2(water, auxbasis=twice).run().e_corr == pytest.approx(-0.204004821, abs=1e-8)


@pytest.mark.parametrize("is_fitted", [False, True])
def test_factors_that_do_not_fit_go_to_disk(is_fitted):
    mf = scf.UHF(molecule(basis="cc-pvtz", charge=1, spin=1))
    mf = (mf.density_fit() if is_fitted else mf).run()
    ours = LaplaceMP2(mf).set(max_memory=1.2, verbose=5, stdout=io.StringIO())
    ours.stdout.name = "log"
    with pytest.raises(ValueError, match=r"max_memory leaves 0.1 MB"):
        LaplaceMP2(mf).run(max_memory=0.1)
    assert_agrees(ours, peer(mf))
    assert "factors on disk" in ours.stdout.getvalue()


def test_sos_skips_the_same_spin_and_says_so(water):
    ours, log = LaplaceMP2(water, same_spin=False, method="laplace"), io.StringIO()
    ours.run(verbose=4, stdout=log)
    expected = 1.3 * peer(water).run().e_corr_os
    assert abs(ours.e_corr - expected) <= ours.error_bound <= 1e-6 * abs(expected)
    assert ours.e_tot == ours.e_tot_sos == water.e_tot + ours.e_corr
    assert ours.e_corr_ss is ours.emp2_scs is ours.e_tot_scs is None
    assert "E(SOS-LaplaceMP2)" in log.getvalue() and "by laplace" in log.getvalue()


def test_empty_blocks_give_exactly_zero(water):
    atom = molecule("H 0 0 0", spin=1)
    for mf in scf.UHF(atom), scf.RHF(atom), scf.RHF(molecule("He 0 0 0", "sto-3g")):
        assert LaplaceMP2(mf).kernel()[0] == 0
    assert LaplaceMP2(water, 5).run().e_tot == water.e_tot
    triplet = scf.UHF(molecule("H 0 0 0; H 0 0 1", spin=2)).run()
    ours = LaplaceMP2(triplet, method="laplace").run()
    assert ours.e_corr_os == 0
    assert ours.e_corr == pytest.approx(triplet.MP2().run().e_corr, rel=0.01)


def test_an_scf_that_has_not_run_is_run():
    assert LaplaceMP2(scf.RHF(molecule())).run().e_corr == pytest.approx(-0.2040048, abs=1e-6)


def test_kohn_sham_orbitals_are_taken_with_a_warning(capsys):
    mf = dft.RKS(molecule(basis="6-31g")).run()
    assert_agrees(LaplaceMP2(mf).set(verbose=2, stdout=io.StringIO()), peer(mf))
    assert "double hybrid" in capsys.readouterr().err


def test_references_that_mp2_cannot_start_from(water):
    cation = scf.ROHF(molecule(charge=1, spin=1)).run()
    swapped = water.copy().set(mo_occ=np.array([2, 2, 2, 2, 0, 2] + [0] * 18))
    for mf, error, message in [
        (water.mol, TypeError, "mf must be a PySCF mean field"),
        (cation, TypeError, "ROHF"),
        (cation.to_uhf(), ValueError, "not canonical"),
        (
            scf.ROHF(molecule("H 0 0 0; H 0 0 1", spin=2)).run().to_uhf(),
            ValueError,
            "not canonical",
        ),
        (scf.hf.RHF(cation.mol), ValueError, "its molecule has spin=1"),
        (scf.RHF(water.mol).newton().run(canonicalization=False), ValueError, "canonicalization"),
        (scf.RHF(gto.M(verbose=0)), TypeError, "model Hamiltonian"),
        (scf.GHF(water.mol), TypeError, "GHF"),
        (scf.RHF(water.mol).run(max_cycle=2), ValueError, "has not converged"),
        (scf.RHF(water.mol).run(level_shift=0.2, conv_check=False), ValueError, "level_shift"),
        (water.copy().set(mo_occ=water.mo_occ * 0.9), ValueError, "occupation 1.8"),
        (water.copy().set(mo_coeff=water.mo_coeff + 0j), TypeError, "complex"),
        (water.copy().reset(molecule(WATER.replace("587", "7"))), ValueError, "run mf again"),
        (swapped, ValueError, "occupied orbital 5 to the virtual one 4"),
    ]:
        with pytest.raises(error, match=message):
            LaplaceMP2(mf, frozen=1).run()
    with pytest.raises(ValueError, match="with_df is for another geometry"):
        LaplaceMP2(water).run(with_df=df.DF(molecule(WATER.replace("587", "7"))))
    with pytest.raises(ValueError, match="amplitudes"):
        LaplaceMP2(water).kernel(with_t2=True)


def hydrogen_fluoride(bond):
    return molecule(f"F 0 0 0; H 0 0 {bond}")


def fitted_on_disk(mf):
    mf = mf.density_fit()
    mf.with_df.max_memory = 1
    return mf


@pytest.mark.parametrize(
    "dress", [lambda mf: mf, fitted_on_disk, lambda mf: mf.density_fit().newton(), solvent.PCM]
)
def test_a_scanner_follows_the_molecule_and_leaves_its_parent_alone(dress):
    def fresh(mol):
        return dress(scf.RHF(mol)).run(conv_tol=1e-11)

    parent = LaplaceMP2(fresh(hydrogen_fluoride(0.9)), frozen=1).run()
    before, scan = parent.e_tot, parent.as_scanner()
    assert scan.as_scanner() is scan
    for given, mol in ("F 0 0 0; H 0 0 1.2", hydrogen_fluoride(1.2)), (molecule(), molecule()):
        assert scan(given) == pytest.approx(peer(fresh(mol), 1).run().e_tot, abs=1e-7)
    parent._scf.run()
    assert parent.run().e_tot == pytest.approx(before, abs=1e-7)


def test_a_fixed_quadrature_holds_along_a_scan():
    mf = scf.RHF(hydrogen_fluoride(0.9)).run(conv_tol=1e-13, conv_tol_grad=1e-9)
    parent = LaplaceMP2(mf, tol=1e-2, same_spin=False)
    scan, energies = parent.as_scanner(fixed=True, margin=1.2), []
    held = scan.approximant
    for bond in 0.9 + 0.005 * np.arange(7):
        scan(hydrogen_fluoride(bond))
        assert scan.result.approximant is held and scan.result.method == "laplace"
        energies.append(scan.e_corr)
    assert np.abs(np.diff(energies, 4)).max() < 1e-8 < abs(energies[0] - parent.run().e_corr)
    with pytest.raises(AccuracyError, match="leave the interval"):
        scan(hydrogen_fluoride(1.6))
    assert scan.e_tot is None
