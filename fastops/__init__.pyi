from . import chemistry, kernels
from .denominators.cauchy import CauchyMatrix
from .dispatch.denominator_sum import denominator_sum
from .dispatch.kernel_sum import KernelSum
from .dispatch.mp2_energy import mp2_energy
from .matrix_functions.operators import MatrixDecay, MatrixPower
from .memory.fractional import caputo, fractional_integral
from .memory.history import History
from .propagation.evolve import evolve
from .propagation.expm import expm_multiply
from .propagation.propagator import Propagator
from .propagation.trajectory import Report
from .tensor.kronecker.inverse import KroneckerInverse
from .tensor.low_rank import LowRank
from .tensor.potential import FreeSpacePotential
from .toeplitz import Hankel, Toeplitz

__version__: str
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
    "Report",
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
