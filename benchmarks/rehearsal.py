"""A dress rehearsal of LSST Y1 on the simulated catalogues of glass_catalogues. See docs/rehearsal.md.

    python -m benchmarks.rehearsal commands FOLDER    one catalogue from blinding to unblinding, timed
    python -m benchmarks.rehearsal bias FOLDER        the mean bias of many
    python -m benchmarks.rehearsal causes FOLDER -n 2 what each effect adds to it

Catalogues and data files that are in the folder already are used again.
"""

import argparse
import logging
import secrets
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import yaml
from scipy import stats

from benchmarks import glass_catalogues as simulation
from benchmarks.commands import timed
from cobaya_flaglet import DataVector, measure, null_tests
from cobaya_flaglet.fit.marginalise import calibration_errors
from cobaya_flaglet.fit.split_tests import SplitTester, usual_splits
from cobaya_flaglet.lensing import camb_cosmology, derived_parameters
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.settings import Section

SURVEY = """
catalogue:
  path: catalogue.fits
  columns: {ra: RA, dec: DEC, z: Z_PHOT, e1: E1, e2: E2}
  templates:
    psf: {e1: PSF_E1, e2: PSF_E2, remove: true}
flaglets: {ell_min: 20, ell_max: 300, P: 8, tau: 325, mask_ell_max: 600}
redshifts: {photoz_sigma: 0.05, scatter: about_true, slices: [0, 0.4, 0.65, 0.9, 1.3, 5]}
fiducial: {H0: 67.5, ombh2: 0.0224, omch2: 0.12, ns: 0.965, sigma8: 0.81, mnu: 0, A_IA: 0.8}
"""
RUN = """
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: NAME.h5
    theory_k_max: 3
    marginalise:
      m: {sigma: 0.013, length: 0.15}
      dz: {sigma: 0.002, length: 0.15}
      width: {sigma: 0.12, length: 0.15}
theory:
  camb:
params:
  omch2: {prior: {min: 0.04, max: 0.3}, ref: 0.12}
  sigma8: {prior: {min: 0.5, max: 1.2}, ref: 0.81}
  ns: {prior: {dist: norm, loc: 0.965, scale: 0.04}, ref: 0.965}
  H0: {prior: {dist: norm, loc: 67.5, scale: 4}, ref: 67.5}
  A_IA: {prior: {min: -5, max: 5}, ref: 0.8}
  eta_IA: {prior: {min: -5, max: 5}, ref: 0}
  ombh2: 0.0224
  mnu: 0
sampler:
  cobaya_flaglet.FastSampler:
output: chains/NAME
"""
COMMANDS = """
cobaya-flaglet measure survey.yaml -o blind.h5 -f
cobaya-flaglet split blind.h5 --marginalise blind.yaml
cobaya-flaglet bmodes survey.yaml -o b_modes.png -f
cobaya-flaglet plot blind.h5 --figures templates null_tests data -f
cobaya-flaglet emulate blind.yaml -f
mpiexec -n 2 cobaya-flaglet sample blind.emulated.yaml -f
cobaya-flaglet contours chains/blind -p omegam S8 -o blind.png -f
cobaya-flaglet unblind blind.h5 --key-file key.txt -o open.h5 -f
cobaya-flaglet emulate open.yaml -f
mpiexec -n 2 cobaya-flaglet sample open.emulated.yaml -f
cobaya-flaglet contours chains/open -p omegam S8 -o open.png -f
"""
TRUTH = simulation.TRUTH | {"A_IA": simulation.A_IA, "eta_IA": 0.0, "b_TA": 0.0}
# The step of each derivative, and the width of each Gaussian prior, as in RUN.
STEPS = {"omch2": 0.003, "sigma8": 0.01, "ns": 0.02, "H0": 2.0, "A_IA": 0.1, "eta_IA": 0.2, "b_TA": 0.1}
PRIORS = {"ns": 0.04, "H0": 4.0}


def commands(folder, _):
    (folder / "survey.yaml").write_text(SURVEY + "blind: {key_file: key.txt}\n")
    (folder / "key.txt").write_text(secrets.token_hex())
    for name in ("blind", "open"):
        (folder / f"{name}.yaml").write_text(RUN.replace("NAME", name))
    if not (folder / "catalogue.fits").exists():
        simulation.write_universe(0, [folder / "catalogue.fits"])
    for command in COMMANDS.strip().splitlines():
        timed(folder, command)
    print("The truth:", derived_parameters(simulation.TRUTH))


