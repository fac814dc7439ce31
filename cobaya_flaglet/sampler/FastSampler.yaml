# Options of cobaya_flaglet.FastSampler. None of them needs setting.

# It stops once the chain is worth this many independent samples.
effective_samples: 3000
# Processes that share the work, without MPI. Default: one for each core.
workers:
# An integer makes the run repeatable, with the same number of processes.
seed:

# Tells GetDist that the rows are independent draws.
sampler_type: uncorrelated
