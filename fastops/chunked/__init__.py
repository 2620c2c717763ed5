"""The same calls on Dask arrays. Only the modules in this folder import Dask."""

import sys


def is_chunked(value: object) -> bool:
    """Whoever has a Dask array has imported Dask."""
    return isinstance(value, getattr(sys.modules.get("dask.array"), "Array", ()))
