"""Fast operators built on exponential sums.

The public names are listed in `__init__.pyi`. Each is imported when it is first used.
"""

import lazy_loader as _lazy

from approximants import __version__ as __version__
from approximants._core.runtime import exports as _exports

from . import _old_paths

__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
__getattr__ = _exports.with_public_paths(__name__, __getattr__)
_exports.keep_old_paths(_old_paths.MOVED)
