# The simulated lensing example beside a likelihood that comes with Cobaya and needs no download:
#   cobaya-flaglet emulate yaml_examples/joint.yaml
#   cobaya-run yaml_examples/joint.emulated.yaml
# That one is a real measurement of H0 and ours is simulated, so this shows the mechanics and no more.
# cobaya-run also takes this file itself, and then calls CAMB for hours; add --test to check the set-up alone.
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: data/example.h5
  H0.freedman2020:

theory:
  camb:

params:
  H0: {prior: {min: 55, max: 85}, ref: {dist: norm, loc: 67.5, scale: 0.5}, proposal: 1, latex: H_0}
  omch2:
    prior: {min: 0.05, max: 0.25}
    ref: {dist: norm, loc: 0.12, scale: 0.001}
    proposal: 0.002
    latex: \Omega_\mathrm{c} h^2
  sigma8:
    prior: {min: 0.5, max: 1.1}
    ref: {dist: norm, loc: 0.81, scale: 0.002}
    proposal: 0.004
    latex: \sigma_8
  A_IA:
    prior: {min: -5, max: 5}
    ref: {dist: norm, loc: 0.5, scale: 0.02}
    proposal: 0.05
    latex: A_\mathrm{IA}
  ombh2: 0.0224
  ns: 0.965
  omegam: {latex: '\Omega_\mathrm{m}'}
  S8: {derived: 'lambda sigma8, omegam: sigma8 * (omegam / 0.3) ** 0.5', latex: S_8}

sampler:
  cobaya_flaglet.FastSampler:

output: chains/joint
