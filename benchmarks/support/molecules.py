"""Clusters of water, and their converged Hartree-Fock orbitals."""

import itertools
from pathlib import Path

import numpy as np
from pyscf import gto, scf
from scipy.spatial.transform import Rotation

SAVED = Path(__file__).parents[2] / "build" / "benchmarks"
WATER = np.array([[0, 0, 0], [0, -0.757, 0.587], [0, 0.757, 0.587]])
SPACING = 3.1  # in ångström, which gives the density of the liquid


def cluster(count: int) -> gto.Mole:
    """Molecules turned at random, on the sites of a cubic lattice that are nearest to a point."""
    sites = np.array(list(itertools.product(range(-3, 4), repeat=3)))
    sites = sites[np.argsort(np.linalg.norm(sites - [0.4, 0.3, 0.1], axis=1), kind="stable")]
    turns = Rotation.from_quat(np.random.default_rng(0).standard_normal((count, 4)))
    places = [turns[i].apply(WATER) + SPACING * sites[i] for i in range(count)]
    atoms = [pair for place in places for pair in zip("OHH", place, strict=True)]
    return gto.M(atom=atoms, basis="cc-pvdz", verbose=0, max_memory=12_000)


def converged(count: int) -> scf.hf.RHF:
    """A plain RHF object, so that MP2 must compute its own integrals in its own fitting basis.

    The orbitals come from a density-fitted SCF, which is quicker, and are kept between runs.
    """
    mf, path = scf.RHF(cluster(count)), SAVED / f"water{count}.npz"
    if not path.exists():
        fitted = mf.density_fit().run()
        assert fitted.converged
        SAVED.mkdir(parents=True, exist_ok=True)
        np.savez(
            path, **{k: getattr(fitted, k) for k in ("mo_coeff", "mo_energy", "mo_occ", "e_tot")}
        )
    with np.load(path) as saved:
        return mf.set(converged=True, **{name: saved[name][()] for name in saved})
