"""Pickles of the first release look for `PreciseSum` here."""

from approximants.results.precise import PreciseSum as PreciseSum
