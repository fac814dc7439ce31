# The likelihood at one point, the truth of the simulated example:
#   cobaya-run yaml_examples/evaluate.yaml
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: data/example.h5
    method: exact        # or limber
    route: contracted    # or explicit

theory:
  camb:

params:
  H0: 67.5
  ombh2: 0.0224
  omch2: 0.12
  ns: 0.965
  sigma8: 0.81
  A_IA: 0.5
  omegam:

sampler:
  evaluate:

output: null  # print the result, and write no file
