"""Fast operators built on exponential sums."""

from . import kernels
from .convolution.kernel_sum import KernelSum

__all__ = ["KernelSum", "kernels"]
