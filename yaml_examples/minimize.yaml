# The best fit to the simulated example, on CAMB itself:
#   cobaya-run yaml_examples/minimize.yaml
# It is written to chains/minimize.minimum. With more cosmological parameters, train an emulator first.
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: data/example.h5

theory:
  camb:

params:
  omegam: {prior: {min: 0.15, max: 0.55}, ref: 0.3, proposal: 0.01, drop: true, latex: '\Omega_\mathrm{m}'}
  S8: {prior: {min: 0.5, max: 1.2}, ref: 0.82, proposal: 0.005, drop: true, latex: S_8}
  A_IA: {prior: {min: -3, max: 3}, ref: 0.3, proposal: 0.05, latex: 'A_\mathrm{IA}'}
  H0: 67.5
  ombh2: 0.0224
  ns: 0.965
  mnu: 0.06
  omch2:
    value: 'lambda omegam, H0, ombh2, mnu: omegam * (H0 / 100)**2 - ombh2 - mnu / 93.14'
    latex: '\Omega_\mathrm{c} h^2'
  sigma8: {value: 'lambda S8, omegam: S8 * (0.3 / omegam)**0.5', latex: '\sigma_8'}

sampler:
  minimize: {method: bobyqa, best_of: 1}

output: chains/minimize
