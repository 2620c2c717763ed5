"""Pickles of the first release look for `PartialFractions` here."""

from approximants.results.unitary_rational import PartialFractions as PartialFractions
