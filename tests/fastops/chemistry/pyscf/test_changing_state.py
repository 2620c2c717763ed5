"""PySCF's objects change in place. Expected energies come from objects that were made afresh."""

import contextlib
import copy
import pickle

import numpy as np
import pytest
from pyscf import ao2mo, df, dft, gto, lib, scf
from pyscf.mp.dfmp2 import DFMP2
from pyscf.mp.dfump2 import DFUMP2

from fastops.chemistry import LaplaceMP2

WATER = "O 0 0 0; H 0 -0.757 0.587; H 0 0.757 0.587"
BENT = WATER.replace("0.757 0.587;", "0.757 0.6;")
RI, JK = "cc-pvdz-ri", "cc-pvdz-jkfit"
HAS_AUTOAUX = hasattr(df.addons, "_auto_aux_element")  # a name that PySCF expands in place
# PySCF leaves its scratch files to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.fixture(autouse=True)
def one_thread():
    """These molecules are so small that threads only wait for each other."""
    with lib.with_omp_threads(1):
        yield


def molecule(atom=WATER, basis="6-31g", **options):
    return gto.M(atom=atom, basis=basis, verbose=0, **options)


def plain(mol):
    return scf.HF(mol)


def fitted(mol):
    return scf.HF(mol).density_fit()


def on_disk(mol):
    mf = fitted(mol)
    mf.with_df.max_memory = 0.1
    return mf


def peer(mf, auxbasis=None, omega=None):
    """PySCF's energy for the orbitals of `mf`, with no integrals from before."""
    mol = mf.mol.copy()
    mol.omega = omega
    if auxbasis is None:
        is_fitted = getattr(mf, "with_df", None)
        auxbasis = mf.with_df.auxbasis if is_fitted else df.make_auxbasis(mol, mp2fit=True)
    kind = DFUMP2 if isinstance(mf, scf.uhf.UHF) else DFMP2
    return kind(mf).set(with_df=df.DF(mol, auxbasis)).kernel(with_t2=False)[0]


def conventional(mf):
    bare = scf.HF(mf.mol).set(_eri=mf.mol.intor("int2e", aosym="s8"), converged=True)
    return (
        bare.set(mo_coeff=mf.mo_coeff, mo_energy=mf.mo_energy, mo_occ=mf.mo_occ).MP2().kernel()[0]
    )


def assert_gives(pt, expected, accuracy=1e-8):
    assert pt.kernel()[0] == pytest.approx(expected, abs=accuracy)


def rerun(mf):
    return mf.reset(mf.mol).run(mo_coeff=None)


def exact_factors(mol):
    values, vectors = np.linalg.eigh(ao2mo.restore(4, mol.intor("int2e", aosym="s8"), mol.nao))
    return np.ascontiguousarray((vectors * np.sqrt(abs(values)))[:, values > 1e-13].T)


@pytest.mark.parametrize(("make", "full"), [(plain, -0.20400), (fitted, -0.20398)])
def test_water_in_and_out_of_a_long_range_block(make, full):
    mf = make(molecule(basis="cc-pvdz")).run()
    outside_first = LaplaceMP2(mf).run()
    with mf.mol.with_range_coulomb(0.4):
        inside_first = LaplaceMP2(mf)
        for pt in outside_first, inside_first:
            assert_gives(pt, -0.002366, 1e-6)
            assert pt.e_corr == pytest.approx(conventional(mf), rel=1e-6)
    for pt in outside_first, inside_first:
        assert_gives(pt, full, 1e-5)


@pytest.mark.parametrize("make", [plain, fitted, on_disk])
@pytest.mark.parametrize("ion", [0, 1])
def test_each_run_takes_the_present_range(make, ion):
    mf = make(molecule(charge=ion, spin=ion)).run()
    pt = LaplaceMP2(mf, method="laplace", tol=1e-8)
    for omega in 0.4, 0.41, -0.4, 0.05, 0:
        mf.mol.omega = omega
        assert_gives(pt, peer(mf))
        assert pt.e_corr == pytest.approx(conventional(mf), rel=1e-3 if omega <= 0 else 1e-5)


@pytest.mark.parametrize("omega", [0.4, -0.4, 3])
def test_an_scf_that_stored_the_integrals_of_a_range(omega):
    mf = fitted(molecule()).run()
    with mf.mol.with_range_coulomb(omega):
        mf.with_df.build()
        pt = LaplaceMP2(mf)
        assert_gives(pt, peer(mf), 1e-6)
    assert_gives(pt, peer(mf))
    with mf.mol.with_range_coulomb(1.01 * omega):
        assert_gives(pt, peer(mf))


