"""A polynomial that stands in for CAMB where one run's posterior lies. docs/chains.md is its manual.

Using one:    theory -> boltzmann_code, trained (the file) -> table_layout, polynomial, region
Making one:   training -> exploration, training_points, blinding_range, fitting, validation, emulated_run
              -> boltzmann_calls, jitter, run_posterior
"""
