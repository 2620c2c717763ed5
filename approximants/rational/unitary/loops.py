"""Double-double loops for unitary rational functions. Each takes its points in the lanes.

With t = x**2, a symmetric unitary function is r(ix) = (N + ixD) / (N - ixD) for real polynomials
N(t) and D(t). It equals exp(i omega x) where N / D = x cot(omega x / 2). That ratio is held as
Thiele's continued fraction a[0] + (t - t[0]) / (a[1] + (t - t[1]) / ...), in a table whose
columns are the high and low parts of a and of t. Only ratios count, so each point may be rescaled.
"""

from approximants._core.arithmetic.double_double import (
    Pair,
    add,
    direction,
    multiply,
    spread,
    subtract,
)
from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    Vector,
    fill,
    imag,
    item,
    load,
    make_complex,
    real,
    store,
)
from approximants._core.runtime.checks import Array, Floats
from approximants.results.loops import WIDTH, unit_scale

ComplexPair = tuple[Pair, Pair]


@inline
def _exact(x: Vector) -> Pair:
    return x, fill(x, 0.0)


@inline
def _get(rows: Floats, row: int, i: int) -> Pair:
    return load(rows, (row, i), WIDTH), load(rows, (row + 1, i), WIDTH)


@inline
def _put(rows: Floats, row: int, i: int, value: Pair) -> None:
    store(rows, (row, i), value[0])
    store(rows, (row + 1, i), value[1])


@inline
def _entry(like: Vector, table: Floats, k: int, column: int) -> Pair:
    return spread(like, item(table, (k, column)), item(table, (k, column + 1)))


@inline
def _scaled(a: Pair, unit: Vector) -> Pair:
    return a[0] * unit, a[1] * unit


@inline
def _times(a: ComplexPair, b: ComplexPair) -> ComplexPair:
    return (
        subtract(multiply(a[0], b[0]), multiply(a[1], b[1])),
        add(multiply(a[0], b[1]), multiply(a[1], b[0])),
    )


@jit
def tabulate(x: Floats, omega: float, target: Floats) -> None:
    """Fill `target` with rows of pairs: x cos(omega x / 2), the sine, x**2 and the cosine."""
    for i in range(0, len(x), WIDTH):
        point = _exact(load(x, i, WIDTH))
        sine, cosine = direction(multiply(point, spread(point[0], omega / 2, 0.0)))
        _put(target, 0, i, multiply(point, cosine))
        _put(target, 2, i, sine)
        _put(target, 4, i, multiply(point, point))
        _put(target, 6, i, cosine)


@jit
def inverse_differences(target: Floats, table: Floats) -> None:
    """Find the fraction that interpolates at the first points of `target`, which is used up."""
    for k in range(len(table)):
        like = load(target, (0, 0), WIDTH)
        top = spread(like, target[0, k], target[1, k])
        bottom = spread(like, target[2, k], target[3, k])
        node = spread(like, target[4, k], target[5, k])
        guess = top[0] / bottom[0]
        a = add(
            _exact(guess), _exact(subtract(top, multiply(_exact(guess), bottom))[0] / bottom[0])
        )
        _put(target, 6, 0, a)
        table[k, 0], table[k, 1] = target[6, 0], target[7, 0]
        table[k, 2], table[k, 3] = target[4, k], target[5, k]
        for i in range((k + 1) // WIDTH * WIDTH, len(table), WIDTH):
            top, bottom = _get(target, 0, i), _get(target, 2, i)
            top, bottom = (
                multiply(subtract(_get(target, 4, i), node), bottom),
                subtract(top, multiply(a, bottom)),
            )
            unit = unit_scale(abs(top[0]) + abs(bottom[0]))
            _put(target, 0, i, _scaled(top, unit))
            _put(target, 2, i, _scaled(bottom, unit))


@jit
def fraction_tangents(table: Floats, x: Floats, target: Floats, tangents: Floats) -> None:
    """The tangent of half the phase error of the fraction."""
    for i in range(0, len(x), WIDTH):
        t = _get(target, 4, i)
        top, bottom = spread(t[0], 1.0, 0.0), spread(t[0], 0.0, 0.0)
        for k in range(len(table) - 1, -1, -1):
            gap = subtract(t, _entry(t[0], table, k, 2))
            top, bottom = add(multiply(_entry(t[0], table, k, 0), top), multiply(gap, bottom)), top
            if k % 8 == 0:
                unit = unit_scale(abs(top[0]) + abs(bottom[0]))
                top, bottom = _scaled(top, unit), _scaled(bottom, unit)
        sine, cosine = _get(target, 2, i), _get(target, 6, i)
        across = subtract(multiply(bottom, _get(target, 0, i)), multiply(top, sine))
        along = top[0] * cosine[0] + load(x, i, WIDTH) * bottom[0] * sine[0]
        store(tangents, i, across[0] / along)


@jit
def product_tangents(poles: Array, x: Floats, target: Floats, tangents: Floats) -> None:
    """The same for the product of the Cayley factors of these poles."""
    for i in range(0, len(x), WIDTH):
        point, sine = _exact(load(x, i, WIDTH)), _get(target, 2, i)
        value = _get(target, 6, i), (-sine[0], -sine[1])
        for k in range(len(poles)):
            offset = subtract(point, spread(point[0], poles[k].imag, 0.0))
            value = _times(value, (spread(point[0], poles[k].real, 0.0), offset))
            unit = unit_scale(abs(value[0][0]) + abs(value[1][0]))
            value = _scaled(value[0], unit), _scaled(value[1], unit)
        store(tangents, i, value[1][0] / value[0][0])


@jit
def fraction_reciprocals(table: Floats, z: Array, values: Array) -> None:
    """1 / r(z) anywhere in the plane. Near the poles, N and zD cancel by the size of the error."""
    for i in range(0, len(z), WIDTH):
        plain = load(z, i, WIDTH)
        like = real(plain)
        point, zero = (_exact(like), _exact(imag(plain))), spread(like, 0.0, 0.0)
        square = _times(point, point)  # It is -t.
        top, bottom = (spread(like, 1.0, 0.0), zero), (zero, zero)
        for k in range(len(table) - 1, -1, -1):
            a = _entry(like, table, k, 0)
            tail = _times((add(square[0], _entry(like, table, k, 2)), square[1]), bottom)
            unit = unit_scale(abs(top[0][0]) + abs(top[1][0]) + abs(tail[0][0]) + abs(tail[1][0]))
            bottom = _scaled(top[0], unit), _scaled(top[1], unit)
            top = (
                subtract(multiply(a, bottom[0]), _scaled(tail[0], unit)),
                subtract(multiply(a, bottom[1]), _scaled(tail[1], unit)),
            )
        odd = _times(point, bottom)
        below = make_complex(subtract(top[0], odd[0])[0], subtract(top[1], odd[1])[0])
        u, v = top[0][0] + odd[0][0], top[1][0] + odd[1][0]
        store(values, i, below * make_complex(u, -v) * (1.0 / (u * u + v * v)))
