"""From checked arguments to the approximant, and to its files."""

import io
import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import approximants
from approximants._core.runtime.files import write_atomically

from .formats import render

_SUFFIXES = {".json": "json", ".csv": "csv", ".h": "c", ".f90": "fortran"}
_PICTURES = ".png", ".svg", ".pdf"


def _check_files(options: Namespace) -> None:
    """Before any work, and before either file is written."""
    source = getattr(options, "file", None)
    taken = {} if source in (None, "-") else {"the input": source}
    for option, path in ("--output", options.output), ("--plot", options.plot):
        if path is None:
            continue
        if not path or path.endswith(("/", os.sep)) or os.path.isdir(path):
            raise ValueError(f"{option} {path!r} must name a file, not a folder")
        if not os.path.exists(path) and not Path(os.path.realpath(path)).parent.is_dir():
            raise ValueError(f"the folder of {option} {path!r} does not exist; create it first")
        for role, other in taken.items():
            is_same = (
                os.path.exists(path) and os.path.exists(other) and os.path.samefile(path, other)
            )
            if is_same or os.path.realpath(path) == os.path.realpath(other):
                raise ValueError(f"{option} {path!r} would overwrite {role}; choose another name")
        taken[option] = path
    if options.plot is not None and Path(options.plot).suffix.lower() not in _PICTURES:
        raise ValueError(f"--plot {options.plot!r} must end in one of {', '.join(_PICTURES)}")


def _compute(options: Namespace) -> tuple[Any, list[str]]:
    """The approximant, and notes on how its input was read."""
    if options.command == "show":
        return approximants.load(options.file), []
    if options.command == "unitary":
        return approximants.unitary_exp(options.omega, tol=options.tol, degree=options.degree), []
    if options.command == "fit":
        from .fitting import ROUNDED, fit_file

        s, notes = fit_file(options)
        if notes[0].endswith(ROUNDED) and (options.output or options.format not in (None, "table")):
            print(f"note: the error is that for {notes[0]}", file=sys.stderr)
        return s, notes
    size, interval = {"tol": options.tol, "terms": options.terms}, (options.a, options.b)
    if options.command == "gaussians":
        return approximants.gaussian_sum(
            options.alpha, interval, screening=options.screening, **size
        ), []
    size |= {"relative": options.relative, "digits": options.digits}
    if options.command == "inverse":
        return approximants.best_inverse(interval, **size), []
    return approximants.best_power(options.alpha, interval, **size), []


def _picture(approximant: Any, suffix: str) -> bytes:
    """Without pyplot, so that it needs no display."""
    try:
        from matplotlib.figure import Figure
    except ModuleNotFoundError:
        raise ImportError("--plot needs Matplotlib; run `pip install matplotlib`") from None
    from approximants.formats.plots import two_panels

    figure, buffer = Figure(), io.BytesIO()
    approximant.plot(two_panels(figure, repr(approximant)))
    figure.savefig(buffer, format=suffix[1:].lower())
    return buffer.getvalue()


def run(options: Namespace) -> None:
    _check_files(options)
    style = options.format or _SUFFIXES.get(Path(options.output or "").suffix.lower(), "table")
    if getattr(options, "digits", None) is not None and style in ("c", "fortran"):
        raise ValueError(
            f"--format {style} holds float64; leave --digits out, or use json, csv or hackbusch"
        )
    approximant, notes = _compute(options)
    text = render(approximant, style, options.name, notes)
    if options.plot is not None:
        write_atomically(options.plot, _picture(approximant, Path(options.plot).suffix))
    if options.output is None:
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
    else:
        write_atomically(options.output, text.encode())
