"""Laplace MP2 for PySCF, and its quadrature for other codes. Only `LaplaceMP2` needs PySCF."""

from typing import Any

from .mp2.result import MP2Energy
from .orbitals import laplace_quadrature

__all__ = ["LaplaceMP2", "MP2Energy", "laplace_quadrature"]
laplace_quadrature.__module__ = __name__  # for pickles


def __getattr__(name: str) -> Any:
    if name != "LaplaceMP2":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        from .pyscf.laplace_mp2 import LaplaceMP2
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != "pyscf":
            raise
        raise ImportError(
            "LaplaceMP2 needs PySCF; run `pip install pyscf`, or use fastops.mp2_energy on arrays"
        ) from error
    return LaplaceMP2
