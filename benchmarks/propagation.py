"""Unitary approximants and propagators against rexpi, SciPy, QuSpin and QuTiP."""

import functools
import time
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import qutip
import rexpi
import scipy.sparse
import scipy.sparse.linalg
from quspin.tools.evolution import expm_multiply_parallel

from approximants import max_frequency, unitary_exp
from approximants._core.runtime.checks import Array
from approximants.rational.unitary.best import best_of_degree
from fastops import Propagator, evolve
from fastops.matrix_functions.cayley import _capacities

from .support.hamiltonians import heisenberg_ring, plane_well, random_state, well
from .support.harness import ms, race, table

TOL = 1e-8
PAUSE = 0.3
Rows = Iterator[tuple[object, ...]]


def afresh(function: Callable[..., Any], *arguments: Any, **options: Any) -> Callable[[], Any]:
    def call() -> Any:
        best_of_degree.cache_clear()
        _capacities.cache_clear()
        return function(*arguments, **options)

    return call


def once(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def against(theirs: float, ours: float) -> str:
    ratio = theirs / ours
    return f"{ms(theirs)}, {ratio:.0f}x" if ratio >= 10 else f"{ms(theirs)}, {ratio:.2g}x"


def approximants() -> Rows:
    x = np.linspace(-1, 1, 100_001)
    for degree, omega in (8, 6.0), (32, 72.19), (256, 761.89), (1024, max_frequency(1024, TOL)):
        ours = afresh(unitary_exp, omega, degree=degree)
        theirs = functools.partial(rexpi.brib, omega, degree)
        times = race(ours, theirs, rounds=5 if degree < 1024 else 1, pause=PAUSE)
        exact = np.exp(1j * omega * x)
        errors = [np.abs(r(1j * x) - exact).max() for r in (theirs(), ours())]
        yield (
            degree,
            f"{omega:.2f}",
            ms(times[0]),
            against(*times[::-1]),
            "{:.4e} / {:.4e}".format(*errors),
        )


@functools.cache
def problems() -> dict[str, tuple[Any, Array, float]]:
    (line, packet), ring = well(20_000), heisenberg_ring(18)
    return {
        "Packet, 20,000 points": (line, packet, 0.1),
        "Random state, 20,000 points": (line, random_state(20_000), 0.1),
        "18 spins": (ring, random_state(ring.shape[0]), 5.0),
        "Packet, 256 x 256": (*plane_well(256), 1.0),
    }


@functools.cache
def by_scipy(name: str) -> tuple[float, Array]:
    H, state, t = problems()[name]
    return once(lambda: scipy.sparse.linalg.expm_multiply(-1j * t * H, state))


def methods() -> Rows:
    for name, (H, state, t) in problems().items():
        calls = {
            m: afresh(evolve, H, state, t, tol=TOL, method=m)
            for m in ("auto", "chebyshev", "rational")
        }
        if name == "18 spins":  # One factorisation would exceed the default max_bytes.
            del calls["rational"]
        theirs, reference = by_scipy(name)
        errors = [np.linalg.norm(call() - reference) for call in calls.values()]
        auto, *forced = race(*calls.values(), rounds=7)
        yield (
            name,
            ms(auto),
            *[against(time, auto) for time in forced],
            *["too large"] * (2 - len(forced)),
            against(theirs, auto),
            f"{max(errors):.0e}",
        )


def by_qutip(H: Any, state: Array, t: float) -> tuple[float, str]:
    """The time of its best integrator, which a short trial picks, at the loosest tolerance that
    meets ours."""
    terms = [
        [qutip.Qobj(term[0]), term[1]] if isinstance(term, tuple) else qutip.Qobj(term)
        for term in (H if isinstance(H, list) else [H])
    ]

    def loosest(method: str, share: float, tries: range) -> tuple[float, str, int]:
        reference = evolve(H, state, share * t, tol=share * TOL / 10)
        for digits in tries:
            tol = 10.0**-digits
            options = {
                "method": method,
                "rtol": tol,
                "atol": tol / len(state) ** 0.5,
                "nsteps": 10**9,
            }
            solve = functools.partial(
                qutip.sesolve, terms, qutip.Qobj(state), [0, share * t], options=options
            )
            seconds, result = once(solve)
            if np.linalg.norm(result.states[-1].full().ravel() - reference) <= share * TOL:
                return seconds if seconds > 0.2 else race(solve, rounds=3)[0], method, digits
        return np.inf, method, tries[-1]

    share = 0.02 if len(state) > 5000 else 1.0
    trials = sorted(loosest(method, share, range(8, 14)) for method in ("adams", "dop853", "vern9"))
    runs = (loosest(method, 1.0, range(digits - 1, digits + 2)) for _, method, digits in trials)
    return next(run for run in (trials if share == 1 else runs) if run[0] < np.inf)[:2]


def other_peers() -> Rows:
    for name, (H, state, t) in problems().items():
        if name.startswith("Random"):
            continue
        setup, planned = once(functools.partial(expm_multiply_parallel, H, -1j * t))
        ours = afresh(evolve, H, state, t, tol=TOL)
        rounds = 9 if name == "18 spins" else 1
        auto, product = race(
            ours, functools.partial(planned.dot, state), rounds=rounds, pause=PAUSE
        )
        seconds, method = by_qutip(H, state, t)
        yield (
            name,
            ms(auto),
            against(setup + product, auto),
            against(product, auto),
            f"{against(seconds, auto)} ({method})",
        )


def driven() -> Rows:
    def field(t: float) -> float:
        return np.cos(2 * t)

    cases = {"Two levels, t = 10": (np.diag([1.0, -1]), np.eye(2)[::-1], np.eye(2)[0], 10.0)}
    for size in 500, 2000:
        H, packet = well(size)
        cases[f"Packet, {size} points, t = 1"] = (
            H,
            scipy.sparse.diags_array(np.linspace(-20, 20, size), format="csr"),
            packet,
            1.0,
        )
    for name, (H0, H1, state, t) in cases.items():
        H = [H0, (H1, field)]
        ours = race(afresh(evolve, H, state, t, tol=TOL), rounds=3)[0]
        seconds, method = by_qutip(H, state, t)
        yield name, ms(ours), f"{against(seconds, ours)} ({method})"


def stiffness() -> Rows:
    for size in 200, 2000, 20_000, 200_000, 2_000_000:
        (H, packet), reports = well(size), []
        call = afresh(evolve, H, packet, 0.1, tol=TOL, report=reports.append)
        seconds = race(call, rounds=3)[0]
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        report = reports[0]
        held = f"{report.nbytes / 1e6:.3g} MB"
        yield (
            size,
            f"{H.diagonal().max() * 2:.0e}",
            report.method,
            report.degree,
            ms(seconds),
            held,
            f"{peak / 1e6:.3g} MB",
        )


def propagators() -> Rows:
    H, state, t = problems()["Random state, 20,000 points"]
    columns = np.column_stack([state] * 16)
    for method, limit in ("chebyshev", 2**31), ("rational", 2**31), ("rational", 2e7):
        plan = afresh(Propagator, H, t / 10, tol=TOL, method=method, max_bytes=limit)
        P = plan()
        alone = Propagator(H, t / 10, tol=TOL, method=method, max_bytes=limit, workers=1)
        times = race(
            plan,
            *(
                functools.partial(*pair)
                for pair in ((alone.dot, state), (P.dot, state), (P.dot, columns))
            ),
            rounds=3,
        )
        name = method + (", `max_bytes=2e7`" if limit == 2e7 else "")
        yield (
            name,
            f"{P.degree} x {P.substeps}",
            f"{P.nbytes / 1e6:.0f} MB",
            *map(ms, times[:3]),
            ms(times[3] / 16),
        )


def main() -> None:
    table(
        "`unitary_exp` against rexpi",
        "Degree | omega | Ours | rexpi | Error: theirs / ours",
        approximants(),
    )
    table(
        "`evolve`, by method and against SciPy",
        "Problem | `auto` | `chebyshev` | `rational` | `expm_multiply` | Largest gap to SciPy",
        methods(),
    )
    table(
        "Against QuSpin and QuTiP",
        "Problem | Ours | QuSpin | QuSpin, less its set-up | QuTiP",
        other_peers(),
    )
    table(
        "The packet on finer grids",
        "Points | Norm of H | Method | Degree | Time | Factorisations | Peak",
        stiffness(),
    )
    table(
        "A `Propagator` for the whole spectrum",
        "Method | Degree x substeps | Held | Plan | One core | Two cores | Each of 16 columns",
        propagators(),
    )
    table("A driven Hamiltonian", "Problem | Ours | QuTiP", driven())
