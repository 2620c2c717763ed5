"""The weighted Gram matrices, for weights that are not those of MP2."""

import numpy as np
import pytest

from fastops.chemistry.factors import Factors
from fastops.chemistry.gram.bins import Binning
from fastops.chemistry.gram.matrices import GramMatrices, inner_products

FREQUENCIES = np.geomspace(0.1, 10, 20)[:, None]


def lorentzians(gaps):
    return gaps / (gaps**2 + FREQUENCIES**2)


@pytest.mark.parametrize("binning", [Binning(), Binning(6, 0.05)])
@pytest.mark.parametrize("memory", [1e9, 1.6e7])
def test_against_dense_products(binning, memory):
    rng = np.random.default_rng(0)
    sources = [(rng.standard_normal((o, 30, 300)), rng.uniform(1, 3, (o, 30))) for o in (4, 3)]
    spins = [Factors("B", B, gaps, 1) for B, gaps in sources]
    plan, done = GramMatrices(spins, lorentzians, len(FREQUENCIES), binning, memory), []
    parts, _ = plan.reduce(inner_products, 1, done.append)
    alpha, beta = (
        (B.reshape(-1, 300).T * lorentzians(gaps.ravel())[:, None]) @ B.reshape(-1, 300)
        for B, gaps in sources
    )
    expected = np.vdot(alpha, beta), np.vdot(alpha, alpha), np.vdot(beta, beta)
    np.testing.assert_allclose(np.vstack(parts).sum(axis=0), expected, 1e-10)
    assert (len(parts) > 1) == (memory < 1e9)
    assert sum(done) == pytest.approx(plan.cost)
