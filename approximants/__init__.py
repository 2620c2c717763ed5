"""The best exponential sums and rational functions, computed on demand.

The public names are listed in `__init__.pyi`. Each is imported when it is first used.
"""

import lazy_loader as _lazy

from . import _old_paths
from ._core.runtime import exports as _exports

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
__getattr__ = _exports.with_public_paths(__name__, __getattr__)
_exports.keep_old_paths(_old_paths.MOVED)
