"""The compiled loops of `TreeTransforms`.

`work[b]` holds a polynomial: a row of real parts and one of imaginary parts. Node n of the tree is
a block of its coefficients, a remainder modulo z**(2 m) - roots[n]**2. Its halves a and b become
a + roots[n] b and a - roots[n] b, which are the nodes 2 n and 2 n + 1.
"""

import math

from approximants._core.compiler.jit import inline, jit
from approximants._core.compiler.simd import (
    LANES,
    Vector,
    fill,
    imag,
    item,
    lane_numbers,
    load,
    make_complex,
    real,
    set_item,
    store,
    transpose,
)
from approximants._core.runtime.checks import Array, Floats

GROUP = LANES * LANES  # Its eight blocks take their last three levels side by side in the lanes.
_CHUNK = 16 * GROUP  # It stays in the first-level cache.
Roots = tuple[Vector, Vector, Vector, Vector]  # of the nodes n, 2 n, 4 n and 4 n + 2


@inline
def _get(planes: Floats, i: int) -> Vector:
    return make_complex(load(planes, (0, i), LANES), load(planes, (1, i), LANES))


@inline
def _put(planes: Floats, i: int, z: Vector) -> None:
    store(planes, (0, i), real(z))
    store(planes, (1, i), imag(z))


@inline
def _turned(z: Vector) -> Vector:
    """i z, which is the root of a node's next sibling."""
    return make_complex(-imag(z), real(z))


@inline
def _fork(a: Vector, b: Vector, root: Vector) -> tuple[Vector, Vector]:
    return a + b * root, a - b * root


@inline
def _join(a: Vector, b: Vector, root: Vector) -> tuple[Vector, Vector]:
    """Twice the inverse of `_fork`."""
    return a + b, (a - b) * make_complex(real(root), -imag(root))


@inline
def _fork_eight(work: Floats, i: int, step: int, roots: Roots) -> None:
    top, middle, first, second = roots
    a, e = _fork(_get(work, i), _get(work, i + 4 * step), top)
    b, f = _fork(_get(work, i + step), _get(work, i + 5 * step), top)
    c, g = _fork(_get(work, i + 2 * step), _get(work, i + 6 * step), top)
    d, h = _fork(_get(work, i + 3 * step), _get(work, i + 7 * step), top)
    (a, c), (b, d) = _fork(a, c, middle), _fork(b, d, middle)
    (a, b), (c, d) = _fork(a, b, first), _fork(c, d, _turned(first))
    _put_four(work, i, step, a, b, c, d)
    (e, g), (f, h) = _fork(e, g, _turned(middle)), _fork(f, h, _turned(middle))
    (e, f), (g, h) = _fork(e, f, second), _fork(g, h, _turned(second))
    _put_four(work, i + 4 * step, step, e, f, g, h)


@inline
def _join_eight(work: Floats, i: int, step: int, roots: Roots) -> None:
    top, middle, first, second = roots
    a, b = _join(_get(work, i), _get(work, i + step), first)
    c, d = _join(_get(work, i + 2 * step), _get(work, i + 3 * step), _turned(first))
    (a, c), (b, d) = _join(a, c, middle), _join(b, d, middle)
    e, f = _join(_get(work, i + 4 * step), _get(work, i + 5 * step), second)
    g, h = _join(_get(work, i + 6 * step), _get(work, i + 7 * step), _turned(second))
    (e, g), (f, h) = _join(e, g, _turned(middle)), _join(f, h, _turned(middle))
    (a, e), (b, f) = _join(a, e, top), _join(b, f, top)
    (c, g), (d, h) = _join(c, g, top), _join(d, h, top)
    _put_four(work, i, step, a, b, c, d)
    _put_four(work, i + 4 * step, step, e, f, g, h)


@inline
def _put_four(work: Floats, i: int, step: int, a: Vector, b: Vector, c: Vector, d: Vector) -> None:
    _put(work, i, a)
    _put(work, i + step, b)
    _put(work, i + 2 * step, c)
    _put(work, i + 3 * step, d)


@inline
def _root(roots: Array, node: int) -> Vector:
    return fill(make_complex(lane_numbers(LANES), lane_numbers(LANES)), item(roots, node))


@jit
def three_levels(
    work: Floats, roots: Array, node: int, step: int, start: int, stop: int, is_inverse: bool
) -> None:
    """For a range of the first eighth of a node, and the same places in the others."""
    own = (
        _root(roots, node),
        _root(roots, 2 * node),
        _root(roots, 4 * node),
        _root(roots, 4 * node + 2),
    )
    if is_inverse:
        for i in range(start, stop, LANES):
            _join_eight(work, i, step, own)
    else:
        for i in range(start, stop, LANES):
            _fork_eight(work, i, step, own)


