"""The eight-parameter LSST Y10 forecast: what it costs, and how right it is.

    python -m benchmarks.fisher [speed] [curvature] [pyccl] [chain]

speed      the two commands of yaml_examples/fisher.yaml, on all cores; the table has the step check
curvature  the errors against second differences of the likelihood itself
pyccl      five tomographic bins against a Fisher matrix from pyccl
chain      against an MCMC of the noise-free data, which starts from the forecast's covmat
"""

import logging
import resource
import subprocess
import sys
import time
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import cobaya
import numpy as np

from cobaya_flaglet import emulate, fisher_forecast, forecast
from cobaya_flaglet.inference.run_file import load_run, quiet_model
from cobaya_flaglet.support.settings import load_yaml

EXAMPLES = Path(__file__).resolve().parents[1] / "yaml_examples"
SURVEY, RUN = EXAMPLES / "forecast_survey.yaml", EXAMPLES / "fisher.yaml"
LIKELIHOOD = "cobaya_flaglet.FlagletLikelihood"


def print_cost():
    usages = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    seconds = sum(usage.ru_utime + usage.ru_stime for usage in usages)
    print(f"CPU time {seconds:.0f} s, peak memory {max(usage.ru_maxrss for usage in usages) / 1e6:.2f} GB")


def print_ratios(title, found, expected):
    print(title, *(f"{name} {found[name] / value:.4f}" for name, value in expected.items()), sep="\n  ")


def command(*words):
    subprocess.run([sys.executable, "-m", "cobaya_flaglet", *map(str, words)], check=True)


def speed():
    start = time.perf_counter()
    command("forecast", SURVEY, "-o", "lsst_y10.h5", "--force")
    command("fisher", RUN, "-o", "speed")
    print(f"Both commands: {time.perf_counter() - start:.0f} s by the clock")
    print_cost()


def curvature():
    """Along a column of the covariance, one sigma long, chi-squared should rise as the length squared.

    To first order, any excess is the deficit of that parameter's marginalised variance. Two lengths remove
    the fourth power, which the curved degeneracies add.
    """
    if not Path("speed.covmat").exists():
        speed()
    model, covariance = quiet_model(load_run(RUN)), np.loadtxt("speed.covmat")
    errors = dict(zip(model.prior.params, np.sqrt(np.diag(covariance)), strict=True))
    centre, own = np.array(model.prior.ref_pdf), {}
    for (name, error), column in zip(errors.items(), covariance, strict=True):
        near, far = (
            -sum(model.loglike(centre + t * column / error, return_derived=False) for t in (length, -length))
            / length**2
            for length in (0.1, 0.2)
        )
        own[name] = error / np.sqrt((4 * near - far) / 3)
    print_ratios("Errors over those of the likelihood's curvature:", errors, own)


def pyccl():
    from tests.fisher.ccl_fisher import lsst_y10_errors

    survey, run = load_yaml(SURVEY), load_run(RUN)
    bins = {"ell_min": 20, "ell_max": 2000, "bins": 5}
    data = forecast({**survey, "flaglets": bins, "covariance_terms": ["gaussian"]})
    data.save("bins.h5")
    run["likelihood"][LIKELIHOOD] = {"data_file": "bins.h5", "method": "limber"}
    result, statistic = fisher_forecast(run, workers=None), data.model.statistic
    expected = lsst_y10_errors(result.names, statistic.basis.bin_edges, statistic.windows.weights)
    print_ratios("Errors of five bins over pyccl's:", result.errors, expected)


def chain():
    """Two cosmological and four nuisance parameters, whose posterior is near Gaussian. CAMB is emulated."""
    forecast(SURVEY).save("lsst_y10.h5", overwrite=True)
    run = load_run(RUN)
    params = run["params"]
    params |= {name: params[name]["ref"] for name in ("H0", "ns", "w", "wa")}
    params |= {name: {"prior": {"dist": "norm", "loc": 0, "scale": 0.01}} for name in ("m_5", "dz_3")}
    result = fisher_forecast(run, workers=None)
    result.save("chain")
    mcmc = {
        "covmat": "chain.covmat",
        "learn_proposal": False,
        "Rminus1_stop": 0,
        "max_samples": 5000,
        "seed": 1,
        "blocking": [[1, result.names]],
    }
    run = emulate(run, "emulated") | {"sampler": {"mcmc": mcmc}, "output": None, "debug": logging.ERROR}
    samples = cobaya.run(run)[1].samples(skip_samples=0.1, to_getdist=True)
    print(f"Effective samples: {min(map(samples.getEffectiveSamples, range(len(result.names)))):.0f}")
    print_ratios(
        "Errors over the chain's:", result.errors, {name: samples.std(name) for name in result.errors}
    )


def main():
    parts = {part.__name__: part for part in (speed, curvature, pyccl, chain)}
    with TemporaryDirectory() as folder, chdir(folder):
        for name in sys.argv[1:] or parts:
            parts[name]()
    print_cost()


if __name__ == "__main__":
    main()
