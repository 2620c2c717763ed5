"""What a newcomer waits for: the import, and the first call with an empty and a warm cache."""

import doctest
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .support.harness import ms, table

README = doctest.script_from_examples((Path(__file__).parent.parent / "README.md").read_text())
LIBRARIES = "import numba, scipy.sparse.linalg, scipy.special"
POINTS = (
    "import numpy, fastops as f, approximants as a; x = numpy.random.default_rng(0).random(10**6)"
)
PACKET = "import fastops as f, benchmarks.support.hamiltonians as b; H, packet = b.well(20_000)"
JOBS = {
    "Importing Numba and SciPy": LIBRARIES,
    "The README's example": README,
    "`best_inverse`": "import approximants; approximants.best_inverse((1, 1e4), tol=1e-8)",
    "A real `ExpSum` on 1e6 points": f"{POINTS}; f.KernelSum(a.ExpSum([1, 1], [1, 1e6]), x) @ x",
    "`fit`": "import approximants; approximants.fit(lambda x: 1 / (1 + x), (0, 99), tol=1e-8)",
    "`gaussian` on 1e6 points": f"{POINTS}; f.KernelSum(f.kernels.gaussian(0.1), x) @ x",
    "`power(1)` on 1e5 points in space": f"{POINTS}; x = x[:300_000].reshape(-1, 3)\n"
    "f.KernelSum(f.kernels.power(1), x, tol=1e-6) @ x[:, 0]",
    "`Hankel` of 1e6 rows": f"{POINTS}; f.Hankel(x) @ x",
    "`unitary_exp`": "import approximants; approximants.unitary_exp(50, tol=1e-10)",
    "`evolve` of a packet": f"{PACKET}; f.evolve(H, packet, 0.1)",
    "`MatrixPower`": f"{PACKET}; f.MatrixPower(H, -0.5) @ packet",
    "`KroneckerInverse` on 100³": f"{POINTS}; import benchmarks.support.operators as b\n"
    "f.KroneckerInverse([b.diffusion(100)] * 3) @ x",
    "`denominator_sum`": f"{POINTS}; f.denominator_sum([x, x], [x, x])",
}
SCRIPT = "import time; start = time.perf_counter()\n{}\nprint(time.perf_counter() - start)"


def seconds(job: str, cache: str) -> float:
    """An installed copy has its bytecode, so this one may write it."""
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-c", SCRIPT.format(job)]
    return float(subprocess.check_output(command, env=environment))


def first_calls() -> Iterator[tuple[str, ...]]:
    for name, job in JOBS.items():
        with tempfile.TemporaryDirectory() as cache:
            cold = seconds(job, cache)
            turns = [(seconds(job, cache), seconds(LIBRARIES, cache)) for _ in range(5)]
        warm, libraries = np.median(turns, axis=0)
        yield name, ms(cold), ms(warm), f"{warm / libraries:.2f}"


def main() -> None:
    header = "Job | Empty cache | Warm cache | Over the libraries' import"
    table("First call in a new process, import included", header, first_calls())
