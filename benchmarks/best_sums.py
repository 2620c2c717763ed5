"""The time to compute a best sum, with nothing memoised, and the terms that it saves."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from minimax_cpppy import laplace_minimax

from approximants import AccuracyError, best_inverse, best_power, best_sum, gaussian_sum, sinc_rule

from .support.harness import forget_best_sums, ms, race, table

Rows = Iterator[tuple[object, ...]]


def afresh(
    request: Callable[..., object], *arguments: object, **options: object
) -> Callable[[], object]:
    def run() -> object:
        forget_best_sums()
        return request(*arguments, **options)

    return run


def against_tables() -> Rows:
    """Random ranges lie in no table. Errors are kept above 1e-13, which float64 can judge."""
    rng, everything = np.random.default_rng(0), []
    for low, high in (1, 7), (8, 15), (16, 23), (24, 30):
        results = []
        while len(results) < 40:
            terms, a = int(rng.integers(low, high + 1)), 10 ** rng.uniform(-1, 1)
            b = a * 10 ** rng.uniform(0.3, 9)
            s = best_inverse((a, b), terms=terms)
            if s.error * a < 1e-13 or s.saturation_ratio:
                continue
            peer = partial(laplace_minimax, terms, a, b, verbose=0)
            exponents, weights, _ = peer()
            x = np.geomspace(a, b, 20_000)
            excess = np.abs(np.exp(-np.outer(x, exponents)) @ weights - 1 / x).max() / s.error
            results.append(
                (*race(peer, afresh(best_inverse, (a, b), terms=terms), rounds=3), excess)
            )
        everything += results
        yield summary(f"{low} to {high}", results)
    yield summary("all", everything)


def summary(name: str, results: list[tuple[float, ...]]) -> tuple[object, ...]:
    theirs, ours, excess = np.array(results).T
    medians = np.median(theirs), np.median(ours)
    spread = f"{np.median(excess):.3f}, at worst {excess.max():.3g}"
    return (
        name,
        *map(ms, medians),
        f"{medians[0] / medians[1]:.1f}x",
        f"{np.mean(ours > theirs):.0%}",
        spread,
    )


def whole_domain() -> Rows:
    rng = np.random.default_rng(1)
    for name in "terms", "tol":
        times: dict[str, float] = {}
        while len(times) < 1000:
            alpha = rng.choice([1.0, rng.uniform(0.1, 20), 0.001 * 20_000 ** rng.random()])
            end = min(1 + 10 ** rng.uniform(-3, 20), 10 ** min(230 / alpha, 99))
            size = int(rng.integers(1, 151)) if name == "terms" else 10 ** rng.uniform(-14.6, -1)
            relative = bool(rng.integers(2))
            request = afresh(best_power, alpha, (1, end), relative=relative, **{name: size})
            label = f"alpha {alpha:.3g}, R {end:.4g}, {name} {size:.3g}{', relative' * relative}"
            with contextlib.suppress(AccuracyError):  # more than 150 terms
                times[label] = race(request, rounds=1)[0]
        quantiles = np.quantile(list(times.values()), [0.5, 0.99, 1])
        yield f"by `{name}`", *map(ms, quantiles), max(times, key=times.__getitem__)


def other_requests() -> Rows:
    for name, request in {
        "1/x on [1, 1e4], tol 1e-8": afresh(best_inverse, (1, 1e4), tol=1e-8),
        "The same by `sinc_rule`": afresh(sinc_rule, 1, (1, 1e4), tol=1e-8),
        "The same by `best_sum`": afresh(best_sum, lambda x: 1 / x, (1, 1e4), tol=1e-8),
        "`gaussian_sum` on [1e-9, 1], tol 1e-8": afresh(gaussian_sum, 1, (1e-9, 1), tol=1e-8),
        "The same with screening 1": afresh(gaussian_sum, 1, (1e-9, 1), tol=1e-8, screening=1),
        "1/x on [1, 100], tol 1e-28, 30 digits": afresh(
            best_inverse, (1, 100), tol=1e-28, digits=30
        ),
        "1/x on [1, inf], 150 terms, 30 digits": afresh(
            best_inverse, (1, np.inf), terms=150, digits=30
        ),
        "1/x on [1, 10], 150 terms, 200 digits": afresh(
            best_inverse, (1, 10), terms=150, digits=200
        ),
    }.items():
        yield name, len(request()), ms(race(request, rounds=1 if "150" in name else 5)[0])


def terms_saved() -> Rows:
    for end, relative in (10, False), (1e4, False), (np.inf, False), (1e4, True), (1e12, True):
        cells = []
        for tol in 1e-4, 1e-8, 1e-12:
            s = best_inverse((1, end), tol=tol, relative=relative)
            terms = len(s)
            while True:
                terms += 1
                with contextlib.suppress(AccuracyError):
                    if sinc_rule(1, (1, end), terms=terms, relative=relative).error <= s.error:
                        break
            cells.append(f"{len(s)} / {terms}, {1 - len(s) / terms:.0%}")
        yield f"[1, {end:g}], {'relative' if relative else 'absolute'}", *cells


def main() -> None:
    table(
        "`best_inverse` against minimax-cpppy: medians over 40 random ranges a row",
        "Terms | minimax-cpppy | Ours | Ratio | Cases lost | Their error over ours",
        against_tables(),
    )
    table(
        "`best_power` over the whole domain: 1000 random requests a row",
        "Request | Median | 99th percentile | Worst | Worst case",
        whole_domain(),
    )
    table("Other requests", "Request | Terms | Time", other_requests())
    table(
        "Terms for 1/x at equal error: best sum / sinc rule, and the saving",
        "Interval | tol 1e-4 | tol 1e-8 | tol 1e-12",
        terms_saved(),
    )
