# Options of cobaya_flaglet.FourierBesselTheory, with their defaults.

# The data file that supplies the galaxies, their redshift errors and their fiducial distances.
data_file:
# The lists of multipoles, and of radial wavenumbers in 1/Mpc, at which the spectrum is computed.
ells:
k:
# These options mean the same as for FlagletLikelihood.
prefix:
method: exact
weyl: false
accuracy: 1.0
theory_k_max:

speed: 5
