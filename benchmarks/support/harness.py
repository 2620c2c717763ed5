"""Timing and tables."""

import time
import tracemalloc
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from approximants.minimax import best, gaussians


def race(*contenders: Callable[[], object], rounds: int = 9, pause: float = 0.0) -> list[float]:
    """Each contender's median time in seconds. They take turns, so that noise hits all alike.

    A `pause` lets the threads of OpenMP and BLAS stop spinning before the next contender starts.
    """
    times = np.empty((rounds + 1, len(contenders)))
    for row in times:
        for i, contender in enumerate(contenders):
            time.sleep(pause)
            start = time.perf_counter()
            contender()
            row[i] = time.perf_counter() - start
    return np.median(times[1:], axis=0).tolist()  # The first round compiles and warms up.


def timed(job: Callable[[], Any]) -> tuple[float, Any]:
    """The time and the result. A job of many seconds runs once, and a shorter one thrice more."""
    time.sleep(0.3)
    start = time.perf_counter()
    result = job()
    seconds = time.perf_counter() - start
    return seconds if seconds > 15 else race(job, rounds=3, pause=0.3)[0], result


def peak(job: Callable[[], Any]) -> int:
    """In bytes, by `tracemalloc`."""
    tracemalloc.start()
    job()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


def gap(result: np.ndarray, expected: np.ndarray) -> str:
    return f"{np.linalg.norm(result - expected) / np.linalg.norm(expected):.0e}"


def forget_best_sums() -> None:
    best._best.cache_clear()
    gaussians._gaussian_sum.cache_clear()


def ms(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.2f} s"


def table(title: str, header: str, rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table, a row at a time as it is measured."""
    print(f"\n### {title}\n\n| {header} |\n|{'---|' * (header.count('|') + 1)}")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
