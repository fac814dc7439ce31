"""The Bayesian evidence of each run file, from the nested sampler nautilus: pip install nautilus-sampler.

    python yaml_examples/evidence.py nla.emulated.yaml tatt.emulated.yaml

The difference between two values of ln Z is the log of the Bayes factor.
"""

import sys

import nautilus
import numpy as np
from cobaya import get_model
from cobaya.yaml import yaml_load_file


def log_evidence(run, n_live=1000, n_eff=3000, **options):
    """ln Z of a Cobaya run, given as a dictionary. `options` go to `nautilus.Sampler`."""
    if emulator := run.get("theory", {}).get("cobaya_flaglet.Emulator"):
        emulator["outside"] = "reject"  # or most of the prior would go to CAMB, which is slow
    model = get_model(run)
    prior = nautilus.Prior()
    for name, distribution in zip(model.prior.params, model.prior.pdf, strict=True):
        prior.add_parameter(name, dist=distribution)

    def log_likelihood(point):
        """With the external priors, which are those of the run's `prior` block."""
        result = model.logposterior(point, return_derived=False)
        return result.logpost - result.logpriors[0] if np.isfinite(result.logpost) else -np.inf

    sampler = nautilus.Sampler(prior, log_likelihood, n_live=n_live, pass_dict=False, **options)
    with np.errstate(invalid="ignore"):  # its first points may all have zero likelihood
        sampler.run(n_eff=n_eff, discard_exploration=True, verbose=True)

    # Cobaya does not normalise external priors, so their mean is divided out.
    draws = model.prior.sample(5 * n_eff, ignore_external=True, random_state=0)
    return sampler.log_z - np.log(np.mean([np.exp(np.sum(model.logpriors(point)[1:])) for point in draws]))


if __name__ == "__main__":
    evidences = {path: log_evidence(yaml_load_file(path)) for path in sys.argv[1:]}
    for path, value in evidences.items():
        print(f"{path}: ln Z = {value:.2f}")
