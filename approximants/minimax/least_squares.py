"""One more term, where the best sum of that length would lie below the noise of f.

Noise then decides where the error alternates, and the Remez iteration has nothing to find. But
many sums are as good as the noise allows, and a damped least-squares fit finds one of them.
"""

from collections.abc import Iterator

import numpy as np

from approximants._core.runtime.checks import Floats

from .remez.double_double import DoubleDoubleSum
from .remez.problem import FunctionProblem


def fit_one_more(
    problem: FunctionProblem, terms: DoubleDoubleSum, last: float
) -> Iterator[DoubleDoubleSum]:
    """Candidates: `terms` with its heaviest term split in two, and fitted to f up to `last`."""
    from scipy.optimize import least_squares  # slow to import, and seldom needed

    count = len(terms.logs()[0]) + 1
    u = np.log(last / problem.start) * (1 - np.cos(np.linspace(0, np.pi, 16 * count))) / 2
    x, values, weight = problem.evaluate(problem.start * np.exp(u))
    offsets, scales = x - problem.start, (weight / values)[:, None]

    def fitted(log_t: Floats) -> tuple[Floats, Floats]:
        basis = np.exp(-np.outer(offsets, np.exp(log_t))) * scales
        norms = basis.max(axis=0) + 1e-300
        weights = np.linalg.lstsq(basis / norms, weight)[0] / norms
        return weights, (basis * weights).sum(axis=1) - weight

    log_w = terms.logs()[0]
    rates = terms.drifted(-problem.drift, 1e-6 * problem.drift).parts[0, 1]
    m = int(np.argmax(log_w - rates * problem.start))
    for factors in (0.5, 2), (1e-15, 2):  # The second is for an f that holds a constant.
        log_t = np.log(np.concatenate([rates[:m], rates[m] * np.array(factors), rates[m + 1 :]]))
        result = least_squares(
            lambda log_t: fitted(log_t)[1] / problem.noise,
            log_t,
            bounds=(log_t - 30, log_t + 30),
            jac="3-point",
            diff_step=1e-3,
            max_nfev=200,
        )
        log_t = np.sort(result.x)
        if (weights := fitted(log_t)[0]).min() > 0:
            found = DoubleDoubleSum.from_floats(weights, np.exp(log_t))
            yield found.shifted(0.0, problem.start).drifted(problem.drift)
