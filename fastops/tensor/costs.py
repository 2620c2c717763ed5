"""The thresholds and block sizes of the tensor operators. Every choice meets `tol`."""

# Whether an axis gets an eigenbasis or a Krylov basis.
ALWAYS_DIAGONALISED = 1500  # points
KRYLOV_SOLVES = 300  # what a Krylov basis costs for a few vectors, with their refinement
KRYLOV_POINTS_PER_LINE = 100  # A full array takes a Krylov basis if its lines are this few.

# The order of the axes of a full array.
TRANSPOSE_COST = 100  # Moving an axis to the front costs as much as a transform of this size.
SHORT_LAST_AXIS = 4  # If another axis is this many times as long as the last, they are sorted.

# Blocks, in numbers.
CACHE_BLOCK = 2**15  # stays in cache
KRYLOV_BLOCK = 2**20  # of lines that share the factorisations of a Krylov basis
BLAS_ROWS = 192  # rows, from which BLAS reaches its speed on a large matrix

# What is worth threads.
THREADED_GRID = 2**16  # numbers of a full array
THREADED_FACTORS = 2**20  # numbers of the work arrays for a right side of low rank
THREADED_EIGENBASIS = 400  # points of a single axis, for BLAS's threads
THREADED_GRAM = 2**24  # operations of an inner product, for BLAS's threads