def measured(folder, without, seed):
    """The data files of one universe."""
    logging.disable(logging.WARNING)
    stems = [folder / "_".join([f"{seed:02d}{side}", *without]) for side in "sn"]
    if not stems[-1].with_suffix(".fits").exists():
        simulation.write_universe(seed, [stem.with_suffix(".fits") for stem in stems], without)
    for stem in stems:
        if not stem.with_suffix(".h5").exists():
            survey = yaml.safe_load(SURVEY)
            survey["catalogue"]["path"] = str(stem.with_suffix(".fits"))
            measure(survey).save(stem.with_suffix(".h5"))
    return [stem.with_suffix(".h5") for stem in stems]


@cache
def cosmology(name=None, step=0.0):
    changed = {name: TRUTH[name] + step} if name in simulation.TRUTH else {}
    return camb_cosmology(simulation.TRUTH | changed, 6.0) if changed or not name else cosmology()


@cache
def to_derived(names):
    """d(S8, Omega_m, A_IA) / d(names)."""
    rows, centre = [], derived_parameters(simulation.TRUTH)
    for name in names:
        moved = derived_parameters(
            simulation.TRUTH | {name: TRUTH[name] + 1e-5} if name in simulation.TRUTH else simulation.TRUTH
        )
        rows.append([*((moved[key] - centre[key]) / 1e-5 for key in ("S8", "omegam")), name == "A_IA"])
    return np.transpose(rows)


class Fits:
    """Linear fits about the truth, with the covariance of one data file."""

    def __init__(self, data):
        marginalise = next(iter(yaml.safe_load(RUN)["likelihood"].values()))["marginalise"]
        errors, theory_vector = calibration_errors(Section(marginalise), data), data.model.theory_vector()
        slopes = {
            name: (at_truth(theory_vector, name, h) - at_truth(theory_vector, name, -h)) / (2 * h)
            for name, h in STEPS.items()
        }
        usual, marginalised, self._analyses = list(STEPS)[:-1], data.covariance + errors.T @ errors, {}
        for label, names, covariance in (
            ("as in the chain", usual, marginalised),
            ("calibration known", usual, data.covariance),
            ("with b_TA", list(STEPS), marginalised),
        ):
            whiten = whitener(covariance)
            self._analyses[label] = names, whiten, whiten @ np.transpose([slopes[name] for name in names])

    def __call__(self, residual):
        """For each analysis: S8, Omega_m and A_IA over their errors, those errors, and chi2/dof."""
        found = {}
        for label, (names, whiten, seen) in self._analyses.items():
            inverse = np.linalg.inv(
                seen.T @ seen + np.diag([PRIORS.get(name, np.inf) ** -2 for name in names])
            )
            shift, derived = inverse @ seen.T @ whiten @ residual, to_derived(tuple(names))
            errors = np.sqrt(np.diag(derived @ inverse @ derived.T))
            chi2 = np.sum((whiten @ residual - seen @ shift) ** 2) / (residual.size - len(names))
            found[label] = np.array([*derived @ shift / errors, *errors, chi2])
        return found


def at_truth(theory_vector, name=None, step=0.0):
    params = TRUTH | ({name: TRUTH[name] + step} if name else {})
    return theory_vector(
        cosmology(name, step), {key: x for key, x in params.items() if key not in simulation.TRUTH}
    )


def analysed(path):
    data = DataVector.load(path)
    tests, psf = null_tests(data), data.record["templates"]["psf"]
    p_values = {name: tests[name].p_value for name in ("BB", "EB", "psf")}
    tester = SplitTester(data, ["A_IA", "eta_IA"], None)
    p_values |= {name: tester(*parts).p_value for name, parts in usual_splits(data).items()}
    errors = np.sqrt(np.diag(psf["leakage_covariance"]))
    pulls = (psf["leakage"] - simulation.leakage(np.array(psf["z"]))) / errors
    fits = Fits(data)(data.values - at_truth(data.model.theory_vector()))
    return fits, p_values, pulls, tests["BB"].chi2 / tests["BB"].dof