def test_a_range_separated_functional_and_the_block_of_its_fit():
    mf = dft.RKS(molecule(), xc="camb3lyp").density_fit()
    mf.grids.level = 0
    pt = LaplaceMP2(mf.run())
    assert_gives(pt, peer(mf))
    with mf.with_df.range_coulomb(0.33) as long_range:  # It relabels the full range's integrals.
        assert_gives(pt, peer(mf))
        assert_gives(LaplaceMP2(mf).set(with_df=long_range), peer(mf))


def test_a_fit_on_a_long_range_copy_of_the_molecule():
    mf = plain(molecule()).run(conv_tol=1e-11)
    pt = LaplaceMP2(mf).set(with_df=df.DF(mf.mol.copy().set(omega=0.4), RI))
    assert_gives(pt, peer(mf, omega=0.4))
    lender = mf.density_fit(with_df=pt.with_df).set(converged=True)
    assert_gives(LaplaceMP2(lender), peer(mf, omega=0.4))
    scan = pt.as_scanner()
    scan(BENT)
    assert scan.e_corr == pytest.approx(peer(plain(molecule(BENT)).run(), omega=0.4), abs=1e-8)
    with mf.mol.with_range_coulomb(0.5), pytest.raises(ValueError, match=r"omega=0\.4, but"):
        pt.run()
    with pytest.raises(TypeError, match="with_df must be"):
        pt.run(with_df=RI)


def test_water_in_a_larger_basis():
    mf = plain(molecule(basis="cc-pvdz")).run()
    pt = LaplaceMP2(mf).run()
    mf.mol.build(basis="cc-pvtz")
    rerun(mf)
    assert_gives(pt, -0.275106, 1e-6)
    assert pt.with_df.auxmol.nao == 141


CHANGES = {
    "geometry": lambda mol: mol.set_geom_(BENT),
    "coordinates": lambda mol: mol.set_geom_(1.001 * mol.atom_coords(unit="Angstrom")),
    "basis of the same size": lambda mol: mol.build(basis="3-21g"),
    "basis": lambda mol: mol.build(basis="sto-3g"),
    "elements": lambda mol: mol.build(atom="F 0 0 0; H 0 0 0.9"),
    "charge": lambda mol: mol.build(charge=2),
    "ghosts": lambda mol: mol.build(atom=WATER.replace("H", "ghost-H")),
}


@pytest.mark.parametrize("make", [plain, fitted])
@pytest.mark.parametrize("change", CHANGES)
def test_a_change_is_refused_until_the_scf_has_followed(make, change):
    mf = make(molecule()).run()
    pt = LaplaceMP2(mf).run()
    CHANGES[change](mf.mol)
    for stale in pt, LaplaceMP2(mf):
        with pytest.raises(ValueError, match="run mf again"):
            stale.run()
    assert pt.e_corr is None
    if change != "ghosts":  # which leave an atom with degenerate orbitals
        assert_gives(pt, peer(rerun(mf)))
        assert pt.e_hf == mf.e_tot


@pytest.mark.parametrize("make", [plain, fitted])
@pytest.mark.parametrize("change", ["geometry", "coordinates", "basis of the same size"])
def test_an_scf_that_ran_again_on_its_old_integrals(make, change):
    mf = make(molecule()).run()
    pt = LaplaceMP2(mf).run()
    CHANGES[change](mf.mol)
    assert abs(mf.kernel() - make(mf.mol).kernel()) > 1e-4
    others = [] if "basis" in change else [LaplaceMP2(mf), LaplaceMP2(mf, auxbasis=RI)]
    for stale in pt, *others:
        with pytest.raises(ValueError, match=r"mf\.reset\(mf\.mol\)"):
            stale.run()


def test_an_scf_whose_default_fit_dates_from_another_basis():
    mol = molecule()
    mf = plain(mol).density_fit(with_df=df.DF(mol)).run()
    mol.build(basis="3-21g")
    with pytest.raises(ValueError, match=r"mf\.reset\(mf\.mol\)"):
        LaplaceMP2(mf.run()).run()


def test_changes_that_leave_the_orbitals_orthonormal():
    polar = plain(molecule("Li 0 0 0; H 0 0 1.6; Li 0 0 20; H 0 0 21.6", "sto-3g")).run()
    polar.mol.set_geom_("Li 0 0 0; H 0 0 1.6; Li 0 0 25; H 0 0 26.6")
    with pytest.raises(ValueError, match="change of geometry"):
        LaplaceMP2(polar).run()

    salt = plain(molecule("Na 0 0 0; H 0 0 1.9", "lanl2dz", ecp={"Na": "lanl2dz"})).run()
    pt = LaplaceMP2(salt, auxbasis="def2-svp-ri").run()
    salt.mol.build(ecp={"Na": "stuttgart"})
    with pytest.raises(ValueError, match="core potential"):
        pt.run()
    assert_gives(pt, peer(rerun(salt), "def2-svp-ri"))

    triplet = scf.UHF(molecule(spin=2)).run()
    triplet.mol.spin = 0
    with pytest.raises(ValueError, match=r"6 \+ 4 electrons"):
        LaplaceMP2(triplet).run()


