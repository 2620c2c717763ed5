from ._core.runtime.checks import AccuracyError
from .fitting.reduction import reduce_terms
from .fitting.requests import fit
from .fitting.samples import fit_samples
from .laplace.requests import fit_laplace
from .minimax.best import best_inverse, best_power
from .minimax.bounds import inverse_error_bound
from .minimax.gaussians import gaussian_sum
from .minimax.monotone import best_sum
from .minimax.trapezoid import sinc_rule
from .rational.real.requests import rational_decay, rational_power
from .rational.unitary.requests import max_frequency, unitary_exp
from .results.exp_sum import ExpSum
from .results.gaussian_sum import GaussianSum
from .results.loading import load
from .results.precise import PreciseSum
from .results.rational import Rational
from .results.unitary_rational import PartialFractions, UnitaryRational

__version__: str
__all__ = [
    "AccuracyError",
    "ExpSum",
    "GaussianSum",
    "PartialFractions",
    "PreciseSum",
    "Rational",
    "UnitaryRational",
    "best_inverse",
    "best_power",
    "best_sum",
    "fit",
    "fit_laplace",
    "fit_samples",
    "gaussian_sum",
    "inverse_error_bound",
    "load",
    "max_frequency",
    "rational_decay",
    "rational_power",
    "reduce_terms",
    "sinc_rule",
    "unitary_exp",
]
