"""MP2 energies from arrays, by a Laplace sum or by a loop over pairs."""
