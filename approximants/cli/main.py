"""The arguments, and the turning of every mistake into one line."""

import argparse
import contextlib
import math
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from approximants import __version__

FORMATS = "table", "json", "csv", "c", "fortran", "hackbusch"
EXAMPLES = {
    "inverse": "1 1e4 --tol 1e-8",
    "power": "0.5 1 1e6 --terms 20 --relative --format fortran",
    "gaussians": "1 1e-6 10 --tol 1e-8 --format c",
    "unitary": "50 --tol 1e-10 --format json",
    "fit": "decay.csv --tol 1e-6 --plot fit.png",
    "show": "saved.json",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -1e-3 is no option

    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}; see `{self.prog} --help`")


def number(text: str) -> float:
    """Fortran's 1d-8 too."""
    return float(re.sub(r"(?<=[\d.])[dD]", "e", text))


def _finite(text: str) -> float:
    with contextlib.suppress(ValueError):
        if math.isfinite(value := number(text)):
            return value
    raise argparse.ArgumentTypeError(f"{text!r:.60} must be a finite number, such as 0.5 or 2e-9")


def _positive(text: str) -> float:
    if not (value := _finite(text)) > 0:
        raise argparse.ArgumentTypeError(f"{text!r:.60} must be above 0")
    return value


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r:.60} must be a whole number, 0 or more")
    return int(text)


def _identifier(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", text):
        raise argparse.ArgumentTypeError(
            f"{text!r:.60} must be a letter and then up to 39 letters, digits or underscores"
        )
    return text


def _command(commands: Any, name: str, summary: str, size: str | None = "--terms") -> Any:
    example = f"example:\n  approximants {name} {EXAMPLES[name]}"
    parser = commands.add_parser(name, help=summary, description=summary, epilog=example)
    if size is not None:
        either = parser.add_mutually_exclusive_group(required=True)
        either.add_argument("--tol", type=number, help="the largest error allowed")
        either.add_argument(size, type=int, metavar="N", help="the size, instead of --tol")
    output = parser.add_argument_group("output")
    output.add_argument(
        "-f",
        "--format",
        choices=FORMATS,
        help="by default a table, or what the suffix of --output says",
    )
    output.add_argument("-o", "--output", metavar="FILE", help="written whole or not at all")
    output.add_argument("--plot", metavar="FILE", help="a picture of the error: .png, .svg or .pdf")
    output.add_argument(
        "--name",
        type=_identifier,
        default="approximant",
        help="the prefix of the names in C and Fortran",
    )
    return parser


def _parser() -> _Parser:
    examples = "".join(f"\n  approximants {name} {rest}" for name, rest in EXAMPLES.items())
    parser = _Parser(
        prog="approximants",
        description="Best exponential sums and rational functions, as numbers for your own code.",
        epilog=f"examples:{examples}",
    )
    parser.add_argument("--version", action="version", version=f"approximants {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    inverse = _command(commands, "inverse", "the best sum of exponentials for 1/x on [a, b]")
    power = _command(commands, "power", "the best sum of exponentials for x^-alpha on [a, b]")
    gaussians = _command(
        commands, "gaussians", "the best sum of Gaussians for r^-alpha, in the relative error"
    )
    for command in power, gaussians:
        command.add_argument("alpha", type=number, help="from 0.001 to 20")
    for command in inverse, power, gaussians:
        command.add_argument("a", type=number, help="the start of the interval, above 0")
        command.add_argument("b", type=number, help="its end; for an absolute error it may be inf")
    for command in inverse, power:
        command.add_argument("--relative", action="store_true", help="the error is relative")
        command.add_argument(
            "--digits", type=int, metavar="N", help="more than float64 has; not for C or Fortran"
        )
    gaussians.add_argument(
        "--screening", type=number, default=0.0, metavar="MU", help="a factor exp(-MU r)"
    )
    unitary = _command(
        commands,
        "unitary",
        "the unitary best rational function for exp(i omega x) on [-1, 1]",
        "--degree",
    )
    unitary.add_argument("omega", type=number, help="the frequency")
    fit = _command(commands, "fit", "a sum of exponentials through measured data")
    fit.add_argument("file", help="a table of times and values; - is standard input")
    for role in "time", "value":
        fit.add_argument(
            f"--{role}",
            metavar="COLUMN",
            help=f"the name of the {role} column, or its number from 1",
        )
    fit.add_argument(
        "--step",
        type=_positive,
        metavar="DT",
        help="the time between samples, where the file has only their values or their numbers",
    )
    fit.add_argument(
        "--skip", type=_count, default=0, metavar="N", help="leave out the file's first N lines"
    )
    fit.add_argument("--from", type=_finite, metavar="T", help="leave out the times before T")
    fit.add_argument("--to", type=_finite, metavar="T", help="leave out the times after T")
    fit.add_argument(
        "--decimal", choices=("point", "comma"), help="the decimal mark, where it is ambiguous"
    )
    fit.add_argument("--encoding", help="a code page such as cp1251, for the names of columns")
    show = _command(commands, "show", "a saved approximant, in any format", None)
    show.add_argument("file", help="JSON, or Hackbusch's layout")
    return parser


def _complain(message: object, status: int = 2) -> int:
    line = "".join(c if c.isprintable() else " " for c in str(message))
    print(f"approximants: error: {line}", file=sys.stderr)
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    try:
        options = _parser().parse_args(arguments)
        from .commands import run

        run(options)
        sys.stdout.flush()
    except BrokenPipeError:  # The reader has all that it wants. Python must not flush again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return _complain("interrupted", 130)
    except OSError as error:
        return _complain(f"{error.strerror}: {error.filename!r}" if error.filename else error)
    except (ValueError, TypeError, ImportError) as error:
        return _complain(error)
    except Exception as error:
        return _complain(f"{type(error).__name__}: {error}", 1)
    return 0
