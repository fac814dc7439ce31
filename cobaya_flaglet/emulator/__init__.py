"""A polynomial that stands in for CAMB where one run's posterior lies. docs/chains.md is its manual.

Using one:    theory -> solver, trained (the file) -> layout, polynomial, region
Making one:   training -> exploration, checks, training_points, jitter, boltzmann_calls, emulated_run
              -> posterior
"""
