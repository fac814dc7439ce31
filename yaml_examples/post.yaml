# Reweight the emulated chain of mcmc.yaml with CAMB itself, at a second or two for each point kept:
#   cobaya-run yaml_examples/post.yaml
#   cobaya-flaglet contours chains/mcmc.post.camb --truth data/example.h5 -o chains/mcmc.post.png
output: chains/mcmc

post:
  suffix: camb
  # skip: 0.3  # the burn-in of a chain from mcmc; FastSampler has none
  thin: 700  # leaves about a hundred points; thin less for a result to publish
  remove:
    theory: cobaya_flaglet.Emulator
    likelihood: cobaya_flaglet.FlagletLikelihood
  add:
    # Both as in mcmc.yaml.
    theory:
      camb:
        extra_args: {halofit_version: mead2020}
    likelihood:
      cobaya_flaglet.FlagletLikelihood:
        data_file: data/example.h5
