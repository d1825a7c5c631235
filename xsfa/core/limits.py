"""The thresholds that choose between algorithms, or refuse work, each with its reason.

They are read as ``limits.NAME`` when they are needed, so that a test can send a small array down
the path of a large one. The tolerances within one algorithm stand beside it.
"""

# Arrays in memory

THREADED_CELLS = 2**20  # below this, products are too small to share between BLAS's threads
FUSED_CELLS = 2**17  # above this, saving a pass over the array is worth more small products
WIDEST_REPLICATE = 400  # cells; the one product that pools replicates must cost less than a sweep
LOOKAHEAD_CELLS = 2**22  # above this, sweeps are too dear to spend on an optimum that is behind
LONGEST_TESTED = 2000  # labels; a mode's test takes the eigenvalues of its square matrix

# Gaps. An effort is the work of an exact answer, in tenths of a second, above which
# conjugate gradients and random draws take its place.

ONE_OFF_EFFORT = 50  # a prediction is made once, so it can wait for exact variances
STEP_EFFORT = 1  # EM takes tens of steps, and conjugate gradients seldom take longer
POSTERIOR_EFFORT = 0.05  # a prediction averages over a hundred models
SWEEP_EFFORT = 0.005  # a sampler takes thousands of sweeps
RESCUE_EFFORT = 600  # where conjugate gradients have failed, a minute is better than an error
SLAB_CELLS_PER_EFFORT = 4e5  # the slabs of a large array share their effort by their size
EXACT_RESPONSE_WORK = 1e8  # cells in all the products for exact standard errors, one for each gap

# Dask arrays, in bytes unless the name says cells

LOAD_LIMIT = 256_000_000  # what a method with no out-of-core form will load on a worker of 1 GB
ONE_TASK_BYTES = 32_000_000  # up to here, one task with exact EM beats many passes
LARGEST_SLAB_BYTES = 64_000_000  # filling a slab takes about ten copies of it
FEW_CELLS = 2**20  # up to here, slabs get the effort that the array would get in memory
BLOCK_BYTES = 2**25  # of a block that we cut; a shuffle holds about ten of them
PENCIL_BYTES = 2**27  # the most chunks that plain tasks join, since a worker holds them at once
GRAPH_BYTES = 2**22  # of arrays in one graph; a cluster warns of twice as many
PIECE_BYTES = 12 * 2**20  # workers map each new array afresh, which is slow below a few huge pages

# Single precision serves a slab's Monte Carlo work, unless the precision is nearly singular or
# its diagonal spans so many orders of magnitude that squares would underflow.

LEAST_SINGLE_EIGENVALUE = 1e-6
WIDEST_SINGLE_RANGE = 1e12

# Jobs

WORTH_A_PROCESS = 4.0  # seconds of work in all, since a process takes one or two to start

# Sums of components

# The exact solver is used up to so many operations in all, or so many for each cell if that is
# more. A pair of components is iterated far more quickly than other sums, so it is allowed fewer.
EXACT_WORK = 3e10, 3e6
EXACT_WORK_OF_A_PAIR = 6e8, 5e5
PATIENCE = 30  # times the first of those, for what is done once and not at each step of a search
EXACT_ENTRIES = 2**29  # numbers that the exact solver may hold, which take 4 GB
EXACT_CELLS = 2**21  # in one tile that the exact solver learns from
ALIKE_CELLS = 2**16  # or this many, where units have no parameters of their own
DENSE_CELLS = 2000  # observed ones, up to which any sum is solved exactly once
LONGEST_FACTORED = 128  # labels of an axis whose fibres each get a Cholesky factor
FACTORED_ENTRIES = 2**26  # in all those factors, which take twice that many single floats
WHOLE_CELLS = 2**20  # an array up to this size is cut only along an axis that is too long
TILE_CELLS = 2**19  # a solve holds about 200 bytes for each
BLOCK_CELLS = 2**19  # small tiles share a dask task up to this, or more in a large array
HALO_CELLS = 2**21  # beyond either side of a row of tiles, which workers hold in memory with it
WHOLE_LENGTH = 600  # the longest correlated axis that is not cut, since its matrices are dense
LONGEST_REACH = 1200  # unless a season needs more, up to this
SAMPLED_CELLS = 2**18  # to learn from: enough for the few thousand parameters of a sum
MOST_SAMPLED_CELLS = 2**21  # where more are needed for every label to be seen
GENERALISED_WORK = 2e8  # cells times coefficients, above which their normal matrix is not formed
ROUGH_GENERALISED_WORK = 1e7  # above which effects would cost a rough search more than all the rest
