"""Where pickles of the first release look for our names, and where those are now."""

MOVED = {
    "approximants.hankel.requests.fit": "approximants.fit",
    "approximants.hankel.requests.fit_samples": "approximants.fit_samples",
    "approximants.hankel.requests.reduce_terms": "approximants.reduce_terms",
    "approximants.pade.requests.fit_laplace": "approximants.fit_laplace",
    "approximants.rational.real_requests.rational_decay": "approximants.rational_decay",
    "approximants.rational.real_requests.rational_power": "approximants.rational_power",
    "approximants.rational.requests.max_frequency": "approximants.max_frequency",
    "approximants.rational.requests.unitary_exp": "approximants.unitary_exp",
    "approximants.rational.unitary_rational.PartialFractions": "approximants.PartialFractions",
    "approximants.sums.precise.PreciseSum": "approximants.PreciseSum",
    "approximants.sums.storage.load": "approximants.load",
}
