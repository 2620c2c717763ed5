"""Dask arrays on two worker processes of one thread, against the local call on two threads."""

import os
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster, get_task_stream, wait

from fastops import KernelSum, denominator_sum, kernels, mp2_energy

from .support.harness import ms, table, timed


def sent(client: Client) -> int:
    """From worker to worker so far, in bytes."""
    return sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())


def row(client: Client, name: str, job: Callable[..., Any], *arrays: Any) -> list[object]:
    """The arrays are in the workers' memory beforehand, as they are in ours for the local call."""
    whole = [array.compute(scheduler="synchronous") for array in arrays]
    wait(arrays := client.persist(list(arrays)))
    (local, expected), (seconds, result) = timed(lambda: job(*whole)), timed(lambda: job(*arrays))
    before = sent(client)
    with get_task_stream() as stream:
        job(*arrays)
        time.sleep(0.5)
    times = ms(local), f"{ms(seconds)}, {local / seconds:.2g}x"
    traffic = len(stream.data), f"{(sent(client) - before) / 1e6:.2f} MB"
    return [name, arrays[0].npartitions, *times, *traffic, f"{abs(result / expected - 1):.0e}"]


def rows(client: Client) -> Iterator[list[object]]:
    def energy(x: Any, f: Any) -> float:
        return float((KernelSum(kernels.power(1), x) @ f).sum())

    rng, x = da.random.default_rng(0), da.arange(1.0, 8e7 + 1, chunks=10**7) ** 1.5
    f = da.cos(x) ** 2  # Made on the worker that has its points.
    yield row(client, "`KernelSum`, 8e7 points, with planning", energy, x, f)
    yield row(
        client, "`denominator_sum`, 2 x 8e7", lambda x, f: denominator_sum([f, f], [x, x]), x, f
    )
    factors = rng.random((100, 380, 1680), chunks=(13, -1, -1)) - 0.4
    levels = -np.linspace(0.5, 2, 100), np.linspace(0.2, 4, 380)
    for name, same_spin in ("SOS-MP2", False), ("Full MP2", True):
        yield row(
            client,
            f"{name}, 100 x 380 x 1680",
            lambda B, same=same_spin: (
                mp2_energy(B, *levels, tol=1e-5, same_spin=same).opposite_spin
            ),
            factors,
        )


def main() -> None:
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    warnings.filterwarnings("ignore", "Running on a single-machine")
    with mock.patch.dict(os.environ):  # It sets OMP_NUM_THREADS=1 for this process too.
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster) as client:
        table("Dask", "Work | Chunks | Local | Dask | Tasks | Sent | Gap", rows(client))
