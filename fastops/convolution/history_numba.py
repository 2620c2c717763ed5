"""Numba looks here for `HistoryType` if it cached a user's function under the first release."""

from approximants._core.compiler.objects import ObjectType


class HistoryType(ObjectType):
    """No `History` has this type, so Numba finds its old code unfit, and compiles anew."""
