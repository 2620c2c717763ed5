"""What every kind of approximant can do: be saved, and be plotted."""

from typing import Any, ClassVar

import numpy as np

from approximants._core.runtime.checks import Array, Floats
from approximants._core.runtime.files import PathLike, write_atomically
from approximants._core.runtime.immutable import Immutable
from approximants.formats.plots import Picture, draw

_BUCKETS = 300


def outline(x: Floats, errors: Array) -> Floats:
    """An error curve by its extremes in some stretches: the points, and then four digits of
    each."""
    errors = np.nan_to_num(np.abs(errors) if errors.dtype.kind == "c" else errors)
    if len(x) > 2 * _BUCKETS:
        width = -(-len(x) // _BUCKETS)
        rows = np.pad(errors, (0, -len(x) % width), "edge").reshape(-1, width)
        kept = width * np.arange(len(rows)) + [rows.argmin(axis=1), rows.argmax(axis=1)]
        kept = np.unique(np.append(kept, [0, len(x) - 1]))
        x, errors = x[kept], errors[kept]
    return np.append(x, [float(f"{error:.3e}") for error in errors.tolist()])


class Approximant(Immutable):
    _kind: ClassVar[str]  # its name in files
    # For plots. The target is x**-alpha * exp(-screening * x), or else its error has an `outline`.
    _alpha: float | None = None
    _screening: float = 0.0
    _outline: Floats | None = None

    def save(self, path: PathLike) -> None:
        """Write it as JSON, which `load` reads back exactly.

        Parameters
        ----------
        path : str or path
            The file. One that exists is replaced whole or not at all.

        Examples
        --------
        >>> import os, tempfile
        >>> from approximants import ExpSum, load
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     ExpSum([2, 1], [0.5, 3]).save(path := os.path.join(folder, "sum.json"))
        ...     load(path).weights.tolist()
        [2.0, 1.0]
        """
        write_atomically(path, self._to_json().encode())

    def _to_json(self) -> str:
        from approximants.formats.storage import to_json

        return to_json(self._kind, self._saved_field)

    def _saved_field(self, name: str) -> Any:
        value = getattr(self, name)
        return value.to_fields() if name == "precise" and value is not None else value

    def _picture(self) -> Picture:
        raise NotImplementedError

    def plot(self, ax: Any = None) -> Any:
        """Draw the error with its alternation points, and the exponents or poles in the plane.

        It needs Matplotlib. If a sum has no known target, its values are drawn instead of an error.

        Parameters
        ----------
        ax : Axes, or a pair of them, optional
            A single one gets the plane as an inset. By default there is a new figure with two.

        Returns
        -------
        Axes, or a pair of them
            `ax`, or an array of the two new axes.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from approximants import best_inverse
        >>> best_inverse((1, 100), terms=4).plot(Figure().subplots()).get_ylabel()
        'absolute error'
        """
        with np.errstate(all="ignore"):
            picture = self._picture()
        return draw(picture, repr(self), ax)
