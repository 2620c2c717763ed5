"""`KernelSum` in 2-D and 3-D, against fast multipole libraries, a tree code and FINUFFT.

Each time includes the planning, with the tables remembered. All run on one thread unless a table
says otherwise. Errors are relative, in the l2 norm, against direct sums at some of the points.
"""

import cProfile
import functools
import math
import pstats
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import finufft
import fmm3dpy
import numpy as np
import pyfmmlib
import pytreegrav
import threadpoolctl

from approximants._core.compiler.jit import jit
from approximants._core.compiler.simd import LANES, PIECES, fma, lane_numbers, total
from fastops import KernelSum, kernels
from fastops.kernel_sums.space.splitting import levels, pieces, remainders

from .support.harness import ms, peak, race, table

SHAPES, SIZES = ("cube", "sphere", "Plummer"), (10**5, 10**6)
COULOMB, SCREENING = kernels.power(1), 6.0
ROWS = slice(200)  # The points are in random order.
CHAINS = 2 * PIECES * LANES
Row = tuple[object, ...]


class Problem:
    def __init__(self, shape: str, size: int, d: int = 3, is_signed: bool = True) -> None:
        rng = np.random.default_rng(0)
        self.name, self.x = f"{shape}, {size:.0e}".replace("+0", ""), rng.random((size, d))
        if shape not in ("cube", "square"):
            self.x = rng.standard_normal((size, d))
            self.x /= np.linalg.norm(self.x, axis=1, keepdims=True)
        if shape == "Plummer":  # without the outermost thousandth of its mass
            self.x /= np.sqrt((0.999 * rng.random((size, 1))) ** (-2 / 3) - 1)
        self.f = rng.standard_normal(size) if is_signed else np.ones(size)

    @functools.cache  # noqa: B019
    def exact(self, kernel: Any, is_gradient: bool) -> np.ndarray:
        sums, columns = [], self.x.T.copy()
        for point in self.x[ROWS]:
            differences = point[:, None] - columns
            r = np.sqrt((differences**2).sum(axis=0))
            if is_gradient:  # of 1 / r
                sums.append(-differences @ (self.f / np.where(r, r, 1) ** 3))
            else:
                sums.append(kernel(r) @ self.f)
        return np.array(sums)

    def error(self, result: np.ndarray, kernel: Any, is_gradient: bool = False) -> float:
        exact = self.exact(kernel, is_gradient)
        return float(np.linalg.norm(result[ROWS] - exact) / np.linalg.norm(exact))

    def ours(self, kernel: Any, tol: float, is_gradient: bool = False, workers: int = 1) -> Any:
        K = KernelSum(kernel, self.x, tol=tol, workers=workers)
        return K.gradient(self.f) if is_gradient else K @ self.f

    def against(
        self, peer: Callable[[], np.ndarray], kernel: Any, is_gradient: bool = False
    ) -> tuple[float, Row]:
        """The ratio and a row, at the loosest tol on a ladder that is as accurate as the peer."""
        theirs, result = once(peer)
        theirs = min(theirs, once(peer)[0]) if theirs < 2 else theirs
        goal = self.error(result, kernel, is_gradient)
        for step in range(max(int(-3 * math.log10(goal)) - 10 - 3 * is_gradient, 3), 40):
            job = functools.partial(self.ours, kernel, 10 ** (-step / 3), is_gradient)
            if (error := self.error(job(), kernel, is_gradient)) <= goal:
                break
        seconds = float(np.median([once(job)[0] for _ in range(3 if len(self.x) < 10**6 else 1)]))
        cells = f"{goal:.0e} / {error:.0e}", f"{10 ** (-step / 3):.0e}", ms(seconds), ms(theirs)
        return theirs / seconds, (self.name, *cells, f"{theirs / seconds:.1f}")


problem = functools.cache(Problem)
HEADER = "Points | Error: theirs / ours | tol | Ours | Peer | Ratio"


