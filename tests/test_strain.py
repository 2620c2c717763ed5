"""Requests past the limits, Ctrl-C, and the size of what is kept between calls."""

import functools
import gc
import json
import os
import subprocess
import sys

import pytest

PRELUDE = """
import json, os, resource, signal, threading
import mpmath, numpy as np, scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator
from approximants import *
from fastops import *

def ones(*shape):
    return np.broadcast_to(1.0, shape)

def line(n):
    return sp.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))

HUGE = 10**10
FREE = LinearOperator((HUGE, HUGE), lambda x: x, dtype=float)
"""
PAST_THE_LIMITS = [
    "best_inverse((1, 10), terms=151)",
    "best_power(0.5, (1, 1e200), tol=1e-15, relative=True)",
    "best_power(21, (1, 10), terms=3)",
    "best_inverse((1, 10), terms=3, digits=10**6)",
    "best_sum(np.reciprocal, (1, 10), terms=10**6)",
    "gaussian_sum(1, (1e-100, 1e100), tol=1e-14)",
    "sinc_rule(1, (1, 10), terms=10**9)",
    "fit(np.exp, (0, 1), terms=301)",
    "fit_samples(ones(HUGE), 1, tol=1)",
    "reduce_terms(ExpSum(ones(10**5), ones(10**5)), (0, 1), tol=1)",
    "ExpSum(ones(10**5), ones(10**5)) * ExpSum(ones(10**5), ones(10**5))",
    "fit_laplace(mpmath.exp, terms=10**6)",
    "unitary_exp(1e9, tol=1e-8)",
    "max_frequency(10**6, 1e-8)",
    "rational_power(0.5, (1, 1e99), tol=1e-8)",
    "rational_decay(degree=10**6)",
    "KernelSum(kernels.cauchy(), ones(HUGE))",
    "KernelSum(ExpSum(ones(10**5), ones(10**5)), [0, 1])",
    "kernels.dirichlet(10**9)",
    "Hankel(ones(HUGE))",
    "Hankel(ones(1000)) @ ones(1000, HUGE)",
    "Toeplitz([1], ones(HUGE))",
    "CauchyMatrix(ones(HUGE))",
    "denominator_sum([ones(HUGE)], [ones(HUGE)])",
    "denominator_sum([[1]] * 10**6, [[1]] * 10**6)",
    "mp2_energy(ones(10**5, 10**5, 1), -ones(10**5), ones(10**5))",
    "mp2_energy(ones(1, 1, HUGE), [-1], [1])",
    "Propagator(FREE, 1)",
    "Propagator(line(20_000), 1e12)",
    "Propagator(line(20_000), 1, method='diagonalise')",
    "evolve(line(10**5), ones(10**5), np.arange(10**5))",
    "expm_multiply(1j * line(10**5), ones(10**5), 0, 1, HUGE)",
    "MatrixPower(ones(10**5, 10**5), 0.5)",
    "MatrixPower([[1]], 1e9)",
    "MatrixDecay(line(9), 1e20)",
    "KroneckerInverse([[[1]]] * 10**6)",
    "KroneckerInverse([line(10)] * 12) @ ones(10**12)",
    "LowRank([[1, 1]] * 99).full()",
    "LowRank([ones(HUGE, 1000)])",
    "FreeSpacePotential((HUGE, 1, 1), 1)",
    "FreeSpacePotential((10**4,) * 3, 1).solve(ones(10**4, 10**4, 10**4))",
    "History(kernels.power(0.5), 1, shape=HUGE * 100)",
    "History(kernels.power(0.5), 1).step(0, ones(HUGE * 100))",
    "caputo(ones(HUGE * 100), 1, 0.5)",
    "fractional_integral([1, 2], 1, 1e3)",
]
# A short call that compiles the loops, and one that would take a minute or more.
LONG_CALLS = {
    "chebyshev": (
        "P = Propagator(line(2000), 1e5, tol=1e-6, method='chebyshev')",
        "P @ ones(2000, 2)",
        "P @ ones(2000, 1000)",
    ),
    "rational": (
        "P = Propagator(line(200), 1e4, tol=1e-6, method='rational', max_bytes=1e5)",
        "P @ ones(200, 9)",
        "P @ ones(200, 20_000)",
    ),
    "evolve": (
        "H = line(20_000)",
        "evolve(H, ones(20_000), 1)",
        "evolve(H, ones(20_000), 1e7, tol=1e-3, method='chebyshev')",
    ),
    "power": (
        "P = MatrixPower(line(5000), -0.5, tol=1e-6, method='chebyshev')",
        "P @ ones(5000)",
        "P @ ones(5000, 1500)",
    ),
    "kernel": (
        "K = KernelSum(ExpSum(ones(9999), np.geomspace(1, 9, 9999) * (1 + 500j)), np.arange(1e3) / "
        "1e3)",
        "K @ ones(1000, 9)",
        "K @ ones(1000, 10**4)",
    ),
    "mp2": (
        "B = ones(4000, 200, 20)",
        "mp2_energy(B[:2], [-1, -1], ones(200)).total",
        "mp2_energy(B, -ones(4000), ones(200))",
    ),
    "laplace": (
        "f = lambda x: mpmath.exp(-x * x)",
        "fit_laplace(f, terms=3).weights",
        "fit_laplace(f, terms=120, digits=200)",
    ),
}


