# Options of cobaya_flaglet.FlagletLikelihood, with their defaults. docs/likelihood.md explains them.

# The data file that `cobaya-flaglet measure` or `forecast` wrote. A relative path starts from the working folder.
data_file:
# Text that is put before the names of the nuisance parameters: `kids_` gives `kids_A_IA`, `kids_dz_1` and so on.
prefix:
# Whether to fit BB as well as EE. This is useful with TATT alignments, which make B modes.
b_modes: false
# The form of the likelihood: `gaussian`, which is the default, or `hamimeche_lewis` for a field with few modes.
distribution:
# How the spectra are computed: `exact`, or `limber` for Limber's approximation.
method: exact
# With `explicit`, each step builds the Fourier-Bessel spectrum and converts it to flaglets. The default,
# `contracted`, gives the same result far faster.
route: contracted
# Whether to compute the lensing from the Weyl potential, and not from the matter density by Poisson's equation.
weyl: false
# A factor, from 0.5 to 8, on the density of every numerical grid.
accuracy: 1.0
# The highest wavenumber, in 1/Mpc, at which the Boltzmann code computes the power spectrum. The default is 10.
# The spectrum is extrapolated beyond it.
theory_k_max:

# Keep only the angular scales that lie wholly within this range of multipoles, and whose index i is listed.
ell_min:
ell_max:
angular_scales:
# Keep only the listed radial scales j, the galaxies' radii within this range in Mpc, and the listed observables.
radial_scales:
r_min:
r_max:
observables:
# Keep only the combinations of radial features that draw less than `k_max_fraction` of their signal from matter
# power at wavenumbers above `k_max`, in 1/Mpc.
k_max:
k_max_fraction: 0.1

# Compress each angular scale to this many combinations of radial features, those of the highest signal-to-noise.
radial_modes:
# Compress the data to one number for each parameter in this list.
moped:
# Errors of the shear calibration, the redshifts or the power spectrum, which are added to the covariance. An
# example is `{m: {sigma: 0.003, length: 0.15}, dz: {covariance: dz_cov.asc}}`.
marginalise:
# The terms of the file's covariance to use: `gaussian`, with any of `super_sample` and `connected`. By default
# all that the file has are used.
covariance_terms:
# Measured mocks, whose covariance replaces the file's. Give a folder, a pattern of files or a table.
mocks:
# How to allow for the noise of the mocks' covariance: `sellentin_heavens` or `hartlap`.
mock_likelihood: sellentin_heavens

type: WL
speed: 500
