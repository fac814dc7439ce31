"""The names of the observables, and their spins."""

SPINS = {"convergence": 0, "flexion_f": 1, "shear": 2, "flexion_g": 3}