def data_files(folder, arguments, without=()):
    each = partial(measured, folder, without)
    return sum(parallel.map_tasks(each, range(arguments.universes), "universes", arguments.workers), [])


def bias(folder, arguments):
    paths = data_files(folder, arguments)
    found, p_values, pulls, b_modes = zip(
        *parallel.map_tasks(analysed, paths, "fits", arguments.workers), strict=True
    )
    print(f"{len(paths)} catalogues: the mean bias, in errors; the scatter over the error; the error")
    for label in found[0]:
        rows = np.array([one[label] for one in found])
        print(f"{label}: chi2/dof = {rows[:, -1].mean():.3f} +- {stats.sem(rows[:, -1]):.3f}")
        for name, x, errors in zip(("S8", "omegam", "A_IA"), rows.T[:3], rows.T[3:], strict=False):
            print(
                f"  {name:7}{x.mean():+.2f} +- {stats.sem(x):.2f};  {x.std(ddof=1):.2f};  {errors.mean():.4f}"
            )
    for name in p_values[0]:
        p = np.array([one[name] for one in p_values])
        print(
            f"{name}: {np.sum(p < 0.01)} below 0.01; uniform with p = {stats.kstest(p, 'uniform').pvalue:.2g}"
        )
    print(f"BB: chi2/dof = {np.mean(b_modes):.3f} +- {stats.sem(b_modes):.3f}")
    print(
        "leakage less the injected one, in errors: mean",
        np.mean(pulls, 0).round(2),
        "scatter",
        np.std(pulls, 0).round(2),
    )


def causes(folder, arguments):
    """Each effect's part in the bias, from the same noiseless universes with and without it."""
    like = DataVector.load(measured(folder, (), 0)[0])
    fits, statistic, whiten_b = Fits(like), like.model.statistic, whitener(like.measurements["BB"].covariance)

    def residuals(*without):
        rows = []
        for data in map(DataVector.load, data_files(folder, arguments, ("noise", *without))):
            assert np.allclose(data.model.statistic.features.matrix, statistic.features.matrix, atol=0)
            rows.append(
                [
                    data.measurements[mode].values
                    - data.predict(cosmology(), mode=mode, A_IA=TRUTH["A_IA"] * ("alignments" not in without))
                    for mode in ("EE", "BB")
                ]
            )
        return np.array(rows)

    def report(name, rows):
        for label in ("as in the chain", "calibration known"):
            shifts = np.array([fits(row)[label][:3] for row in rows])
            errors = stats.sem(shifts)
            print(
                f"{name:20}{label:19}",
                *(f"{x:+.2f} +- {e:.2f}" for x, e in zip(shifts.mean(0), errors, strict=True)),
                sep="   ",
            )

    print("What each adds to S8, Omega_m and A_IA, in errors")
    z, rows = np.arange(0.001, 5, 0.002), []
    own = simulation.expected_spectra(z, statistic.features.matrix @ statistic.basis(z))
    for model in (DataVector.load(path).model for path in data_files(folder, arguments)):
        bands = np.tensordot(model.response["EE"][0, 0, :, : len(own)], own, 1)
        rows.append(statistic.flatten(bands) - at_truth(replace(model, mask_terms=None).theory_vector()))
    report("the shells", rows)
    whole = residuals()
    print(f"chi2 of the mean BB: {np.sum((whiten_b @ whole[:, 1].mean(0)) ** 2):.1f}")
    for effects in (("reduced_shear",), ("clustering",), ("alignments",), ("depth", "additive", "psf")):
        rest = residuals(*effects)
        report(" ".join(effects), whole[:, 0] - rest[:, 0])
        print(
            f"  chi2 of the mean BB without: {np.sum((whiten_b @ rest[:, 1].mean(0)) ** 2):.1f}", flush=True
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("commands", "bias", "causes"))
    parser.add_argument("folder", type=Path)
    parser.add_argument("-n", "--universes", type=int, default=24, help="of two catalogues each")
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    {"commands": commands, "bias": bias, "causes": causes}[arguments.part](arguments.folder, arguments)


if __name__ == "__main__":
    main()
