# The quick fit that `make run` does: Omega_m, sigma8 and the alignments of the simulated example.
# Train an emulator first, since on CAMB itself it takes hours:
#   cobaya-flaglet emulate yaml_examples/quick.yaml
#   cobaya-flaglet sample yaml_examples/quick.emulated.yaml
#   cobaya-flaglet contours chains/quick --truth data/example.h5 -o chains/quick.png
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: data/example.h5
    # These two save time, and cost this example a chi-squared of 0.02. For your own data, start from mcmc.yaml.
    method: limber
    theory_k_max: 3

theory:
  camb:

params:
  omch2: {prior: {min: 0.05, max: 0.25}, ref: 0.12, proposal: 0.003, latex: '\Omega_\mathrm{c} h^2'}
  sigma8: {prior: {min: 0.5, max: 1.2}, ref: 0.8, proposal: 0.005, latex: '\sigma_8'}
  ns: {prior: {min: 0.87, max: 1.07}, ref: 0.96, proposal: 0.02, latex: 'n_\mathrm{s}'}
  A_IA: {prior: {min: -3, max: 3}, ref: 0, proposal: 0.05, latex: 'A_\mathrm{IA}'}
  H0: 67.5
  ombh2: 0.0224
  omegam: {latex: '\Omega_\mathrm{m}'}
  S8: {derived: 'lambda sigma8, omegam: sigma8 * (omegam / 0.3)**0.5', latex: S_8}

sampler:
  cobaya_flaglet.FastSampler: {effective_samples: 400}  # the default is 3000

output: chains/quick
