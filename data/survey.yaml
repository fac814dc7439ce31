# The simulated survey behind example.h5. To make another universe of it:
#   cobaya-flaglet simulate data/survey.yaml -o data/example.fits
#   cobaya-flaglet measure data/survey.yaml -o data/another.h5

# What `measure` reads.
catalogue:
  path: example.fits
  columns: {ra: RA, dec: DEC, z: Z, e1: E1, e2: E2, weight: W}
flaglets: {ell_min: 20, ell_max: 500, P: 6}
redshifts: {photoz_sigma: 0.05, scatter: about_observed, slices: [0.0, 0.6, 1.0, 2.5]}
fiducial: {H0: 67.5, ombh2: 0.0224, omch2: 0.12, ns: 0.965, sigma8: 0.81, A_IA: 0.5}
covariance_terms: [gaussian]  # as the simulated field is; for real data, leave this line out

# What `simulate` adds; with no `truth` section it simulates the fiducial model.
# The sample is thinned to build quickly, and its shapes are made quieter to match: it has the noise
# of 10 galaxies per square arcminute with sigma_e = 0.26.
footprint:
  cap: {ra: 30, dec: -40, radius: 40}
  holes: {number: 200, radius: 0.5, seed: 1}
galaxies:
  density: 0.2
  sigma_e: 0.0368
  nz: {z0: 0.5, alpha: 1.5, beta: 2, z_max: 2.5}
simulation: {seed: 1}
