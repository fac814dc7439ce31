# The best fit to the simulated example, on CAMB itself:
#   cobaya-run yaml_examples/minimize.yaml
# It is written to chains/minimize.minimum. With more cosmological parameters, train an emulator first.
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: data/example.h5

theory:
  camb:

params:
  omch2: {prior: {min: 0.05, max: 0.25}, ref: 0.125, proposal: 0.005, latex: '\Omega_\mathrm{c} h^2'}
  # The data fix S8 far better than sigma8, so it is the quicker one to search in.
  S8: {prior: {min: 0.5, max: 1.2}, ref: 0.82, proposal: 0.005, drop: true, latex: S_8}
  sigma8:
    value: 'lambda S8, omch2, ombh2, H0: S8 * (0.3 * (H0 / 100)**2 / (omch2 + ombh2 + 0.000645))**0.5'
    latex: '\sigma_8'
  A_IA: {prior: {min: -3, max: 3}, ref: 0.3, proposal: 0.05, latex: 'A_\mathrm{IA}'}
  H0: 67.5
  ombh2: 0.0224
  ns: 0.965
  mnu: 0.06  # which is the 0.000645 above
  omegam: {latex: '\Omega_\mathrm{m}'}

sampler:
  minimize: {method: bobyqa, best_of: 1}

output: chains/minimize
