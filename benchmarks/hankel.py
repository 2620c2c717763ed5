"""Hankel products against SciPy and ducc0."""

import functools
from collections.abc import Callable, Iterator

import ducc0
import numpy as np
import scipy.fft
import scipy.linalg

from approximants._core.runtime.checks import Array
from fastops import Hankel

from .support.harness import ms, race, table

Rows = Iterator[tuple[object, ...]]
Product = Callable[[Array], Array]
rng = np.random.default_rng(0)


def kept_transforms(symbol: Array) -> dict[str, Product]:
    """Products for a square matrix that keep the symbol's transform, and their buffers."""
    n, is_real = (len(symbol) + 1) // 2, symbol.dtype.kind != "c"
    size = scipy.fft.next_fast_len(len(symbol), real=is_real)
    forward, backward = (
        (scipy.fft.rfft, scipy.fft.irfft) if is_real else (scipy.fft.fft, scipy.fft.ifft)
    )
    spectrum = forward(symbol, size)
    scaled, padded, work = spectrum / size, np.zeros(size, symbol.dtype), np.empty_like(spectrum)

    def by_scipy(x: Array) -> Array:
        padded[:n] = x[::-1]
        product = forward(padded)
        product *= spectrum
        return backward(product, size, overwrite_x=True)[n - 1 : 2 * n - 1]

    def by_ducc(x: Array, threads: int) -> Array:
        padded[:n] = x[::-1]
        (ducc0.fft.r2c if is_real else ducc0.fft.c2c)(padded, out=work, nthreads=threads)
        np.multiply(work, scaled, out=work)
        if not is_real:
            return ducc0.fft.c2c(work, forward=False, nthreads=threads)[n - 1 : 2 * n - 1]
        full = ducc0.fft.c2r(
            work, lastsize=size, forward=False, nthreads=threads, allow_overwriting_input=True
        )
        return full[n - 1 : 2 * n - 1]

    return {"scipy": by_scipy} | {
        f"ducc {t}": functools.partial(by_ducc, threads=t) for t in (1, 2)
    }


def products(cases: list[tuple[int, str]]) -> Rows:
    for n, dtype in cases:
        parts = rng.standard_normal((2, 3 * n - 1))
        values = (parts[0] + 1j * parts[1] if "complex" in dtype else parts[0]).astype(dtype)
        symbol, x = values[n:], values[:n]
        plan = functools.partial(Hankel, symbol[:n], symbol[n - 1 :])
        H, peers = plan(), kept_transforms(symbol)
        edges, repeats = (symbol[n - 1 :], symbol[n - 1 :: -1]), 2**21 // (n + 5000) + 2

        def repeated(product: Product, x: Array = x, repeats: int = repeats) -> None:
            for _ in range(repeats):
                product(x)

        contenders = [
            H.__matmul__,
            lambda x, edges=edges: scipy.linalg.matmul_toeplitz(edges, x[::-1]),
            *peers.values(),
        ]
        ours, plain, kept, *ducc = np.divide(
            race(*(functools.partial(repeated, c) for c in contenders), pause=0.05), repeats
        )
        exact = kept_transforms(symbol.astype(np.result_type(dtype, np.longdouble)))["scipy"](x)
        errors = (
            np.abs(y - exact).max() / np.abs(exact).max() for y in (peers["ducc 1"](x), H @ x)
        )
        ratios = (f"{t / ours:.1f}x" for t in (plain, kept, min(ducc)))
        yield (
            n,
            dtype,
            ms(race(plan, rounds=3)[0]),
            ms(ours),
            *ratios,
            "{:.0e} / {:.0e}".format(*errors),
        )


def main() -> None:
    header = "n | Type | Plan | Product | `matmul_toeplitz` | `scipy.fft` | ducc0 | Errors"
    cases = [(n, "float64") for n in (16, 100, 2**10, 2**14, 100_003, 2**20)]
    cases += [(n, dtype) for dtype in ("float32", "complex128") for n in (2**14, 2**20)]
    table("A square Hankel matrix times a vector", header, products(cases))
