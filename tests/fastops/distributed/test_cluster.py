"""Two worker processes on loopback, with data that neither can hold, against the local result."""

import os
import signal
from unittest import mock

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from fastops import KernelSum, denominator_sum, kernels, mp2_energy

pytestmark = pytest.mark.filterwarnings(
    "ignore:Running on a single-machine",
    "ignore::ResourceWarning",
    "ignore::pytest.PytestUnraisableExceptionWarning",
)
LIMIT = 600 * 10**6  # bytes, of which the libraries take a third


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    options |= {
        "memory_limit": LIMIT,
        "local_directory": str(tmp_path_factory.mktemp("dask")),
        "silence_logs": 50,
    }
    with (
        mock.patch.dict(os.environ),  # The cluster sets OMP_NUM_THREADS for this process too.
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def processes(client):
    client.wait_for_workers(2)
    return set(client.run(os.getpid).values())


def molecule(occupied, virtual, length, chunk):
    factors = (
        da.random.default_rng(0).random((occupied, virtual, length), chunks=(chunk, -1, -1)) - 0.4
    )
    return factors, -np.linspace(0.3, 2, occupied), np.linspace(0.2, 9, virtual)


def local(array):
    return array.compute(scheduler="synchronous")


def test_data_larger_than_a_worker(client):
    before = processes(client)
    x = da.arange(4 * 10**7, chunks=10**6, dtype=float) ** 1.5 + 1e9
    f = da.random.default_rng(0).random(len(x), chunks=10**6)
    factors, *energies = molecule(200, 2000, 192, 5)
    assert min(x.nbytes + f.nbytes, factors.nbytes) > LIMIT
    whole = local(x), local(f)
    assert denominator_sum([f, f], [x, x]) == pytest.approx(
        denominator_sum([whole[1]] * 2, [whole[0]] * 2), 2e-10
    )
    sums = (KernelSum(kernels.power(1), x, tol=1e-8) @ f)[::99_991].compute()
    assert_allclose(
        sums, (KernelSum(kernels.power(1), whole[0], tol=1e-8) @ whole[1])[::99_991], 2e-8
    )
    del whole
    result, expected = (
        mp2_energy(B, *energies, same_spin=False) for B in (factors, local(factors))
    )
    assert result.method == "laplace" and result.opposite_spin == pytest.approx(
        expected.opposite_spin, 2e-6
    )
    assert processes(client) == before  # None was restarted for lack of memory.


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs signals")
@pytest.mark.parametrize("job", ["mp2", "denominators", "kernel"])
def test_a_worker_is_killed_in_mid_run(job, client, tmp_path):
    victims, marker = processes(client), str(tmp_path / "killed")

    def fatal(block, block_id=None):
        if block_id and block_id[0] == 5 and os.getpid() in victims and not os.path.exists(marker):
            os.mkdir(marker)
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    factors, *energies = molecule(16, 40, 100, 2)
    x = da.arange(10**5, chunks=10**4) + 1.0
    data, run = {
        "mp2": (factors, lambda B: mp2_energy(B, *energies, tol=1e-10, method="laplace").total),
        "denominators": (x, lambda v: denominator_sum([v, v], [v, v])),
        "kernel": (
            x,
            lambda v: np.asarray(
                KernelSum(kernels.power(0.5), local(x) if isinstance(v, np.ndarray) else x) @ v
            ),
        ),
    }[job]
    assert_allclose(run(data.map_blocks(fatal, meta=data._meta)), run(local(data)), 2e-10)
    assert os.path.exists(marker) and processes(client) != victims
