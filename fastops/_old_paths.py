"""Where pickles of the first release look for our names, and where those are now."""

MOVED = {
    "fastops._sizes.TooLargeError": "approximants._core.runtime.memory.TooLargeError",
    "fastops.chemistry.energy.MP2Energy": "fastops.chemistry.MP2Energy",
    "fastops.chemistry.energy.mp2_energy": "fastops.mp2_energy",
    "fastops.convolution.fractional.caputo": "fastops.caputo",
    "fastops.convolution.fractional.fractional_integral": "fastops.fractional_integral",
    # Numba pickles this with a user's cached function. No `History` has the base type, so Numba
    # finds its old code unfit, and compiles anew.
    "fastops.convolution.history_numba.HistoryType": "fastops.memory.compiled_methods.ObjectType",
    "fastops.matfun.evolve.evolve": "fastops.evolve",
    "fastops.matfun.expm.expm_multiply": "fastops.expm_multiply",
    "fastops.matfun.hermitian.NotHermitianError": "builtins.ValueError",
    "fastops.matfun.real_planner.FloorError": "approximants.AccuracyError",
    "fastops.matfun.trajectory.Report": "fastops.Report",
    "fastops.structured.cauchy.denominator_sum": "fastops.denominator_sum",
}
