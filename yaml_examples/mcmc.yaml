# A full MCMC of the simulated example: five cosmological and five nuisance parameters.
#   cobaya-flaglet emulate yaml_examples/mcmc.yaml
#   cobaya-run yaml_examples/mcmc.emulated.yaml
#   cobaya-flaglet contours chains/mcmc --truth data/example.h5 -p omegam sigma8 S8 A_IA -o chains/mcmc.png
# `mpiexec -n 4` may stand before the first two. post.yaml then reweights the chain with CAMB itself.
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: data/example.h5

theory:
  camb:
    extra_args: {halofit_version: mead2020}

params:
  omch2: {prior: {min: 0.05, max: 0.25}, ref: 0.12, proposal: 0.003, latex: '\Omega_\mathrm{c} h^2'}
  ombh2: {prior: {min: 0.019, max: 0.026}, ref: 0.0224, proposal: 0.001, latex: '\Omega_\mathrm{b} h^2'}
  H0: {prior: {min: 60, max: 80}, ref: 68, proposal: 1, latex: H_0}
  ns: {prior: {min: 0.87, max: 1.07}, ref: 0.96, proposal: 0.02, latex: 'n_\mathrm{s}'}
  sigma8: {prior: {min: 0.5, max: 1.2}, ref: 0.8, proposal: 0.005, latex: '\sigma_8'}
  mnu: 0.06

  # Alignments, and a shift of the redshifts in each of the survey's three slices.
  A_IA: {prior: {min: -3, max: 3}, ref: 0, proposal: 0.05, latex: 'A_\mathrm{IA}'}
  eta_IA: {prior: {min: -5, max: 5}, ref: 0, proposal: 0.5, latex: '\eta_\mathrm{IA}'}
  dz_1: {prior: {dist: norm, loc: 0, scale: 0.01}, ref: 0, proposal: 0.005, latex: '\delta z_1'}
  dz_2: {prior: {dist: norm, loc: 0, scale: 0.01}, ref: 0, proposal: 0.005, latex: '\delta z_2'}
  dz_3: {prior: {dist: norm, loc: 0, scale: 0.01}, ref: 0, proposal: 0.005, latex: '\delta z_3'}

  omegam: {latex: '\Omega_\mathrm{m}'}
  S8: {derived: 'lambda sigma8, omegam: sigma8 * (omegam / 0.3)**0.5', latex: S_8}

sampler:
  mcmc: {Rminus1_stop: 0.02}

output: chains/mcmc
