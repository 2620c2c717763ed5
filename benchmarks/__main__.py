"""Run all benchmarks, or those named: ``python -m benchmarks kernel_sum``."""

import importlib
import platform
import sys

import llvmlite.binding
import numba
import numpy as np
import scipy

from approximants._core.runtime.threads import default_workers

NAMES = [
    "kernel_sum",
    "space",
    "best_sums",
    "hankel",
    "fits",
    "propagation",
    "mp2",
    "denominators",
    "matrix_functions",
    "kronecker",
    "half_line",
    "memory",
    "cluster",
    "scaling",
    "first_call",
]

unknown = set(sys.argv[1:]) - set(NAMES)
if unknown:
    sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(NAMES)}")
print(
    f"{llvmlite.binding.get_host_cpu_name()}, {default_workers()} workers; "
    f"Python {platform.python_version()}, NumPy {np.__version__}, SciPy {scipy.__version__}, "
    f"Numba {numba.__version__}"
)
for name in sys.argv[1:] or NAMES:
    importlib.import_module(f"benchmarks.{name}").main()
