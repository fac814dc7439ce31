"""From a data file to a posterior with the emulator and FastSampler: the cost, and whether it is right.

    python -m benchmarks.fast_sampler FOLDER CASE [time] [metropolis] [camb] [corner] [--seed N] [--offset]

CASE is fourteen (LSST Y10 with 14 parameters), stage_iv, kids (a KiDS-like survey with wide priors), or a run
file in FOLDER, such as one that benchmarks.cosmos has written. The surveys are simulated, with noise.

    time        trains and samples, and gives the CPU time in units of one call of CAMB
    metropolis  compares the means and widths with those of Cobaya's mcmc on the same emulator
    camb        reweights 200 points of the chain with CAMB itself
    corner      compares chi-squared with CAMB's at the 20 points of the chain that are nearest to w + wa = 0
"""

import argparse
import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import yaml

from benchmarks.emulator import real_chi2, timed
from cobaya_flaglet import DataVector, forecast
from cobaya_flaglet.inference.run_file import load_run
from cobaya_flaglet.lensing import camb_cosmology
from cobaya_flaglet.plots.chain_samples import load_chain
from cobaya_flaglet.support import parallel

EXAMPLES = Path(__file__).resolve().parents[1] / "yaml_examples"
LIKELIHOOD = "cobaya_flaglet.FlagletLikelihood"
FEEDBACK = {"halofit_version": "mead2020_feedback", "HMCode_logT_AGN": 7.8}
COSMOLOGY = {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "ns": 0.965, "sigma8": 0.81} | FEEDBACK
# Three standard deviations of the fourteen parameters' posterior, or as far as the priors allow.
OFFSET = {"omch2": 0.165, "sigma8": 0.75, "H0": 80, "ns": 0.85, "w": -1.6, "wa": 1.4, "A_IA": 1.3}
OFFSET |= {"eta_IA": 0.4, "mnu": 0.4, "ombh2": 0.0255, "HMCode_logT_AGN": 8.15, "A2_IA": 0.3, "b_TA": 0.2}
KIDS = """
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    theory_k_max: 5
    marginalise: {m: {sigma: 0.02, length: 0.3}, dz: {sigma: 0.007, length: 0.15}}
theory:
  camb: {extra_args: {halofit_version: mead2020_feedback}}
params:
  omch2: {prior: {min: 0.051, max: 0.255}, ref: 0.12}
  sigma8: {prior: {min: 0.3, max: 1.5}, ref: 0.81}
  H0: {prior: {min: 64, max: 82}, ref: 70}
  ombh2: {prior: {min: 0.019, max: 0.026}, ref: 0.0224}
  ns: {prior: {min: 0.84, max: 1.1}, ref: 0.965}
  HMCode_logT_AGN: {prior: {min: 7.3, max: 8.3}, ref: 7.8}
  A_IA: {prior: {min: -6, max: 6}, ref: 0.5}
  eta_IA: {prior: {min: -5, max: 5}, ref: 0}
"""


def example(name):
    return yaml.safe_load((EXAMPLES / f"{name}.yaml").read_text())


def flat(low, high, ref):
    return {"prior": {"min": low, "max": high}, "ref": ref}


def survey_and_run(case):
    if case == "stage_iv":
        return example("stage_iv_survey"), example("stage_iv")
    if case == "kids":
        survey = {
            "preset": "kids",
            "flaglets": {"ell_min": 76, "ell_max": 1500, "P": 6},
            "covariance": "fsky",
        }
        return survey | {"fiducial": COSMOLOGY | {"A_IA": 0.5}}, yaml.safe_load(KIDS)
    survey, run = example("forecast_survey"), example("fisher")
    survey["fiducial"] |= FEEDBACK
    run["theory"]["camb"]["extra_args"]["halofit_version"] = FEEDBACK["halofit_version"]
    run["params"] |= {"mnu": flat(0, 0.6, 0.06), "ombh2": flat(0.019, 0.026, 0.0224)}
    run["params"] |= {"HMCode_logT_AGN": flat(7.3, 8.3, 7.8), "A2_IA": flat(-5, 5, 0)}
    run["params"] |= {"eta2_IA": flat(-5, 5, 0), "b_TA": flat(0, 2, 0.0)}
    return survey, run


def prepare(case, seed, offset):
    """Write the data and the run file, and return its stem."""
    if case.endswith(".yaml"):
        stem, run = f"{Path(case).stem}_fast", load_run(case)
    else:
        stem, (survey, run) = f"{case}_{seed}" + "_offset" * offset, survey_and_run(case)
        if not Path(f"{case}.h5").exists():
            forecast(survey).save(f"{case}.h5")
        data = DataVector.load(f"{case}.h5")
        noise = np.linalg.cholesky(data.covariance) @ np.random.default_rng(seed).normal(
            size=data.values.size
        )
        data.with_values(data.values + noise).save(f"{case}_{seed}.h5", overwrite=True)
        run["likelihood"][LIKELIHOOD]["data_file"] = f"{case}_{seed}.h5"
    for name, ref in OFFSET.items() if offset else ():
        run["params"][name]["ref"] = ref
    run |= {"sampler": {"cobaya_flaglet.FastSampler": None}, "output": f"chains/{stem}"}
    Path(f"{stem}.yaml").write_text(yaml.safe_dump(run, sort_keys=False))
    return stem


