"""The factors B[i, a, P] from PySCF's three-centre integrals.

Each thread takes a few fitting functions from the integrals through to the orbitals, so the
integrals over atomic orbitals are never held whole. The metric is applied last, on (i, a), where
there are fewer pairs.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
from pyscf import gto, lib
from pyscf.gto import moleintor

from approximants._core.compiler.machine import read_only
from approximants._core.compiler.simd import LANES
from approximants._core.runtime.checks import Floats
from approximants._core.runtime.threads import one_blas_thread, run_ranges
from fastops.chemistry.factors import too_little_memory
from fastops.chemistry.progress import Advance, work_counter

from .fitting import Fitting
from .integral_loops import unpack
from .reference import Spin

_BATCH = 32  # fitting functions at a time; they fill a few cache lines of each row
_LINEAR_DEPENDENCE = 1e-10  # PySCF's threshold for the metric in its DFMP2
_MOST_ENTRIES = 2**26  # for one call of BLAS, which Ctrl-C cannot stop
Batch = tuple[range, Callable[[], Floats]]  # fitting functions, and what makes their triangles


def _direct_batches(mol: Any, auxmol: Any, most: int) -> list[Batch]:
    name = "int3c2e_cart" if mol.cart else "int3c2e_sph"
    system = gto.conc_env(mol._atm, mol._bas, mol._env, auxmol._atm, auxmol._bas, auxmol._env)
    places, shells = moleintor.make_loc(system[1], name), mol.nbas
    optimiser = moleintor.make_cintopt(*system, name)
    starts, cuts = auxmol.ao_loc_nr().tolist(), [0]
    for shell in range(1, auxmol.nbas):
        if starts[shell + 1] - starts[cuts[-1]] > most:
            cuts.append(shell)

    def batch(first: int, last: int) -> Batch:
        def compute() -> Floats:
            limits = (0, shells, 0, shells, shells + first, shells + last)
            # This holds for the calling thread alone. A PySCF without OpenMP would warn of it.
            with lib.with_omp_threads(1 if lib.num_threads() > 1 else None):
                return moleintor.getints3c(name, *system, limits, 1, "s2ij", places, optimiser).T

        return range(starts[first], starts[last]), compute

    return [batch(*pair) for pair in itertools.pairwise([*cuts, auxmol.nbas])]


def _stored_batches(with_df: Any, most: int, count: int) -> Iterator[list[Batch]]:
    """Integrals that the SCF has fitted already, `count` batches at a time."""

    def batch(start: int, triangles: Floats) -> Batch:
        return range(start, start + len(triangles)), lambda: triangles

    start = 0
    for block in with_df.loop(blksize=most * count):
        yield [batch(start + i, block[i : i + most]) for i in range(0, len(block), most)]
        start += len(block)


def _transform(triangles: Floats, spins: list[Spin], targets: list[Floats]) -> None:
    """Set each target[i, a, P] to (ia|P). The occupied index goes first, as it is the shorter."""
    size = len(spins[0].occupied)
    stride = -(-size // LANES) * LANES
    stride += LANES * (stride % 128 == 0)  # Columns would otherwise share a few cache sets.
    square = np.zeros((stride, stride))
    occupied = np.vstack([spin.occupied.T for spin in spins])
    count, step = len(triangles), max(1, 512 // len(triangles))
    halves = np.empty((len(occupied), count, size))
    for n, triangle in enumerate(read_only(triangles)):
        unpack(triangle, size, square.reshape(-1), stride)
        np.matmul(occupied, square[:size, :size], out=halves[:, n])
    for spin, target in zip(spins, targets, strict=True):
        own, halves = halves[: len(target)], halves[len(target) :]
        for i in range(0, len(own), step):
            part = own[i : i + step]
            rows = spin.virtual.T @ part.reshape(-1, size).T
            target[i : i + step] = rows.reshape(len(rows), len(part), count).swapaxes(0, 1)


def _metric_solver(auxmol: Any) -> Callable[[Floats], None]:
    """What turns rows (ia|P) into factors in place, by a root of the inverse Coulomb metric."""
    try:
        lower = scipy.linalg.cholesky(auxmol.intor("int2c2e", hermi=1), True, overwrite_a=True)
    except scipy.linalg.LinAlgError:
        values, vectors = scipy.linalg.eigh(auxmol.intor("int2c2e", hermi=1), overwrite_a=True)
        vectors /= np.sqrt(np.where(values > _LINEAR_DEPENDENCE, values, np.inf))

        def project(rows: Floats) -> None:
            for start in range(0, len(rows), len(vectors)):
                rows[start : start + len(vectors)] = rows[start : start + len(vectors)] @ vectors

        return project

    def solve(rows: Floats) -> None:
        step = _MOST_ENTRIES // len(lower)
        for start in range(0, len(rows), step):
            columns = rows[start : start + step].T
            scipy.linalg.blas.dtrsm(1.0, lower, columns, lower=True, overwrite_b=True)

    return solve


class Transformation:
    """The plan for one molecule. Of `memory` bytes, the finished factors take up `held`."""

    def __init__(self, fitting: Fitting, spins: list[Spin], memory: float, workers: int) -> None:
        self._fitting, self._spins, self._is_direct = fitting, spins, fitting.stored is None
        length = int(fitting.auxmol.nao_nr() if self._is_direct else fitting.stored.get_naoaux())
        self._shapes = [(*spin.gaps.shape, length) for spin in spins]
        size, pairs = len(spins[0].occupied), sum(spin.gaps.size for spin in spins)
        # For a fitting function: its triangle, also as read ahead, and its half-transformed rows.
        function = 8 * size * (size + 1 + sum(len(spin.gaps) for spin in spins))
        thread = 8 * (size + 2 * LANES) * (2 * size + 1024)
        shell = int(np.diff(fitting.auxmol.ao_loc_nr()).max()) if self._is_direct else 1
        metric = 8 * 3 * length**2 * self._is_direct
        whole = 8 * pairs * length
        # What the smallest blocks of the energy take, with room to spare.
        energy = 25e6 + 2100 * length + 64 * pairs + 16 * (size + LANES) ** 2
        reserve = max(memory / 4, metric, thread + shell * function, energy)
        self.is_in_memory = whole + reserve <= memory
        self.held = whole if self.is_in_memory else 0
        function += 0 if self.is_in_memory else 8 * pairs
        orbital = 0 if self.is_in_memory else 8 * length * max(v for _, v, _ in self._shapes)
        room, least = memory - self.held, max(thread + shell * function, metric + orbital)
        if room < least:
            raise too_little_memory(memory, least)
        self._batch = max(shell, min(_BATCH, int((room - thread) / 2 // function)))
        self._workers = max(1, min(workers, int(room // (thread + self._batch * function))))
        self._orbitals = 1 + int((room - metric - orbital) / 2 // (orbital or 1))

    def _each_batch(self, keep: Callable[[range, Floats], None], advance: Advance) -> None:
        def run(batches: list[Batch]) -> None:
            def work(n: int, _: int) -> None:
                functions, compute = batches[n]
                keep(functions, compute())
                advance(len(functions))

            run_ranges(work, len(batches), 1, self._workers)

        with one_blas_thread():
            if self._is_direct:
                run(_direct_batches(self._fitting.mol, self._fitting.auxmol, self._batch))
            else:
                for batches in _stored_batches(self._fitting.stored, self._batch, self._workers):
                    run(batches)

    def _in_memory(self, advance: Advance) -> list[Floats]:
        factors = [np.empty(shape) for shape in self._shapes]

        def keep(functions: range, triangles: Floats) -> None:
            part = slice(functions.start, functions.stop)
            _transform(triangles, self._spins, [values[..., part] for values in factors])

        self._each_batch(keep, advance)
        if self._is_direct:
            solve = _metric_solver(self._fitting.auxmol)
            for values in factors:
                solve(values.reshape(-1, values.shape[2]))
        return factors

    def _on_disk(self, file: Any, advance: Advance) -> list[Any]:
        """Each batch is written as a piece of its own, so that the disk sees only long runs."""
        pieces: list[range] = []

        def keep(functions: range, triangles: Floats) -> None:
            parts = [np.empty((o, v, len(functions))) for o, v, _ in self._shapes]
            _transform(triangles, self._spins, parts)
            for spin, part in enumerate(parts):
                scratch[f"{spin} {functions.start}"] = part
            pieces.append(functions)

        with lib.H5TmpFile() as scratch:
            self._each_batch(keep, advance)
            solve = _metric_solver(self._fitting.auxmol) if self._is_direct else lambda rows: None
            factors = [file.create_dataset(str(n), s, "f8") for n, s in enumerate(self._shapes)]
            for spin, (occupied, virtual, length) in enumerate(self._shapes):
                for start in range(0, occupied if virtual else 0, self._orbitals):
                    stop = min(start + self._orbitals, occupied)
                    block = np.empty((stop - start, virtual, length))
                    for piece in pieces:
                        stored = scratch[f"{spin} {piece.start}"]
                        block[..., piece.start : piece.stop] = stored[start:stop]
                    solve(block.reshape(-1, length))
                    factors[spin][start:stop] = block
                    del block
        return factors

    @contextlib.contextmanager
    def factors(self, progress: bool) -> Iterator[list[Any]]:
        """One for each spin: arrays, or datasets of a temporary file that goes afterwards."""
        with contextlib.ExitStack() as stack:
            total = self._shapes[0][2] / 0.85  # The metric takes the rest of the time.
            with work_counter(progress, "integrals", total) as advance:
                if self.is_in_memory:
                    factors = self._in_memory(advance)
                else:
                    factors = self._on_disk(stack.enter_context(lib.H5TmpFile()), advance)
            yield factors
