import warnings

import pytest
from pyscf import df, dft, gto, scf
from pyscf.mp.dfmp2 import DFMP2

from fastops.chemistry import LaplaceMP2

WATER = "O 0 0 0; H 0 -0.757 0.587; H1 0 0.757 0.587"
# PySCF leaves its scratch files to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


@pytest.fixture(scope="module")
def water():
    return scf.RHF(gto.M(atom=WATER, basis="sto-3g", verbose=0)).run()


def test_a_pure_functional_lends_its_basis_with_a_warning_whose_remedy_works():
    mol = gto.M(atom=WATER, basis="def2-tzvp", verbose=0)
    mf = dft.RKS(mol, xc="pbe").density_fit()
    mf.with_df.auxbasis = mf.auxbasis or "def2-universal-jfit"  # the default of later releases
    mf.grids.level = 0
    with pytest.warns(UserWarning, match=r"auxbasis=.*make_auxbasis\(mol, mp2fit=True\)") as caught:
        lent = LaplaceMP2(mf.run()).run().e_corr
    assert [warning.filename for warning in caught if warning.category is UserWarning] == [__file__]
    assert lent == pytest.approx(DFMP2(mf).kernel(with_t2=False)[0], abs=1e-8)
    mended = LaplaceMP2(mf, auxbasis=df.make_auxbasis(mol, mp2fit=True)).run().e_corr
    assert abs(lent - mended) == pytest.approx(3.8e-3, abs=2e-4)


@pytest.mark.parametrize(
    "auxbasis",
    [
        *("def2-universal-jfit", "Def2_SVP-JFIT", "weigend", "weigend+etb", "unc-weigend"),
        *("ahlrichs", "demon", "dgauss-a1-cfit"),
        {"O": "def2-svp-ri", "H": "weigend"},
        {"default": "ahlrichs", "H": "def2-svp-ri"},
        {name: gto.basis.load("weigend", name) for name in "OH"},
        gto.basis.__path__[0] + "/demon_cfit.dat",
    ],
    ids=lambda basis: str(basis)[-20:],
)
def test_a_coulomb_basis_is_known_in_any_form(water, auxbasis):
    with pytest.warns(UserWarning, match="Coulomb energy alone"):
        LaplaceMP2(water, auxbasis=auxbasis).run()


def test_stored_integrals_in_a_coulomb_basis(water):
    with pytest.warns(UserWarning, match="Coulomb energy alone"):
        LaplaceMP2(scf.RHF(water.mol).density_fit("weigend").run()).run()


def test_other_bases_give_no_warning(water):
    for auxbasis in (
        *("def2-universal-jkfit", "weigend-jkfit", "cc-pvdz-jkfit", "cc-pvdz-ri", "cc-pvdz-fit"),
        *(None, df.autoaux(water.mol), df.aug_etb(water.mol)),
        {"O": "def2-svp-ri", "H": "def2-svp-ri", "C": "weigend"},
        {name: gto.basis.load("def2-universal-jkfit", name) for name in "OH"},
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            LaplaceMP2(water, auxbasis=auxbasis).run()
        assert not caught
