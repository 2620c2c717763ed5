"""Fast operators built on exponential sums."""

from . import chemistry, kernels
from .chemistry.energy import mp2_energy
from .convolution.kernel_sum import KernelSum
from .matfun.evolve import evolve
from .matfun.expm import expm_multiply
from .matfun.propagator import Propagator
from .structured.cauchy import CauchyMatrix, denominator_sum
from .structured.toeplitz import Hankel, Toeplitz

__all__ = [
    "CauchyMatrix",
    "Hankel",
    "KernelSum",
    "Propagator",
    "Toeplitz",
    "chemistry",
    "denominator_sum",
    "evolve",
    "expm_multiply",
    "kernels",
    "mp2_energy",
]
