# Options of cobaya_flaglet.FlagletLikelihood, with their defaults. docs/likelihood.md explains them.

# Made by `cobaya-flaglet measure` or `forecast`; relative to the working folder.
data_file:
# Put before the names of its nuisance parameters: kids_ gives kids_A_IA, kids_dz_1 and so on.
prefix:
# Fit BB as well as EE. TATT alignments make B modes.
b_modes: false
# gaussian (the default), or hamimeche_lewis for a field with few modes: see docs/small-fields.md.
distribution:
# exact or limber.
method: exact
# contracted, or explicit to build C_ell(k, k') at each step and map it through J and H.
route: contracted
# Lens by the Weyl potential, and not by the matter density through Poisson's equation.
weyl: false
# Scales the density of every grid.
accuracy: 1.0
# How far the Boltzmann code computes P(k), in 1/Mpc. It is extrapolated from there.
theory_k_max:

# Keep the angular scales that lie wholly in this range, or those listed (i).
ell_min:
ell_max:
angular_scales:
# Keep the radial scales listed (j), the radii in this range (Mpc), and the observables listed.
radial_scales:
r_min:
r_max:
observables:
# Keep the radial combinations that draw less than this fraction of their signal from k > k_max (1/Mpc).
k_max:
k_max_fraction: 0.1

# Compress: keep this many signal-to-noise modes per scale, or one number per parameter listed.
radial_modes:
moped:
# Errors of the shear and redshift calibration, added to the covariance. For example:
# {m: {sigma: 0.003, length: 0.15}, dz: {covariance: dz_cov.asc}}
marginalise:
# The terms of the file's covariance to use: gaussian, and any of super_sample and connected. By default all.
covariance_terms:
# Take the covariance from mocks (a folder, a pattern or a table), with sellentin_heavens or hartlap.
mocks:
mock_likelihood: sellentin_heavens

type: WL
speed: 500
