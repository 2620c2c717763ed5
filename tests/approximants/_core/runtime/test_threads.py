import threading
import time

import numpy as np
import pytest

from approximants._core.runtime.threads import default_workers, run_ranges, stop_if_abandoned


@pytest.mark.parametrize("workers", [1, 2, 7])
@pytest.mark.parametrize("count", [0, 1, 10, 11, 95])
def test_every_item_is_visited_once(count, workers):
    visits = np.zeros(count)
    run_ranges(lambda start, stop: np.add.at(visits, range(start, stop), 1), count, 10, workers)
    assert (visits == 1).all()


def test_workers_run_side_by_side():
    barrier, threads = threading.Barrier(3), set()

    def work(start, stop):
        barrier.wait(timeout=30)
        threads.add(threading.get_ident())

    run_ranges(work, 3, 1, 3)
    assert len(threads) == 3


def test_an_error_in_a_helper_reaches_the_caller():
    barrier, caller = threading.Barrier(2), threading.get_ident()

    def work(start, stop):
        barrier.wait(timeout=30)
        if threading.get_ident() != caller:
            raise KeyError("from the helper")

    with pytest.raises(KeyError, match="from the helper"):
        run_ranges(work, 2, 1, 2)


def test_calls_nest():
    seen = []
    run_ranges(lambda i, _: run_ranges(lambda j, _: seen.append((i, j)), 4, 1, 2), 4, 1, 2)
    assert sorted(seen) == [(i, j) for i in range(4) for j in range(4)]


def test_default_workers_follows_the_environment(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    cores = default_workers()
    for value, expected in ("5", 5), (" 3,2", 3), ("", cores), ("0", cores), ("many", cores):
        monkeypatch.setenv("OMP_NUM_THREADS", value)
        assert default_workers() == expected


def test_a_long_range_ends_once_another_has_failed():
    started, rounds = threading.Barrier(2), []

    def work(start, stop):
        started.wait(10)
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        for _ in range(1000):
            stop_if_abandoned()
            rounds.append(time.sleep(0.01))

    with pytest.raises(KeyboardInterrupt):
        run_ranges(work, 2, 1, 2)
    assert len(rounds) < 1000
