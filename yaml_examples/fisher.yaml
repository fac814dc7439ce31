# An eight-parameter forecast for ten years of LSST, about each parameter's ref:
#   cobaya-flaglet forecast yaml_examples/forecast_survey.yaml -o lsst_y10.h5
#   cobaya-flaglet fisher yaml_examples/fisher.yaml -o forecasts/lsst_y10
# Flaglets beside tomography, which needs no data file:
#   cobaya-flaglet compare yaml_examples/forecast_survey.yaml yaml_examples/fisher.yaml -o forecasts/gain
# The whole posterior, from this same file:
#   cobaya-flaglet emulate yaml_examples/fisher.yaml
#   cobaya-flaglet sample yaml_examples/fisher.emulated.yaml
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: lsst_y10.h5
    marginalise:  # errors of the calibration, smooth over 0.15 in ln(1 + z)
      m: {sigma: 0.003, length: 0.15}
      dz: {sigma: 0.001, length: 0.15}  # times 1 + z
      width: {sigma: 0.06, length: 0.15}

theory:
  camb:
    extra_args: {dark_energy_model: ppf}  # lets w cross -1

params:
  omch2: {prior: {min: 0.03, max: 0.3}, ref: 0.12}
  sigma8: {prior: {min: 0.5, max: 1.1}, ref: 0.81}
  H0: {prior: {min: 50, max: 90}, ref: 67.5}
  ns: {prior: {min: 0.8, max: 1.1}, ref: 0.965}
  w: {prior: {min: -2, max: -0.3}, ref: -1, latex: w_0}
  wa: {prior: {min: -3, max: 3}, ref: 0}
  A_IA: {prior: {min: -5, max: 5}, ref: 1}
  eta_IA: {prior: {min: -5, max: 5}, ref: 0}
  ombh2: 0.0224
  # Gaussian priors count in the forecast. A shear bias of the first slice alone would be:
  # m_1: {prior: {dist: norm, loc: 0, scale: 0.003}}

prior:
  early_matter: "lambda w, wa: 0 if w + wa < 0 else -np.inf"  # CAMB refuses the rest

sampler:
  cobaya_flaglet.FastSampler:
  # Or, in its place, Cobaya's Metropolis sampler, started from the forecast's covariance:
  # mcmc: {covmat: forecasts/lsst_y10.covmat}

output: chains/lsst_y10
