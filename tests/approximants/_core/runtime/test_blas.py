import contextlib
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401
from scipy.special import j0
from threadpoolctl import ThreadpoolController

from approximants import fit
from approximants._core.runtime import blas
from approximants._core.runtime.threads import one_blas_thread, run_interruptibly, run_ranges

# NumPy's and SciPy's, in their wheels.
SHARED = ThreadpoolController().select(prefix="libscipy_openblas")
needs_openblas = pytest.mark.skipif(not len(SHARED), reason="needs the wheels' OpenBLAS")


def limit():
    (count,) = {library["num_threads"] for library in SHARED.info()}
    return count


@pytest.fixture
def three_threads():
    """The limit is set by a thread that ends, so that no other is in control of it."""

    def set_limit(count):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(SHARED.limit, limits=count).result()

    before = limit()
    set_limit(3)
    yield
    set_limit(before)


@contextlib.contextmanager
def lasting_block():
    """A block on a thread that lives on. It gives the function that ends the block."""
    with ThreadPoolExecutor(1) as pool:
        stack = contextlib.ExitStack()
        pool.submit(stack.enter_context, one_blas_thread()).result()
        try:
            yield lambda: pool.submit(stack.close).result()
        finally:
            pool.submit(stack.close).result()


@needs_openblas
def test_fits_on_a_lasting_pool_leave_the_limit_to_the_user(three_threads):
    with ThreadPoolExecutor(4) as pool:
        for _ in range(3):
            list(pool.map(lambda end: fit(j0, (0, end), tol=1e-6), range(20, 28)))
            assert limit() == 3
            with SHARED.limit(limits=1):
                assert limit() == 1


@needs_openblas
def test_the_first_thread_in_may_be_the_first_out(three_threads):
    with lasting_block() as end_first, lasting_block() as end_second:
        end_first()
        assert limit() == 1
        end_second()
        assert limit() == 3


@needs_openblas
def test_a_block_of_the_users_may_hold_ours_or_end_within_it(three_threads):
    with contextlib.ExitStack() as stack:
        with SHARED.limit(limits=2):
            with lasting_block():
                assert limit() == 1
            assert limit() == 2
            stack.enter_context(lasting_block())
        assert limit() == 3
    assert limit() == 3


@needs_openblas
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_gets_the_users_limit(three_threads):
    with lasting_block():
        if not (child := os.fork()):
            try:
                with one_blas_thread():
                    inside = limit()
                os._exit(10 * inside + limit())
            finally:
                os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 13 and limit() == 1


def test_a_limit_for_each_thread_reaches_the_pool_and_is_lifted(monkeypatch):
    """A mock of MKL, whose threads follow the process while their own limit is 0."""
    own, barrier, seen = {}, threading.Barrier(3), []

    def set_own(count):
        before, own[threading.get_ident()] = own.get(threading.get_ident(), 0), count
        return before

    mkl = blas._Library("thread", lambda: own.get(threading.get_ident()) or 8, set_own, True)
    monkeypatch.setattr(blas, "_libraries", lambda: [mkl])

    def work(start, stop):
        barrier.wait(30)
        seen.append(mkl.get())

    with one_blas_thread():
        run_ranges(work, 3, 1, 3)
    assert seen == [1, 1, 1] and list(own.values()) == [0, 0, 0]
    set_own(2)
    assert run_interruptibly(mkl.get) == 2 and sum(own.values()) == 2
