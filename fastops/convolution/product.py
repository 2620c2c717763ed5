"""One product with a sweep: gather the charges, run its passes on the threads, scatter the sums."""

import numpy as np

from approximants.numerics.checks import Floats
from approximants.numerics.threads import run_ranges

from .nodes import Nodes, gather, scatter
from .sweep import Sweep

_BATCH = 8  # columns at a time: one cache line of each row
_TASK_NODES = 2**15  # Their positions, charges and sums stay in the second-level cache.
# The loops multiply charges by up to 2**500 and flush denormals, so others are scaled to 1.
_SAFE_EXPONENT = 100


def sweep_product(
    sweep: Sweep, nodes: Nodes, values: Floats, transposed: bool, workers: int | None
) -> Floats | None:
    """The product with real columns; None if a value or a sum is not finite."""
    out = np.empty(((nodes.sources if transposed else nodes.targets).size, values.shape[1]))
    for first in range(0, values.shape[1], _BATCH):
        columns = range(first, min(first + _BATCH, values.shape[1]))
        if not _run_batch(sweep, nodes, values, columns, transposed, workers, out):
            return None
    return out


def _run_batch(
    sweep: Sweep,
    nodes: Nodes,
    values: Floats,
    columns: range,
    transposed: bool,
    workers: int | None,
    out: Floats,
) -> bool:
    sources, targets = (
        (nodes.targets, nodes.sources) if transposed else (nodes.sources, nodes.targets)
    )
    charges, sizes = gather(nodes, sources, values, columns, workers)
    if not np.isfinite(sizes).all():
        return False
    exponents = np.frexp(sizes)[1][:, None]
    is_scaled = np.abs(exponents).max() > _SAFE_EXPONENT
    if is_scaled:
        with np.errstate(under="ignore"):
            np.ldexp(charges, -exponents, out=charges)

    count = len(sweep.chunks.groups)
    step = max(min(_TASK_NODES, max(nodes.size // 8, 4096)) * count // nodes.size, 1)
    states, overflows = sweep.new_states(len(columns)), []

    def receive(first: int, stop: int) -> None:
        span = int(sweep.chunk_nodes[first]), int(sweep.chunk_nodes[stop])
        if not range(*targets.points_of(*span)):
            return
        sums = sweep.receive(charges, states, first, stop, transposed)
        if is_scaled:
            with np.errstate(all="ignore"):
                np.ldexp(sums, exponents, out=sums)
        if not scatter(targets, sums, *span, out, columns):
            overflows.append(span)

    if count > 1:
        run_ranges(lambda *chunks: sweep.emit(charges, states, *chunks), count, 4 * step, workers)
        sweep.carry(states)
    run_ranges(receive, count, step, workers)
    return not overflows
