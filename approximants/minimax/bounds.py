"""The a priori bounds on the best error for 1/x: Hackbusch (2019), sections 3.2 and 3.3."""

import math
from collections.abc import Sequence

from approximants._core.runtime.checks import check_count, check_positive_interval


def inverse_error_bound(interval: Sequence[float], terms: int) -> float:
    """A proven upper bound on the absolute error of ``best_inverse(interval, terms=terms)``.

    For k terms on [a, b] it is ``16 / a * exp(-max(pi**2 * k / log(8 * b / a), pi * sqrt(k)))``.
    It needs no iteration, and leaves rounding out.

    Parameters
    ----------
    interval : pair of float
        ``(a, b)`` with ``0 < a <= b``, where b may be infinite.
    terms : int
        The number of terms.

    Returns
    -------
    float
        The bound.

    Examples
    --------
    >>> from approximants import inverse_error_bound
    >>> f"{inverse_error_bound((1, 1000), 15):.1e}"
    '1.1e-06'
    """
    a, b = check_positive_interval(interval)
    terms = check_count("terms", terms, 10**9)
    rate = math.pi**2 / math.log(8 * (b / a))
    return 16 * math.exp(-max(terms * rate, math.pi * math.sqrt(terms))) / a
