"""A sampler that needs some thousands of likelihood calls for a whole posterior. See docs/chains.md.

`annealing` fits a cheap `surrogate` of the likelihood, which an `ensemble` of walkers samples. `importance`
then weighs their draws by the run's real `posterior`, and `fast_sampler` writes them as a Cobaya chain.
"""