def run(code):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "2"}
    command = [sys.executable, "-c", PRELUDE + code]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.splitlines()


@pytest.mark.skipif(sys.platform != "linux", reason="needs caps on memory and time")
def test_requests_past_the_limits_are_refused_under_a_cap():
    outcomes = run(f"""
resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
for call in {PAST_THE_LIMITS!r}:
    try:
        print(json.dumps(["accepted", repr(eval(call))]), flush=True)
    except Exception as error:
        print(json.dumps([isinstance(error, ValueError), str(error)]), flush=True)
""")
    pairs = zip(PAST_THE_LIMITS, map(json.loads, outcomes), strict=True)
    words = "limit", "would take", " to ", "the least is"
    assert not [
        (call, text)
        for call, (kind, text) in pairs
        if kind is not True or not any(word in text for word in words)
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_ctrl_c_stops_a_long_call_and_leaves_the_object_usable():
    outcomes = run(f"""
resource.setrlimit(resource.RLIMIT_CPU, (100, 100))
signal.signal(signal.SIGINT, signal.default_int_handler)
for name, (setup, short, long) in {LONG_CALLS!r}.items():
    exec(setup)
    before = eval(short)
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        eval(long)
    except KeyboardInterrupt:
        print(name, np.array_equal(eval(short), before), mpmath.mp.dps, flush=True)
""")
    assert outcomes == [f"{name} True 15" for name in LONG_CALLS]


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(
    "H, mass", [("line(7000)", None), ("line(3000)", "line(3000) + sp.eye(3000)")]
)
def test_ctrl_c_does_not_wait_for_lapack(H, mass):
    assert run(f"""
from fastops.matrices.forms import lapack
signal.signal(signal.SIGINT, signal.default_int_handler)
call, finished = lapack._call, []

def interrupted(*arguments):
    threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
    finished.append(call(*arguments))

lapack._call = interrupted
try:
    Propagator({H}, 1, mass={mass}, method="diagonalise")
except KeyboardInterrupt:
    print(finished, flush=True)
    os._exit(0)
""") == ["[]"]


def test_every_memo_is_bounded():
    """Those without a bound take no arguments, or only a handful of values."""
    memos = (o for o in gc.get_objects() if type(o) is type(functools.cache(int)))
    ours = [memo for memo in memos if memo.__module__.startswith(("approximants", "fastops"))]
    unbounded = {memo.__name__ for memo in ours if memo.cache_parameters()["maxsize"] is None}
    assert len(ours) > 10 and unbounded <= {
        "_libraries",
        "_fftw",
        "_quota",
        "_memory",
        "_steepness",
    }
