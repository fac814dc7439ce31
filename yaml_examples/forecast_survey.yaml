# Ten years of LSST, as a noise-free data vector for fisher.yaml:
#   cobaya-flaglet forecast yaml_examples/forecast_survey.yaml -o lsst_y10.h5
preset: lsst_y10  # its photo-z scatter about the true redshifts
flaglets: {ell_min: 20, ell_max: 2000, P: 12}
covariance: fsky  # mode counting, with no mask

# Five slices of about equal numbers of galaxies, each with a shear bias m_i and a redshift shift dz_i.
redshifts: {slices: [0.0, 0.45, 0.72, 1.05, 1.55, 3.5]}

fiducial:
  H0: 67.5
  ombh2: 0.0224
  omch2: 0.12
  ns: 0.965
  sigma8: 0.81
  dark_energy_model: ppf
  A_IA: 1.0

# To see the bias from ignoring baryons, put them in the data:
# truth: {halofit_version: mead2020_feedback, HMCode_logT_AGN: 7.8}
