# An eight-parameter forecast for ten years of LSST, about each parameter's ref:
#   cobaya-flaglet forecast yaml_examples/forecast_survey.yaml -o lsst_y10.h5
#   cobaya-flaglet fisher yaml_examples/fisher.yaml -o forecasts/lsst_y10
# Flaglets beside tomography, which needs no data file:
#   cobaya-flaglet compare yaml_examples/forecast_survey.yaml yaml_examples/fisher.yaml -o forecasts/gain
# cobaya-run takes this same file, and starts its chain from the forecast's covariance.
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: lsst_y10.h5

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
  # Gaussian priors count in the forecast. Calibration would be, for each of the five slices:
  # m_1: {prior: {dist: norm, loc: 0, scale: 0.003}}
  # dz_1: {prior: {dist: norm, loc: 0, scale: 0.002}}

sampler:
  mcmc:
    covmat: forecasts/lsst_y10.covmat

output: chains/lsst_y10
