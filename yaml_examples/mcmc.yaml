# A full posterior of the simulated example: five cosmological and four nuisance parameters.
#   cobaya-flaglet emulate yaml_examples/mcmc.yaml
#   cobaya-flaglet sample yaml_examples/mcmc.emulated.yaml
#   cobaya-flaglet contours chains/mcmc --truth data/example.h5 -p omegam sigma8 S8 A_IA -o chains/mcmc.png
# `mpiexec -n 4` may stand before the first two. post.yaml then reweights the chain with CAMB itself.
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: data/example.h5

theory:
  camb:
    extra_args: {halofit_version: mead2020}

params:
  # In Omega_m and S8 the posterior is nearly straight, which makes it quicker to sample.
  omegam: {prior: {min: 0.15, max: 0.55}, ref: 0.3, proposal: 0.01, drop: true, latex: '\Omega_\mathrm{m}'}
  S8: {prior: {min: 0.5, max: 1.2}, ref: 0.8, proposal: 0.005, drop: true, latex: S_8}
  ombh2: {prior: {min: 0.019, max: 0.026}, ref: 0.0224, proposal: 0.001, latex: '\Omega_\mathrm{b} h^2'}
  H0: {prior: {min: 60, max: 80}, ref: 68, proposal: 1, latex: H_0}
  ns: {prior: {min: 0.87, max: 1.07}, ref: 0.96, proposal: 0.02, latex: 'n_\mathrm{s}'}
  mnu: 0.06
  omch2:
    value: 'lambda omegam, H0, ombh2, mnu: omegam * (H0 / 100)**2 - ombh2 - mnu / 93.14'
    latex: '\Omega_\mathrm{c} h^2'
  sigma8: {value: 'lambda S8, omegam: S8 * (0.3 / omegam)**0.5', latex: '\sigma_8'}

  # Alignments, and a shift of the redshifts in each of the survey's three slices.
  A_IA: {prior: {min: -3, max: 3}, ref: 0, proposal: 0.05, latex: 'A_\mathrm{IA}'}
  dz_1: {prior: {dist: norm, loc: 0, scale: 0.01}, ref: 0, proposal: 0.005, latex: '\delta z_1'}
  dz_2: {prior: {dist: norm, loc: 0, scale: 0.01}, ref: 0, proposal: 0.005, latex: '\delta z_2'}
  dz_3: {prior: {dist: norm, loc: 0, scale: 0.01}, ref: 0, proposal: 0.005, latex: '\delta z_3'}

sampler:
  cobaya_flaglet.FastSampler:
  # Or, in its place, Cobaya's Metropolis sampler, which is slower and starts from each `proposal`:
  # mcmc: {Rminus1_stop: 0.02}

output: chains/mcmc
