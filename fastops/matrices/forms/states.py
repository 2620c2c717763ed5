"""States as users give them, and as the methods take them."""

import numpy as np

from approximants._core.runtime.checks import Array, check_finite

from .hermitian import squared_norms


def _scaled(states: Array, exponents: Array) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        flat = np.ldexp(np.ascontiguousarray(states).view(np.float64), exponents[:, None])
    return flat.view(states.dtype)


class States:
    """Columns as rows, each scaled by a power of two where its square would not be safe."""

    def __init__(self, name: str, columns: Array) -> None:
        self._name, self._exponents = name, None
        if columns.dtype.kind == "c" and not columns.imag.any():
            columns = columns.real  # With a real matrix, the Chebyshev terms are then real too.
        self.rows = np.ascontiguousarray(columns.T)
        with np.errstate(all="ignore"):
            squares = squared_norms(self.rows)
        if not ((squares > 1e-24) & (squares < 1e24)).all():
            check_finite(name, columns[:, 0] if columns.shape[1] == 1 else columns)
            peaks = np.abs(self.rows.view(np.float64)).max(axis=1, initial=0)
            self._exponents = np.frexp(peaks)[1]
            self.rows = _scaled(self.rows, -self._exponents)

    def restore(self, rows: Array, scale: float = 1.0) -> Array:
        """Columns at the user's scale, times another."""
        if scale != 1:
            with np.errstate(under="ignore"):
                rows = rows * scale
        if self._exponents is not None:
            rows = _scaled(rows, self._exponents)
            if not np.isfinite(rows).all():
                raise ValueError(f"the result overflows float64; scale down the {self._name}")
        return rows.T
