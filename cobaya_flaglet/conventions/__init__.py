"""The definitions that every layer shares: spins, slices of redshift, and the names of covariance terms."""
