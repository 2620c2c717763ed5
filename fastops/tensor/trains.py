"""Tensor trains: the check of their cores, and the rounding of a sum of trains (Oseledets, 2011).

The trains of a sum come stacked, with the axis's core as [train, left, right, point].
"""

import math
from typing import Any

import numpy as np

from approximants._core.runtime.checks import Array, Floats, check_finite, check_numbers
from fastops._shared.scaling import VANISHED, binary_exponents, normalised, scaled

from .outer_products import even_shares


def as_cores(rhs: Any, grid: tuple[int, ...]) -> list[Any] | None:
    """The cores, if this is a list of three-dimensional arrays and not a full array by its rows."""
    cores = getattr(rhs, "factors", rhs) if hasattr(rhs, "rank") else rhs
    if not isinstance(cores, list | tuple) or not cores:
        return None
    if not all(getattr(core, "ndim", 0) == 3 for core in cores):
        return None
    is_full = cores is rhs and all((len(cores), *core.shape) == grid for core in cores)
    return None if is_full else list(cores)


def check_cores(cores: list[Any], grid: tuple[int, ...]) -> list[Array]:
    if len(cores) != len(grid):
        raise ValueError(f"rhs must have a core for each of {len(grid)} axes, not {len(cores)}")
    checked, rank = [], 1
    for axis, (core, size) in enumerate(zip(cores, grid, strict=True)):
        checked.append(core := check_numbers(f"rhs[{axis}]", core))
        following = 1 if axis == len(grid) - 1 else max(core.shape[2], 1)
        if core.shape != (rank, size, following):
            raise ValueError(
                f"rhs[{axis}] must be a core of shape (left rank, points, right rank) = "
                f"{(rank, size, following)}, not {core.shape}"
            )
        check_finite(f"rhs[{axis}]", core)
        rank = following
    return checked


class TrainSum:
    """sum(weights[k] * train k), where each fibre [k, left, right] has a binary exponent besides.

    A sweep of QR factorisations from the right leaves a triangle at each bond, which stands for
    all cores to its right. The cores are rescaled so that the triangle's rows have like sizes.
    """

    def __init__(self, stacks: list[Array], exponents: list[Array], weights: Floats) -> None:
        triangle, powers = np.ones((len(weights), 1, 1)), np.zeros((len(weights), 1), np.int64)
        self._stacks, self._triangles = [], []
        for stack, own in zip(stacks[::-1], exponents[::-1], strict=True):
            self._triangles.append(triangle)
            shifts = own + powers[:, None]
            peaks = (shifts + binary_exponents(np.abs(stack).max(axis=3))).max(axis=2)
            stack = scaled(stack, (shifts - peaks[..., None])[..., None])
            rows = (stack.swapaxes(2, 3) @ triangle[:, None]).reshape(
                powers.shape[0] * stack.shape[1], -1
            )
            triangle, more = normalised(
                np.transpose(np.linalg.qr(rows.T, "r")).reshape(*peaks.shape, -1), 2
            )
            self._stacks.append(
                scaled(stack, np.where(more > VANISHED, -more, VANISHED)[..., None, None])
            )
            powers = np.maximum(peaks + more, VANISHED)
        self._stacks.reverse()
        self._triangles.reverse()
        weights, more = normalised(weights)
        self._top = int((powers[:, 0] + more).max())
        self._weights = scaled(weights, powers[:, 0] + more - self._top)
        norm = float(np.linalg.norm(self._weights @ triangle[:, 0]))
        self.log_norm = math.log(norm) + self._top * math.log(2) if norm else -math.inf

    def rounded(self, tol: float) -> list[Array]:
        """Cores [left, point, right] of like sizes, within `tol` times the norm."""
        carry, top = self._weights.reshape(-1, 1, 1), self._top  # as [train, bond, rank]
        cores: list[Array] = []
        share = tol**2 / max(len(self._stacks) - 1, 1)
        for stack, triangle in zip(self._stacks, self._triangles, strict=True):
            count, left, right, size = stack.shape
            rank = carry.shape[2]
            columns = stack.reshape(count, left, -1).swapaxes(1, 2) @ carry
            columns = columns.reshape(count * right, size, rank).T.reshape(rank * size, -1)
            whole = columns @ triangle.reshape(count * right, -1)
            if len(cores) == len(self._stacks) - 1:
                cores.append(whole.reshape(rank, size, 1))
                break
            basis, values, _ = np.linalg.svd(whole, full_matrices=False)
            tails = np.cumsum(values[::-1] ** 2)[::-1]
            basis = basis[:, : max(np.count_nonzero(tails > share * tails[0]), 1)]
            cores.append(basis.reshape(rank, size, -1))
            carry, power = normalised(columns.T @ basis.conj(), (0, 1))
            carry, top = carry.reshape(count, right, -1), top + int(power)
        if self.log_norm == -math.inf:
            return [np.zeros((1, core.shape[1], 1), core.dtype) for core in cores]
        shares = even_shares(top, len(cores))
        return list(map(scaled, cores, shares))
