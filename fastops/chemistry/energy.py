"""Pickles of the first release look for `MP2Energy` here."""

from .mp2.result import MP2Energy as MP2Energy
