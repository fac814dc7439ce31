# The analysis that we recommend for ten years of LSST. docs/real-sky.md tests it on skies that it lacks.
#   cobaya-flaglet forecast yaml_examples/stage_iv_survey.yaml -o stage_iv.h5
#   cobaya-flaglet fisher yaml_examples/stage_iv.yaml -o forecasts/stage_iv
# Or the whole posterior:
#   cobaya-flaglet emulate yaml_examples/stage_iv.yaml
#   cobaya-flaglet sample yaml_examples/stage_iv.emulated.yaml
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: stage_iv.h5
    marginalise:
      # Errors of the calibration, smooth over 0.15 in ln(1 + z).
      m: {sigma: 0.003, length: 0.15}
      dz: {sigma: 0.001, length: 0.15}  # times 1 + z
      width: {sigma: 0.06, length: 0.15}
      # An error of 2.5% in the nonlinear power spectrum, beyond 0.1/Mpc.
      power: {sigma: 0.025, length: 0.5, k_length: 1.0, k_onset: 0.1}

theory:
  camb:
    extra_args:
      dark_energy_model: ppf  # lets w cross -1
      halofit_version: mead2020_feedback

params:
  omch2: {prior: {min: 0.03, max: 0.3}, ref: 0.12, proposal: 0.003}
  sigma8: {prior: {min: 0.5, max: 1.1}, ref: 0.81, proposal: 0.005}
  H0: {prior: {min: 55, max: 85}, ref: 67.5, proposal: 1}
  ns: {prior: {min: 0.87, max: 1.07}, ref: 0.965, proposal: 0.01}
  ombh2: {prior: {dist: norm, loc: 0.0224, scale: 0.0005}, ref: 0.0224, proposal: 0.0005}  # nucleosynthesis
  w: {prior: {min: -2, max: -0.3}, ref: -1, proposal: 0.05, latex: w_0}
  wa: {prior: {min: -3, max: 3}, ref: 0, proposal: 0.1}
  mnu: {prior: {min: 0.06, max: 0.6}, ref: 0.15, proposal: 0.05, latex: '\sum m_\nu'}
  HMCode_logT_AGN: {prior: {min: 7.3, max: 8.3}, ref: 7.8, proposal: 0.05, latex: '\log T_\mathrm{AGN}'}

  # Alignments: TATT, and about its power law a free amplitude in each slice.
  A_IA: {prior: {min: -5, max: 5}, ref: 0.5, proposal: 0.05}
  eta_IA: {prior: {dist: norm, loc: 0, scale: 2}, ref: 0, proposal: 0.2}
  A2_IA: {prior: {min: -5, max: 5}, ref: -0.3, proposal: 0.05}
  eta2_IA: {prior: {dist: norm, loc: 0, scale: 2}, ref: 0, proposal: 0.2}
  b_TA: {prior: {min: 0, max: 2}, ref: 0.5, proposal: 0.1}
  A_IA_1: {prior: {dist: norm, loc: 0, scale: 0.5}, ref: 0, proposal: 0.05}
  A_IA_2: {prior: {dist: norm, loc: 0, scale: 0.5}, ref: 0, proposal: 0.05}
  A_IA_3: {prior: {dist: norm, loc: 0, scale: 0.5}, ref: 0, proposal: 0.05}
  A_IA_4: {prior: {dist: norm, loc: 0, scale: 0.5}, ref: 0, proposal: 0.05}
  A_IA_5: {prior: {dist: norm, loc: 0, scale: 0.5}, ref: 0, proposal: 0.05}

  # Real shapes measure the reduced shear. For mag_n = 5 s - 2, use your survey's own slopes s, or a prior.
  reduced_shear: 1
  mag_1: -0.8
  mag_2: -0.3
  mag_3: 0.2
  mag_4: 0.8
  mag_5: 2.5

prior:
  early_matter: "lambda w, wa: 0 if w + wa < 0 else -np.inf"  # CAMB refuses the rest

sampler:
  cobaya_flaglet.FastSampler:
  # Or, in its place, Cobaya's Metropolis sampler, which takes hours:
  # mcmc: {covmat: forecasts/stage_iv.covmat}

output: chains/stage_iv
