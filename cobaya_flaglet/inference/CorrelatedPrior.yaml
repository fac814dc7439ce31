# Options of cobaya_flaglet.CorrelatedPrior.

# The parameters, such as [dz_1, dz_2].
names:
# Put before each of them, as for the likelihood.
prefix:
# Their means; zero if not given.
mean:
# A text or .npy file, relative to the working folder, or a list of rows.
covariance:

speed: 10000
