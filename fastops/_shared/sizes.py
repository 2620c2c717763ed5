"""Former names. Import from `scaling`, and from `approximants._core.runtime.memory`."""

from approximants._core.runtime.memory import MAX_AXES as MAX_AXES
from approximants._core.runtime.memory import check_fits as check_fits
from approximants._core.runtime.memory import describe_shape as describe_shape

from .scaling import VANISHED as VANISHED
from .scaling import binary_exponents as binary_exponents
from .scaling import normalised as normalised
from .scaling import peak_sizes as peak_sizes
from .scaling import scaled as scaled
