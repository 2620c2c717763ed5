from . import chemistry, kernels
from .chemistry.energy import mp2_energy
from .convolution.fractional import caputo, fractional_integral
from .convolution.history import History
from .convolution.kernel_sum import KernelSum
from .kronecker.inverse import KroneckerInverse
from .kronecker.low_rank import LowRank
from .kronecker.potential import FreeSpacePotential
from .matfun.evolve import evolve
from .matfun.expm import expm_multiply
from .matfun.matrix_functions import MatrixDecay, MatrixPower
from .matfun.propagator import Propagator
from .structured.cauchy import CauchyMatrix, denominator_sum
from .structured.toeplitz import Hankel, Toeplitz

__all__ = [
    "CauchyMatrix",
    "FreeSpacePotential",
    "Hankel",
    "History",
    "KernelSum",
    "KroneckerInverse",
    "LowRank",
    "MatrixDecay",
    "MatrixPower",
    "Propagator",
    "Toeplitz",
    "caputo",
    "chemistry",
    "denominator_sum",
    "evolve",
    "expm_multiply",
    "fractional_integral",
    "kernels",
    "mp2_energy",
]
