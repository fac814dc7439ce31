# Ten years of LSST, as a noise-free data vector for stage_iv.yaml:
#   cobaya-flaglet forecast yaml_examples/stage_iv_survey.yaml -o stage_iv.h5
preset: lsst_y10
flaglets: {ell_min: 20, ell_max: 2000, P: 12}
covariance: fsky  # mode counting, with no mask

# Five slices of about equal numbers of galaxies. Each has its own A_IA_n and mag_n.
redshifts: {slices: [0.0, 0.45, 0.72, 1.05, 1.55, 3.5]}

fiducial:
  H0: 67.5
  ombh2: 0.0224
  omch2: 0.12
  ns: 0.965
  sigma8: 0.81
  mnu: 0.15
  dark_energy_model: ppf
  halofit_version: mead2020_feedback
  HMCode_logT_AGN: 7.8

  # Alignments: TATT, with weak terms beyond the nonlinear alignment model.
  A_IA: 0.5
  A2_IA: -0.3
  b_TA: 0.5

  # Reduced shear, and the magnification of a flux-limited sample, 5 s - 2. The slopes s are only typical.
  reduced_shear: 1
  mag_1: -0.8
  mag_2: -0.3
  mag_3: 0.2
  mag_4: 0.8
  mag_5: 2.5
