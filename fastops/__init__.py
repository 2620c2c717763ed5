"""Fast operators built on exponential sums."""

from . import kernels
from .convolution.kernel_sum import KernelSum
from .matfun.evolve import evolve
from .matfun.expm import expm_multiply
from .matfun.propagator import Propagator
from .structured.toeplitz import Hankel, Toeplitz

__all__ = ["Hankel", "KernelSum", "Propagator", "Toeplitz", "evolve", "expm_multiply", "kernels"]