@inline
def _one_level(work: Floats, root: Vector, start: int, half: int, is_inverse: bool) -> None:
    for i in range(start, start + half, LANES):
        a, b = _get(work, i), _get(work, i + half)
        a, b = _join(a, b, root) if is_inverse else _fork(a, b, root)
        _put(work, i, a)
        _put(work, i + half, b)


@inline
def _last_levels(work: Floats, leaves: Floats, spectrum: Floats, i: int) -> None:
    """A group's blocks go into the lanes and down to single values, and return as products."""
    j = i // 2
    own = (
        _get(leaves, j),
        _get(leaves, j + LANES),
        _get(leaves, j + 2 * LANES),
        _get(leaves, j + 3 * LANES),
    )
    for part in range(2):
        transpose(work[part], i, LANES, work[part], i, LANES)
    _fork_eight(work, i, LANES, own)
    if spectrum.size:
        for k in range(i, i + GROUP, LANES):
            _put(work, k, _get(work, k) * _get(spectrum, k))
        _join_eight(work, i, LANES, own)
        for part in range(2):
            transpose(work[part], i, LANES, work[part], i, LANES)


@jit
def convolve(
    batch: Floats,
    roots: Array,
    leaves: Floats,
    spectrum: Floats,
    widths: Array,
    first: int,
    stop: int,
) -> None:
    """Take a range of each polynomial down from the nodes of widths[0] entries, and up again.

    It goes depth first, so that most levels run in cache. An empty `spectrum` stops it at the
    bottom, where the polynomial is itself a spectrum.
    """
    size, levels = 2 * leaves.shape[1], len(widths) - 1
    for row in range(len(batch)):
        work = batch[row]
        for start in range(first, stop, _CHUNK):
            end = min(start + _CHUNK, stop)
            for stage in range(2 * levels if spectrum.size else levels):
                is_inverse = stage >= levels
                level = 2 * levels - 1 - stage if is_inverse else stage
                width, step = item(widths, level), item(widths, level + 1)
                # A wide node forks before its first chunk, and joins after its last.
                place = min(end - width, start) if is_inverse else start
                if not place & (width - 1):
                    node = (size + place) // width
                    for i in range(place, end, width):
                        if width == 2 * step:
                            _one_level(work, _root(roots, node), i, step, is_inverse)
                        else:
                            three_levels(work, roots, node, step, i, i + step, is_inverse)
                        node += 1
                if stage == levels - 1:
                    for i in range(start, end, GROUP):
                        _last_levels(work, leaves, spectrum, i)


@inline
def _fill(x: Array, origin: int, sign: int, size: int, work: Floats, start: int, stop: int) -> None:
    single = max(min(len(x), stop), start)
    both = max(min(len(x) - size, stop), start)
    for i in range(start, single):
        value = item(x, origin + sign * i)
        set_item(work, (0, i), value.real)
        set_item(work, (1, i), value.imag)
    for i in range(start, both):
        set_item(work, (1, i), item(x, origin + sign * (i + size)).real)
    for i in range(single, stop):
        set_item(work, (0, i), 0.0)
        set_item(work, (1, i), 0.0)


@jit
def pack(
    x: Array, is_reversed: bool, batch: Floats, size: int, step: int, start: int, stop: int
) -> None:
    """Copy the rows of x, for a range of places and those whole steps after it."""
    for row in range(len(x)):
        for base in range(0, size, step):
            if is_reversed:
                _fill(x[row], x.shape[1] - 1, -1, size, batch[row], base + start, base + stop)
            else:
                _fill(x[row], 0, 1, size, batch[row], base + start, base + stop)


@jit
def unpack(
    batch: Floats,
    skip: int,
    scale: float,
    y: Array,
    parts: tuple[int, ...],
    size: int,
    step: int,
    start: int,
    stop: int,
) -> bool:
    """The reverse, from place `skip` on and times `scale`. False if an entry is not finite.

    y holds floats, and a number has as many as there are `parts`.
    """
    is_finite, length = True, y.shape[1] // len(parts)
    for row in range(len(y)):
        out, work = y[row], batch[row]
        for part in range(2):
            shift = (part * size if len(parts) == 1 else 0) - skip
            for base in range(0, size, step):
                for i in range(max(base + start, -shift), min(base + stop, length - shift)):
                    place = i + shift if len(parts) == 1 else 2 * (i + shift) + part
                    set_item(out, place, item(work, (part, i)) * scale)
                    is_finite &= abs(item(out, place)) < math.inf
    return is_finite
