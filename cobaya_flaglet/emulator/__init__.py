"""A polynomial that stands in for CAMB where one run's posterior lies. docs/chains.md is its manual.

Using one:    theory -> solver, trained (the file) -> layout, polynomial, region
Making one:   training -> exploration, checks, design, jitter, points, handover -> problem
"""
