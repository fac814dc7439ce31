# Options of cobaya_flaglet.FourierBesselTheory, with their defaults.

# The galaxies, their redshift errors and the fiducial distances come from this data file.
data_file:
# Lists of multipoles, and of wavenumbers in 1/Mpc.
ells:
k:
# As for the likelihood.
prefix:
method: exact
weyl: false
accuracy: 1.0
theory_k_max:

speed: 5
