# Options of cobaya_flaglet.CorrelatedPrior.

# The list of parameters on which the prior acts, such as [dz_1, dz_2].
names:
# Text that is put before each of those names, as for the likelihood. It must end in an underscore.
prefix:
# The list of the parameters' means. By default they are all zero.
mean:
# Their covariance, as a list of rows or as a text or .npy file. A relative path starts from the working folder.
covariance:

speed: 10000
