"""What a newcomer waits for: the import, and the first call with an empty and a warm cache."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from .harness import ms, table

PACKET = "import fastops, benchmarks.hamiltonians as b; H, packet = b.well(20_000)"
JOBS = {
    "`import numba, scipy.sparse.linalg`": "import numba, scipy.sparse.linalg",
    "`import fastops`": "import fastops",
    "`best_inverse`": "import approximants; approximants.best_inverse((1, 1e4), tol=1e-8)",
    "`cauchy` on 1e6 points": "import fastops as f; f.KernelSum(f.kernels.cauchy(), x) @ x",
    "a real `ExpSum` on 1e6 points": "import fastops, approximants as a\n"
    "fastops.KernelSum(a.ExpSum([1, 1], [1, 1e6]), x) @ x",
    "`fit`": "import approximants; approximants.fit(lambda x: 1 / (1 + x), (0, 99), tol=1e-8)",
    "`gaussian` on 1e6 points": "import fastops as f; f.KernelSum(f.kernels.gaussian(0.1), x) @ x",
    "`Hankel` of 1e6 rows": "import fastops; fastops.Hankel(x) @ x",
    "`unitary_exp`": "import approximants; approximants.unitary_exp(50, tol=1e-10)",
    "`evolve` of a packet": f"{PACKET}; fastops.evolve(H, packet, 0.1)",
    "`evolve` by Chebyshev": f"{PACKET}; fastops.evolve(H, packet, 0.001, method='chebyshev')",
    "`MatrixPower`": f"{PACKET}; fastops.MatrixPower(H, -0.5) @ packet",
    "`KroneckerInverse` on 100³": "import fastops, benchmarks.operators as b\n"
    "fastops.KroneckerInverse([b.diffusion(100)] * 3) @ x",
    "`denominator_sum`": "import fastops; fastops.denominator_sum([x, x], [x, x])",
}
SCRIPT = """import time, numpy
x = numpy.random.default_rng(0).random(10**6)
start = time.perf_counter()
{}
print(time.perf_counter() - start)
"""


def first_calls() -> Iterator[tuple[str, ...]]:
    for name, job in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", SCRIPT.format(job)]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            yield (
                name,
                *(ms(float(subprocess.check_output(command, env=environment))) for _ in "12"),
            )


def main() -> None:
    table(
        "First call in a new process, import included",
        "Job | Empty cache | Warm cache",
        first_calls(),
    )