def once(job: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = job()
    return time.perf_counter() - start, result


def with_mean(results: Iterator[tuple[float, Row]]) -> Iterator[Row]:
    ratios = []
    for ratio, row in results:
        ratios.append(ratio)
        yield row
    yield "Geometric mean", "", "", "", "", f"{np.exp(np.log(ratios).mean()):.1f}"


def laplace(own: Problem, eps: float, is_gradient: bool) -> np.ndarray:
    out = fmm3dpy.lfmm3d(eps=eps, sources=own.x.T, charges=own.f, pg=1 + is_gradient)
    return 4 * np.pi * (out.grad.T if is_gradient else out.pot)


def coulomb() -> Iterator[tuple[float, Row]]:
    for own in (problem(shape, size) for size in SIZES for shape in SHAPES):
        for eps in 1e-3, 1e-6, 1e-9:
            yield own.against(functools.partial(laplace, own, eps, False), COULOMB)


def gradients() -> Iterator[tuple[float, Row]]:
    for own in (problem(shape, size) for size in SIZES for shape in SHAPES):
        for eps in (1e-3, 1e-6, 1e-9) if len(own.x) < 10**6 else (1e-3,):
            yield own.against(functools.partial(laplace, own, eps, True), COULOMB, True)


def yukawa() -> Iterator[tuple[float, Row]]:
    """The screening length is a sixth of the cube's side, of the radius, or of the core's."""

    def helmholtz(own: Problem, eps: float) -> np.ndarray:
        out = fmm3dpy.hfmm3d(eps=eps, zk=1j * SCREENING, sources=own.x.T, charges=own.f + 0j, pg=1)
        return 4 * np.pi * out.pot.real

    cases = [(shape, 10**5, eps) for shape in SHAPES[:2] for eps in (1e-3, 1e-6)]
    for shape, size, eps in *cases, ("cube", 10**6, 1e-3):
        own = problem(shape, size)
        yield own.against(functools.partial(helmholtz, own, eps), kernels.yukawa(SCREENING))


def gravity() -> Iterator[tuple[float, Row]]:
    """Accelerations of equal masses."""

    def tree_code(own: Problem) -> np.ndarray:
        return pytreegrav.Accel(own.x, own.f, method="tree")

    tree_code(Problem("cube", 3000))
    for own in (Problem(shape, size, 3, False) for size in SIZES for shape in SHAPES):
        yield own.against(functools.partial(tree_code, own), COULOMB, True)


def plane() -> Iterator[tuple[float, Row]]:
    def multipoles(own: Problem, precision: int) -> np.ndarray:
        laplace = pyfmmlib.LaplaceKernel()
        return pyfmmlib.fmm_part("p", precision, laplace, own.x, mop_charge=own.f).real

    shapes = "square", "circle", "Plummer"
    for own in (Problem(shape, size, 2) for size in SIZES for shape in shapes):
        for precision in (0, 2) if len(own.x) < 10**6 else (1,):
            yield own.against(functools.partial(multipoles, own, precision), kernels.log())


def gaussians() -> Iterator[tuple[float, Row]]:
    def two_transforms(own: Problem, width: float, upsampling: float, eps: float = 1e-6) -> Any:
        reach = width * math.sqrt(-math.log(eps))
        step = 2 * np.pi / (1 + reach)
        modes = np.arange(-(most := math.ceil(2 * reach / width**2 / step)), most + 1)
        factors = step * width / math.sqrt(4 * np.pi) * np.exp(-((step * modes * width / 2) ** 2))
        angles = np.ascontiguousarray(step * own.x.T)
        options = {"eps": eps, "nthreads": 1, "upsampfac": upsampling}
        waves = finufft.nufft3d1(*angles, own.f + 0j, (len(modes),) * 3, isign=-1, **options)
        waves *= factors[:, None, None] * factors[:, None] * factors
        return finufft.nufft3d2(*angles, waves, isign=1, **options).real

    for own in (problem("cube", size) for size in SIZES):
        for width in 0.3, 0.1, 0.03, 0.01:
            peers = [functools.partial(two_transforms, own, width, factor) for factor in (1.25, 2)]
            best = min(peers, key=lambda peer: once(peer)[0])
            ratio, (name, *row) = own.against(best, kernels.gaussian(width))
            yield ratio, (f"{name}, width {width}", *row)


def forget_tables() -> None:
    for cached in levels._level, remainders.level_remainder, pieces._low_pass, pieces._sampling:
        cached.cache_clear()


def functions() -> Iterator[Row]:
    choices = {
        "`power(1)`": COULOMB,
        "`1 / r`": lambda r: 1 / r,
        "`exp(-r) / sqrt(r)`": lambda r: np.exp(-r) / np.sqrt(r),
        "`1 / sqrt(r**2 + 1e-4)`": lambda r: 1 / np.sqrt(r * r + 1e-4),
        "`matern(1.2, 0.1)`": kernels.matern(1.2, 0.1),
        "`power(6)`": kernels.power(6),
    }
    own, columns = problem("cube", 10**5), []
    for tol in 1e-6, 1e-10:
        jobs = [functools.partial(own.ours, kernel, tol) for kernel in choices.values()]
        times, firsts = race(*jobs, rounds=3), []
        for job, seconds in zip(jobs, times, strict=True):
            forget_tables()
            firsts.append(ms(once(job)[0] - seconds))
        columns += [[f"{ms(seconds)}, {seconds / times[0]:.2f}" for seconds in times], firsts]
    yield from zip(choices, *columns, strict=True)


def threads() -> Iterator[Row]:
    for own in (problem(shape, size) for size in SIZES for shape in SHAPES):
        jobs = [functools.partial(own.ours, COULOMB, 1e-6, workers=n) for n in (1, 2)]
        one, two = race(*jobs, rounds=3 if len(own.x) < 10**6 else 2)
        yield own.name, ms(one), ms(two), f"{one / two:.2f}", np.array_equal(jobs[0](), jobs[1]())


def growth() -> Iterator[Row]:
    """On all cores."""
    for shape in SHAPES:
        small, large = problem(shape, 10**6), Problem(shape, 10**7)
        jobs = [functools.partial(own.ours, COULOMB, 1e-6, workers=None) for own in (small, large)]
        size, seconds = peak(jobs[1]), race(jobs[0], rounds=2)[0]
        longer = once(jobs[1])[0]
        yield shape, ms(seconds), ms(longer), f"{longer / seconds:.1f}", round(size / 10**7)


def small() -> Iterator[Row]:
    """Against a compiled loop over all pairs."""
    for size in 100, 1000, 3000, 10_000, 30_000:
        own = Problem("cube", size)
        K = KernelSum(COULOMB, own.x, tol=1e-6, workers=1)
        direct, both, product = race(
            functools.partial(pytreegrav.Potential, own.x, own.f, method="bruteforce"),
            functools.partial(own.ours, COULOMB, 1e-6),
            functools.partial(K.dot, own.f),
            rounds=3,
        )
        yield size, ms(direct), *(f"{ms(ours)}, {direct / ours:.2g}x" for ours in (both, product))


@jit
def multiply_adds(count: int) -> float:
    """As many independent ones as half the registers hold."""
    values = lane_numbers(CHAINS)
    for _ in range(count):
        values = fma(values, 0.999, 0.1)
    return total(values)


def near_field() -> Iterator[Row]:
    """A direct sum is the near field's loop alone. The peak is a loop of only multiply-adds."""
    y, x = Problem("cube", 2000), Problem("sphere", 2000)
    for tol in 1e-6, 1e-12:
        K = KernelSum(COULOMB, y.x, x.x, tol=tol, workers=1)
        bare, ours = race(functools.partial(multiply_adds, 10**6), functools.partial(K.dot, y.f))
        # Eight for the squared distance, one for the variable, Horner's rule, and two for the sum.
        degree = 4 * len(K._plan.parts[0][0].remainders[0].coefficients) - 1
        rate, most = 2000**2 / ours, 2e6 * CHAINS / bare
        share = rate * (11 + 2 * degree) / most
        yield f"{tol:.0e}", degree, f"{rate / 1e9:.2f}", f"{most / 1e9:.0f}", f"{share:.0%}"


def phases() -> Iterator[Row]:
    """Shares of the time, by the functions that take it."""
    parts = {"add_near_field": 1, "gather_moments": 2, "emit_waves": 3, "receive_waves": 3}
    parts |= {"scatter_series": 4}
    for own in (problem(shape, 10**6) for shape in SHAPES):
        own.ours(COULOMB, 1e-6)
        with cProfile.Profile() as profile:
            planning, K = once(functools.partial(KernelSum, COULOMB, own.x, tol=1e-6, workers=1))
            whole = planning + once(functools.partial(K.dot, own.f))[0]
        times = np.array([planning, 0, 0, 0, 0])
        for (_, _, name), (_, _, seconds, *_) in pstats.Stats(profile).stats.items():
            times[parts.get(name, 0)] += seconds * (name in parts)
        yield own.name, *(f"{part / whole:.0%}" for part in (*times, whole - times.sum()))


TABLES = {
    "1/r against fmm3dpy": (HEADER, lambda: with_mean(coulomb())),
    "Its gradient against fmm3dpy": (HEADER, lambda: with_mean(gradients())),
    "Yukawa against fmm3dpy": (HEADER, lambda: with_mean(yukawa())),
    "Gravity against pytreegrav": (HEADER, lambda: with_mean(gravity())),
    "log in the plane against pyfmmlib": (HEADER, lambda: with_mean(plane())),
    "Gaussians against FINUFFT": (HEADER, lambda: with_mean(gaussians())),
    "Other kernels in space": ("Kernel | tol 1e-6 | Tables | tol 1e-10 | Tables", functions),
    "Two cores": ("Points | One | Two | Ratio | Same bits", threads),
    "Ten million points": ("Shape | 1e6 | 1e7 | Ratio | Peak bytes a point", growth),
    "Few points": ("N | Direct | Plan and apply | Apply", small),
    "The near field": ("tol | Degree | 1e9 pairs a second | Peak GFLOPS | Share", near_field),
    "Where the time goes": ("Points | Plan | Near | Up | Across | Down | Rest", phases),
}


def main(*words: str) -> None:
    """All tables, or those whose titles hold one of the words."""
    with threadpoolctl.threadpool_limits(1):
        for title, (header, rows) in TABLES.items():
            if not words or any(word in title for word in words):
                table(title, header, rows())


if __name__ == "__main__":
    main(*sys.argv[1:])
