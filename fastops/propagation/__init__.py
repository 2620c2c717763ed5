"""States through time: `evolve`, `Propagator` and `expm_multiply`."""
