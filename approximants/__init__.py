"""The best exponential sums, computed on demand."""

from .minimax.best import best_inverse, best_power
from .numerics.checks import AccuracyError
from .sums.exp_sum import ExpSum

__all__ = ["AccuracyError", "ExpSum", "best_inverse", "best_power"]