def camb_unit():
    start = time.process_time()
    camb_cosmology(COSMOLOGY, 3.5)
    return time.process_time() - start


def time_it(stem):
    before = camb_unit()
    training = timed("training", "cobaya-flaglet", "emulate", f"{stem}.yaml", "-f")[1]
    sampling = timed("sampling", "cobaya-flaglet", "sample", f"{stem}.emulated.yaml", "-f")[1]
    unit = (before + camb_unit()) / 2
    print(f"{(training + sampling) / unit:.0f} units of {unit:.2f} s, {training / unit:.0f} of them to train")


def moments(values, weights):
    mean = np.average(values, axis=0, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))


def columns(stem, chain):
    params = load_run(f"{stem}.yaml")["params"]
    sampled = [name for name, entry in params.items() if isinstance(entry, dict) and "prior" in entry]
    names = list(dict.fromkeys([*sampled, "omegam", "sigma8", "S8"]))
    return sampled, names, np.transpose([chain[name] for name in names])


def metropolis(stem, steps):
    """The reference's own error is from the scatter between 20 stretches of it."""
    run = load_run(f"{stem}.emulated.yaml")
    run["theory"]["cobaya_flaglet.Emulator"]["outside"] = "reject"  # or its long jumps would go to CAMB
    options = {"covmat": f"{stem}.emulated.covmat", "max_samples": steps, "Rminus1_stop": 0, "seed": 1}
    options |= {"measure_speeds": False, "oversample_power": 0, "learn_proposal": False, "proposal_scale": 2}
    options |= {"learn_every": steps // 10}  # how often it tests convergence, which is slow in a long chain
    run |= {"sampler": {"mcmc": options}, "output": f"chains/{stem}_mcmc"}
    if not Path(f"chains/{stem}_mcmc.1.txt").exists():
        Path(f"{stem}_mcmc.yaml").write_text(yaml.safe_dump(run, sort_keys=False))
        timed("Metropolis", "cobaya-flaglet", "sample", f"{stem}_mcmc.yaml", "-f")
    ours, theirs = load_chain(f"chains/{stem}"), load_chain(f"chains/{stem}_mcmc", 0.02)
    _, names, values = columns(stem, theirs)
    mean, width = moments(values, theirs.weights)
    parts = [moments(values[rows], theirs.weights[rows]) for rows in np.array_split(range(len(values)), 20)]
    errors = np.std(parts, axis=0, ddof=1) / 20**0.5 / width
    found = moments(columns(stem, ours)[2], ours.weights)
    print(f"{theirs.norm:.0f} steps. Mean, width; FastSampler's shift in sigma, and its change of width:")
    for i, name in enumerate(names):
        print(
            f"  {name:16}{mean[i]:9.4f}{width[i]:8.4f}  {(found[0] - mean)[i] / width[i]:+.3f} +- "
            f"{errors[0, i]:.3f}  {found[1][i] / width[i] - 1:+.1%} +- {errors[1, i]:.1%}"
        )


def camb_errors(stem, chain, rows):
    """CAMB's chi-squared less the emulator's, at these rows of the chain."""
    sampled, _, values = columns(stem, chain)
    points = [dict(zip(sampled, row, strict=False)) for row in values[rows]]
    real = np.array(parallel.map_tasks(partial(real_chi2, f"{stem}.yaml"), points, "CAMB"))[:, 0]
    errors = real - chain["chi2"][rows]
    rms, worst = np.sqrt(np.mean(errors**2)), np.abs(errors).max()
    print(f"At {len(rows)} points chi2 is off by {rms:.2f} r.m.s., and {worst:.2f} at most.")
    return errors


def corner(stem):
    chain = load_chain(f"chains/{stem}")
    rows = np.argsort(chain["w"] + chain["wa"])[-20:]
    print(f"The points with the highest w + wa begin at {(chain['w'] + chain['wa'])[rows[0]]:.3f}.")
    camb_errors(stem, chain, rows)


def reweight(stem, count):
    chain = load_chain(f"chains/{stem}")
    _, names, values = columns(stem, chain)
    rows = np.random.default_rng(0).choice(len(values), count, False, chain.weights / chain.norm)
    errors = camb_errors(stem, chain, rows)
    shifts = moments(values[rows], np.exp(-errors / 2))[0] - values[rows].mean(axis=0)
    shifts /= moments(values, chain.weights)[1]
    worst = np.abs(shifts).argmax()
    print(f"CAMB moves no mean by more than {abs(shifts[worst]):.3f} sigma ({names[worst]}).")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("case")
    parser.add_argument("parts", nargs="*", help="any of the parts above; by default time")
    parser.add_argument("--seed", type=int, default=1, help="of the noise")
    parser.add_argument("--offset", action="store_true", help="start the fourteen 3 sigma from the truth")
    parser.add_argument("--steps", type=int, default=40000, help="accepted ones, of Metropolis")
    parser.add_argument("--points", type=int, default=200, help="to reweight")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    os.chdir(arguments.folder)
    stem = prepare(arguments.case, arguments.seed, arguments.offset)
    parts = {"time": time_it, "metropolis": partial(metropolis, steps=arguments.steps)}
    parts |= {"camb": partial(reweight, count=arguments.points), "corner": corner}
    for part in arguments.parts or ["time"]:
        parts[part](stem)


if __name__ == "__main__":
    main()
