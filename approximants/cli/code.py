"""A C header and a Fortran module: the coefficients, and a function that evaluates them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from approximants.results.gaussian_sum import GaussianSum
from approximants.results.rational import Rational
from approximants.results.unitary_rational import UnitaryRational

from .description import arrays, describe, formula

_MOST_LINES = 250  # Fortran continues a statement over no more than 255.
_FORTRAN_NAMES = "dp", "x", "y", "k", "total", "exp", "real", "conjg", "kind"  # in the module


class _Loop(NamedTuple):
    """total = start, and then total = update for each k. A language fills the slots in `update`."""

    start: float
    update: str
    is_complex: bool  # inside
    is_real: bool  # the result


def _loop(a: Any, literal: Callable[[float], str]) -> _Loop:
    is_complex = any(part.dtype.kind == "c" for part in arrays(a).values())
    if isinstance(a, UnitaryRational):
        return _Loop(
            1.0, "total * (({conj}({poles}) + {i} * x){next} / ({poles} - {i} * x))", True, False
        )
    if isinstance(a, Rational):
        start = literal(a.interval[0])
        update = f"total * (({start} - {{poles}}){{next}} / (x - {{poles}}))"
        if len(a.zeros):
            update += f"{{next}} * ((x - {{zeros}}){{next}} / ({start} - {{zeros}}))"
        return _Loop(a._first, update, is_complex, True)
    argument = "(x * x)" if isinstance(a, GaussianSum) else "x"
    argument = f"(x - ({literal(a.origin)}))" if a.origin else argument
    update = f"total + {{weights}}{{next}} * {{exp}}(-{{exponents}} * {argument})"
    return _Loop(0.0, update, is_complex, a._is_real)


def _main_size(a: Any) -> int:
    if not (size := len(next(iter(arrays(a).values())))):
        raise ValueError("the sum has no terms, so there is no code to write; lower --tol")
    return size


def _c_number(value: Any) -> str:
    if isinstance(value, complex):
        return f"{value.real:.16e} {value.imag:+.16e} * I"
    return f"{value:.16e}"


def to_c(a: Any, name: str) -> str:
    loop, size = _loop(a, _c_number), f"{name.upper()}_SIZE"
    inner, outer = (
        "double complex" if c else "double" for c in (loop.is_complex, not loop.is_real)
    )
    lines = [f"/* {formula(a)}", *(f" * {line}" for line in describe(a)), " */"]
    lines += [f"#ifndef {name.upper()}_H", f"#define {name.upper()}_H", ""]
    lines += [
        f"#include <{'complex' if loop.is_complex else 'math'}.h>",
        "",
        f"#define {size} {_main_size(a)}",
    ]
    for key, values in arrays(a).items():
        kind = "double complex" if values.dtype.kind == "c" else "double"
        lines += ["", f"static const {kind} {name}_{key}[{len(values)}] = {{"]
        lines += [*(f"    {_c_number(value)}," for value in values.tolist()), "};"]
    slots = {key: f"{name}_{key}[k]" for key in arrays(a)} | {"conj": "conj", "i": "I", "next": ""}
    slots["exp"] = "cexp" if loop.is_complex else "exp"
    lines += ["", f"static inline {outer} {name}_value(double x)", "{"]
    lines.append(f"    {inner} total = {_c_number(loop.start)};")
    if "polynomial" in slots:
        lines.append(f"    for (int k = {len(a.polynomial) - 1}; k >= 0; k--)")
        lines.append(f"        total = total * x + {slots['polynomial']};")
    lines.append(f"    for (int k = 0; k < {size}; k++)")
    lines.append(f"        total = {loop.update.format(**slots)};")
    lines += [f"    return {'total' if inner == outer else 'creal(total)'};", "}", "", "#endif"]
    return "\n".join(lines) + "\n"


def _fortran_number(value: Any) -> str:
    if isinstance(value, complex):
        return f"({_fortran_number(value.real)}, {_fortran_number(value.imag)})"
    return f"{value:.16e}_dp"


def _fortran_array(name: str, values: Any) -> list[str]:
    kind = "complex" if values.dtype.kind == "c" else "real"
    numbers = list(map(_fortran_number, values.tolist()))
    if len(numbers) > _MOST_LINES:
        entries = (f"  data {name}({n}) /{number}/" for n, number in enumerate(numbers, 1))
        return ["", f"  {kind}(dp), protected, public :: {name}({len(numbers)})", *entries]
    head = f"  {kind}(dp), parameter, public :: {name}({len(numbers)}) = [ &"
    return ["", head, *(f"    {number}, &" for number in numbers[:-1]), f"    {numbers[-1]}]"]


def to_fortran(a: Any, name: str) -> str:
    loop = _loop(a, _fortran_number)
    inner, outer = ("complex" if c else "real" for c in (loop.is_complex, not loop.is_real))
    module = name if name.lower() not in _FORTRAN_NAMES else f"{name}_module"
    text = formula(a).replace(" ~ ", " ~\n!   ").replace(" * (x - zero", "\n!   * (x - zero")
    lines = [f"! {text}", *(f"! {line}" for line in describe(a))]
    lines += [f"module {module}", "  implicit none", "  private", f"  public :: {name}_value", ""]
    lines.append("  integer, parameter :: dp = kind(1.0d0)")
    lines.append(f"  integer, parameter, public :: {name}_size = {_main_size(a)}")
    for key, values in arrays(a).items():
        lines += _fortran_array(f"{name}_{key}", values)
    slots = {key: f"{name}_{key}(k)" for key in arrays(a)} | {"conj": "conjg", "exp": "exp"}
    slots |= {"i": "(0.0_dp, 1.0_dp)", "next": " &\n         "}
    lines += ["", "contains", "", f"  elemental function {name}_value(x) result(y)"]
    lines += ["    real(dp), intent(in) :: x", f"    {outer}(dp) :: y", f"    {inner}(dp) :: total"]
    lines += ["    integer :: k", "", f"    total = {_fortran_number(loop.start)}"]
    if "polynomial" in slots:
        lines.append(f"    do k = {len(a.polynomial)}, 1, -1")
        lines += [f"      total = total * x + {slots['polynomial']}", "    end do"]
    lines.append(f"    do k = 1, {name}_size")
    lines += [f"      total = {loop.update.format(**slots)}", "    end do"]
    lines.append(f"    y = {'total' if inner == outer else 'real(total, dp)'}")
    return "\n".join([*lines, f"  end function {name}_value", "", f"end module {module}"]) + "\n"
