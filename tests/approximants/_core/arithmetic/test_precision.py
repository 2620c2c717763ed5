"""Another thread sets a precision at a chosen moment of our call."""

import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest
from flint import ctx

from approximants import AccuracyError, best_inverse, fit_laplace, rational_power
from approximants.minimax.remez import multiprecision
from approximants.rational.real import best as real_best


@pytest.fixture(autouse=True)
def meddle():
    """Sets an attribute from another thread."""
    before = mpmath.mp.prec, ctx.prec
    with ThreadPoolExecutor(1) as pool:
        yield lambda *arguments: pool.submit(setattr, *arguments).result()
    mpmath.mp.prec, ctx.prec = before


def gaussian_fit(hook=lambda call: None):
    calls = itertools.count()

    def f(x):
        undo = hook(next(calls))
        value = mpmath.exp(-(x**2))
        return value if undo is None else (undo(), value)[1]

    s = fit_laplace(f, terms=3, corner=1 + 3j, taylor=[1, 0])
    return s.error, s.weights.tolist(), s.exponents.tolist()


def test_a_change_during_the_users_function_stays_and_spoils_nothing(meddle):
    expected = gaussian_fit()

    def hook(call):
        if call == 300:
            meddle(mpmath.mp, "dps", 2)
            meddle(ctx, "prec", 7)

    assert gaussian_fit(hook) == expected and (mpmath.mp.dps, ctx.prec) == (2, 7)


def test_a_passing_change_of_mpmath_spoils_nothing(meddle):
    def hook(call):
        if call % 5 == 0:
            saved = mpmath.mp.prec
            meddle(mpmath.mp, "prec", 4)
            return lambda: (meddle(mpmath.mp, "prec", saved), threading.Event().wait(1e-4))

    assert gaussian_fit(hook) == gaussian_fit() and mpmath.mp.dps == 15


def test_the_users_function_may_set_precisions_itself():
    def hook(call):
        ctx.prec = ctx.prec
        mpmath.mp.dps += 5

    assert gaussian_fit(hook)[0] == pytest.approx(gaussian_fit()[0], 1e-9)


def test_a_passing_change_of_flint_spoils_nothing(meddle, monkeypatch):
    expected, find_roots, calls = rational_power(0.5, (1, 9), degree=6), real_best.find_roots, []

    def disturbed(polynomial):
        calls.append(saved := ctx.prec)
        if len(calls) > 1:
            return find_roots(polynomial)
        meddle(ctx, "prec", 20)
        roots = find_roots(polynomial)
        meddle(ctx, "prec", saved)
        return roots

    monkeypatch.setattr(real_best, "find_roots", disturbed)
    r = real_best.solve(real_best.PowerTarget(0.5, 1, 9), 6, 1e-6)
    assert r.error == pytest.approx(expected.error, 1e-2) and len(calls) == 4 and ctx.prec == 53


def test_changes_without_end_are_refused(meddle, monkeypatch):
    floats = multiprecision._floats
    monkeypatch.setattr(multiprecision, "_floats", lambda x: meddle(ctx, "prec", 90) or floats(x))
    with pytest.raises(AccuracyError, match="another thread keeps changing FLINT's precision"):
        best_inverse((1, 7.5), terms=2, digits=31)
    assert ctx.prec == 90


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_child_gets_the_users_precisions():
    def fork():
        if not (child := os.fork()):
            try:
                before = mpmath.mp.prec, ctx.prec
                rational_power(0.5, (1, 2.5), degree=1)
                os._exit(before != (53, 53) or ctx.prec != 53)
            finally:
                os._exit(2)
        statuses.append(os.waitpid(child, 0)[1])

    statuses = []
    with ThreadPoolExecutor(1) as pool:
        gaussian_fit(lambda call: pool.submit(fork).result() if call == 9 else None)
    assert statuses == [0]