def test_orbitals_that_are_still_right_are_taken():
    mf = fitted(molecule()).run()
    pt = LaplaceMP2(mf)
    expected = peer(mf)
    mf.as_scanner()(BENT)  # PySCF's scanner takes its parent's `with_df` along.
    assert_gives(pt, expected)
    mf.mol.set_geom_(mf.mol.atom_coords(unit="Angstrom") + 1)
    assert_gives(pt, expected)

    rough_steps = plain(molecule()).newton().density_fit().run()
    rough_steps.mol.set_geom_(mf.mol.atom_coords(unit="Angstrom"))
    assert_gives(LaplaceMP2(rough_steps), peer(rough_steps))

    triplet = scf.UHF(molecule()).run(nelec=(6, 4))
    assert_gives(LaplaceMP2(triplet), peer(triplet))
    model = plain(molecule())
    model.run(_eri=0.9 * model.mol.intor("int2e", aosym="s8"))
    assert_gives(LaplaceMP2(model), peer(model))


@pytest.mark.parametrize("bases", [("6-31g", "3-21g"), ("sto-3g", "sto-6g")])
def test_a_new_object_warns_of_integrals_from_a_basis_of_the_same_size(bases):
    mf = plain(molecule().build(basis=bases[0])).run()
    mf.mol.build(basis=bases[1])
    with pytest.warns(UserWarning, match="mf._eri are not those of its molecule"):
        LaplaceMP2(mf.run()).run()
    assert_gives(LaplaceMP2(rerun(mf)), peer(mf))


def test_another_molecule_and_cartesian_functions():
    mf = plain(molecule()).run()
    default, named = LaplaceMP2(mf).run(), LaplaceMP2(mf, auxbasis=JK).run()
    mf.mol.cart = True  # Only the fitting basis has d functions.
    assert_gives(default, peer(mf))
    mf.reset(molecule("Cl 0 0 0; H 0 0 1.3", "sto-3g")).run(mo_coeff=None)
    assert_gives(default, peer(mf))
    assert_gives(named, peer(mf, JK))
    assert default.mol is mf.mol and default.set_frozen().frozen == 5


def test_the_fit_of_the_scf_is_followed():
    mf = fitted(molecule()).run()
    pt, named = LaplaceMP2(mf).run(), LaplaceMP2(mf, auxbasis=JK)
    mf.with_df.auxbasis = "def2-svp-ri"
    assert_gives(pt, peer(mf, "def2-svp-ri"))
    mf.with_df = None
    assert_gives(pt, peer(mf, RI))
    mf.with_df = df.DF(mf.mol, {"O": JK, "H": JK}).build()
    assert_gives(pt, peer(mf, JK))
    mf.with_df.auxbasis["H"] = RI
    assert_gives(pt, peer(mf, {"O": JK, "H": RI}))
    assert_gives(named, peer(mf, JK))


def test_a_fit_that_was_built_for_another_state():
    mf = plain(molecule()).run()
    pt = LaplaceMP2(mf).set(with_df=df.DF(mf.mol, RI).build())
    for change in "basis", "geometry":
        CHANGES[change](mf.mol)
        assert_gives(pt, peer(rerun(mf), RI))


def test_orbitals_that_are_edited_in_place():
    mf = plain(molecule()).run()
    pt = LaplaceMP2(mf).run()
    mf.mo_energy[5:] += 0.1
    assert_gives(pt, peer(mf))
    mf.mo_coeff[:, [5, 6]] = mf.mo_coeff[:, [6, 5]]
    assert_gives(pt, peer(mf))
    with pytest.raises(ValueError, match="13 orbitals but 12 energies"):
        LaplaceMP2(mf.copy().set(mo_energy=mf.mo_energy[1:])).run()
    with pytest.raises(TypeError, match="complex"):
        LaplaceMP2(mf.copy().set(mo_coeff=(1j * mf.mo_coeff).astype(object))).run()


