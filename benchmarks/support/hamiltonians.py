"""The matrices and states of the propagation benchmarks."""

import numpy as np
import scipy.sparse

from approximants._core.runtime.checks import Array

Problem = tuple[scipy.sparse.csr_array, Array]


def normalised(state: Array) -> Array:
    return state / np.linalg.norm(state)


def random_state(size: int) -> Array:
    return normalised(np.random.default_rng(0).standard_normal(2 * size).view(complex))


def well(size: int, edge: float = 20.0, stencil: tuple[float, ...] = (-2, 1)) -> Problem:
    """-u'' / 2 + x**2 u / 2, and a packet of width 1 at x = -3 with momentum 2."""
    x, h = np.linspace(-edge, edge, size, retstep=True)
    offsets = range(1 - len(stencil), len(stencil))
    weights = [-0.5 * stencil[abs(k)] / h**2 for k in offsets]
    kinetic = scipy.sparse.diags_array(weights, offsets=list(offsets), shape=(size, size))
    matrix = (kinetic + scipy.sparse.diags_array(x**2 / 2)).tocsr()
    return matrix, normalised(np.exp(-((x + 3) ** 2) / 2 + 2j * x))


def plane_well(side: int) -> Problem:
    line, packet = well(side, 10.0)
    return scipy.sparse.kronsum(line, line, "csr"), np.kron(packet, packet)


def heisenberg_ring(spins: int) -> scipy.sparse.csr_array:
    """The sum of S_i . S_i+1 at zero magnetisation, as QuSpin builds it."""
    from quspin.basis import spin_basis_1d
    from quspin.operators import hamiltonian

    def bonds(strength: float) -> list[list[float]]:
        return [[strength, i, (i + 1) % spins] for i in range(spins)]

    terms = [["zz", bonds(1.0)], ["+-", bonds(0.5)], ["-+", bonds(0.5)]]
    basis = spin_basis_1d(spins, Nup=spins // 2, pauli=False)
    checks = {"check_herm": False, "check_symm": False, "check_pcon": False}
    return hamiltonian(terms, [], basis=basis, dtype=np.float64, **checks).tocsr()