def test_integrals_that_the_user_supplies():
    mf = fitted(molecule()).run()
    pt, stored = LaplaceMP2(mf).run(), mf.with_df._cderi
    mf.with_df._cderi = 0.5 * stored
    assert_gives(pt, peer(mf) / 16)
    mf.with_df._cderi = df.incore.cholesky_eri(mf.mol, RI)
    assert_gives(pt, peer(mf, RI))
    for omega in 0.4, 0:
        mf.mol.omega = omega
        mf.with_df._cderi = exact_factors(mf.mol)
        assert_gives(pt, conventional(mf))
    for junk in stored.astype(np.float32), np.ones((200, 7)):
        mf.with_df._cderi = junk
        with pytest.raises(ValueError, match="not real triangles"):
            pt.run()


@pytest.mark.parametrize("factors", [exact_factors, lambda mol: df.incore.cholesky_eri(mol, RI)])
def test_supplied_integrals_of_another_state_are_refused(factors):
    mf = plain(molecule()).run()
    pt = LaplaceMP2(mf, auxbasis=JK)
    for source, omega in (molecule(), 0.4), (molecule(), -0.1), (molecule(BENT), 0):
        pt.with_df._cderi = factors(source)
        with mf.mol.with_range_coulomb(omega), pytest.raises(ValueError, match="set auxbasis"):
            pt.run()
    with mf.mol.with_range_coulomb(0.4):
        pt.with_df._cderi = factors(mf.mol)
    with pytest.raises(ValueError, match="set auxbasis"):
        pt.run()


def test_a_file_of_saved_integrals(tmp_path):
    path = str(tmp_path / "integrals.h5")

    def save(mol):
        df.DF(mol, JK).set(_cderi_to_save=path).build()

    def load():
        mf = fitted(molecule())
        mf.with_df._cderi = path
        return mf.run()

    save(molecule())
    pt = LaplaceMP2(mf := load())
    assert_gives(pt, peer(mf))
    with mf.mol.with_range_coulomb(-0.001):
        assert_gives(pt, peer(mf))
    save(CHANGES["coordinates"](molecule()))
    assert_gives(pt, peer(mf))
    with pytest.raises(ValueError, match="change of geometry"):
        LaplaceMP2(load()).run()


@pytest.mark.parametrize(
    "duplicate", [LaplaceMP2.copy, copy.deepcopy, lambda pt: pickle.loads(pickle.dumps(pt))]
)
def test_copies_follow_their_own_molecule(duplicate):
    mf = plain(molecule()).run()
    pt = LaplaceMP2(mf)
    with mf.mol.with_range_coulomb(0.4):
        twin = duplicate(pt.run())
    twin.mol.omega = 0
    assert_gives(twin, peer(mf))
    twin.mol.build(basis="sto-3g")
    assert_gives(twin, peer(twin._scf.reset().run(mo_coeff=None, chkfile=None)))


@pytest.mark.parametrize("make", [plain, fitted])
def test_a_scanner_takes_the_basis_of_each_molecule(make):
    scan = LaplaceMP2(make(molecule()).run(conv_tol=1e-11)).run().as_scanner()
    for mol in molecule(BENT, "sto-3g"), molecule():
        scan(mol)
        assert scan.e_corr == pytest.approx(peer(scan._scf), abs=1e-8)
    with mol.with_range_coulomb(0.4):
        assert_gives(scan, peer(scan._scf))


def contents(owner):
    """The attributes, and the numbers that they hold."""
    return {
        name: (id(value), value.tobytes() if isinstance(value, np.ndarray) else repr(value))
        for name, value in vars(owner).items()
    }


@pytest.mark.parametrize("is_built", [False, True])
def test_the_users_objects_are_left_alone(is_built):
    mf = fitted(molecule()).run()
    if not is_built:
        mf.with_df.reset(mf.mol).auxbasis = {"O": "autoaux" if HAS_AUTOAUX else JK, "H": RI}
    owners = [owner for owner in (mf, mf.mol, mf.with_df, mf.with_df.auxmol) if owner is not None]
    with lib.with_omp_threads(2):
        for block in contextlib.nullcontext(), mf.mol.with_range_coulomb(0.4):
            with block:
                before = list(map(contents, owners))
                LaplaceMP2(mf).run()
                assert list(map(contents, owners)) == before and lib.num_threads() == 2
    mf.run()
    before = list(map(contents, owners))
    LaplaceMP2(mf).as_scanner()(BENT)
    assert list(map(contents, owners)) == before


def test_the_state_keeps_the_names_that_old_pickles_hold():
    pt = LaplaceMP2(scf.RHF(molecule()).run()).run()
    private = {name[1:] for name in vars(pickle.loads(pickle.dumps(pt))) if name[0] == "_"}
    assert private == {
        *("scf", "held", "automatic", "own"),
        *("default_basis", "default_for", "last_auxmol", "last_seen"),
    }
