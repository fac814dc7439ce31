"""From the measured shapes of HST COSMOS (Schrabback et al. 2010) to S8. docs/cosmos.md has the results.

    python -m benchmarks.cosmos FOLDER [samples] [photoz] [--unblind] [--sigma8 FIDUCIAL] [--gaussian]

It stays blinded until --unblind is given. A step whose output is in the folder already is not repeated.
"""

import argparse
import re
import secrets
from pathlib import Path

import numpy as np
from astropy.table import Table

from benchmarks.commands import timed
from benchmarks.mock_study import DES_POLYGON
from cobaya_flaglet.plots.chain_samples import load_chain

COMMON = """
fiducial:
  {H0: 70, ombh2: 0.0224, omch2: 0.124, ns: 0.965, sigma8: SIGMA8, A_IA: 0.5,
   halofit_version: mead2020_feedback, HMCode_logT_AGN: 7.8}
blind: {key_file: key.txt}
"""
SURVEYS = {
    "samples": """
catalogue:
  path: CATALOGUE
  columns: {ra: RA, dec: DEC, z: BIN, e1: -e1, e2: e2, weight: weight}
flaglets: {ell_min: 400, ell_max: 5000, bins: 2, lam: 2, mask_ell_max: 7000}
redshifts: {table: {path: nz.txt, columns: [bright, faint]}, labels: [1, 2]}
""",
    "photoz": """
catalogue:
  path: CATALOGUE
  columns: {ra: RA, dec: DEC, z: ZPHOT, e1: -e1, e2: e2, weight: weight}
  select: {ZPHOT: {above: 0, max: 4}}
flaglets: {ell_min: 400, ell_max: 5000, P: 4, lam: 2, mask_ell_max: 7000}
redshifts: {photoz_sigma: 0.05, outlier_fraction: 0.05, outlier_sigma: 0.3, scatter: about_observed}
""",
}
CALIBRATION = {
    "samples": "{m: {sigma: [0.05, 0.05]}, dz: {sigma: [0.1, 0.1]}}",
    "photoz": "{m: {sigma: 0.05, length: 0.5}, dz: {sigma: 0.02, length: 0.3}}",
}
RUN = """
likelihood:
  cobaya_flaglet.FlagletLikelihood:
    data_file: NAME.h5
    distribution: DISTRIBUTION
    method: limber
    theory_k_max: 5
    marginalise: CALIBRATION
theory:
  camb: {extra_args: {halofit_version: mead2020_feedback}}
params:
  omch2: {prior: {min: 0.03, max: 0.4}, ref: 0.124}
  S8: {prior: {min: 0.1, max: 1.3}, ref: SIGMA8, drop: true}
  sigma8: {value: "lambda S8, omch2, ombh2, H0: S8 * (0.3 * (H0 / 100)**2 / (omch2 + ombh2 + 0.000644))**0.5"}
  H0: {prior: {min: 64, max: 82}, ref: 70}
  ombh2: {prior: {min: 0.019, max: 0.026}, ref: 0.0224}
  ns: {prior: {min: 0.87, max: 1.07}, ref: 0.965}
  HMCode_logT_AGN: {prior: {min: 7.3, max: 8.3}, ref: 7.8}
  A_IA: {prior: {min: -6, max: 6}, ref: 0.5}
sampler:
  mcmc: {Rminus1_stop: 0.05}
output: chains/NAME
"""


def write_nz(catalogue, path):
    """The faint sample's is published. The bright one's is that of its photometric redshifts."""
    table = Table.read(catalogue).filled(np.nan)
    z, faint = np.loadtxt(catalogue.with_name("cosmos_faint_nz.asc")).T
    known = table[(table["BIN"] == 1) & np.isfinite(table["ZPHOT"])]
    bright = np.histogram(known["ZPHOT"], np.append(z, z[-1] + 0.01) - 0.005, weights=known["weight"])[0]
    np.savetxt(path, np.column_stack([z, bright, faint]), header="z bright faint")


def step(folder, command, output=None):
    if not (output and (folder / output).exists()):
        timed(folder, command)


def filled(text, **parts):
    return re.sub("|".join(parts), lambda found: str(parts[found[0]]), text)


def survey_file(name, catalogue, sigma8):
    return filled(SURVEYS[name] + COMMON, CATALOGUE=catalogue, SIGMA8=sigma8)


def analyse(folder, name, catalogue, unblind, sigma8, distribution):
    (folder / f"{name}.yaml").write_text(survey_file(name, catalogue, sigma8))
    step(folder, f"cobaya-flaglet measure {name}.yaml -o {name}_blind.h5", f"{name}_blind.h5")
    run = f"{name}_open" if unblind else f"{name}_blind"
    (folder / f"{run}.yaml").write_text(
        filled(RUN, NAME=run, CALIBRATION=CALIBRATION[name], SIGMA8=sigma8, DISTRIBUTION=distribution)
    )
    if unblind:
        step(folder, f"cobaya-flaglet unblind {name}_blind.h5 --key-file key.txt -o {run}.h5", f"{run}.h5")
    step(folder, f"cobaya-flaglet split {run}.h5 --marginalise {run}.yaml")
    if not unblind:
        step(folder, f"cobaya-flaglet bmodes {name}.yaml -o {name}_b_modes.png", f"{name}_b_modes.png")
        return
    step(folder, f"cobaya-flaglet emulate {run}.yaml", f"{run}.emulated.h5")
    step(folder, f"mpiexec -n 2 cobaya-flaglet sample {run}.emulated.yaml -f", f"{run}.png")
    step(folder, f"cobaya-flaglet contours chains/{run} -o {run}.png -f")
    chain = load_chain(folder / "chains" / run)
    published = chain["sigma8"] * (chain["omegam"] / 0.3) ** 0.51
    print(f"sigma8 (Omega_m / 0.3)^0.51 = {chain.mean(published):.3f} +- {chain.std(published):.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("analyses", nargs="*", help=f"any of {', '.join(SURVEYS)}; by default both")
    parser.add_argument("--catalogue", type=Path, default=DES_POLYGON.with_name("cosmos_s10.fits"))
    parser.add_argument("--unblind", action="store_true")
    parser.add_argument("--sigma8", type=float, default=0.8, help="of the covariance; use another folder")
    parser.add_argument("--gaussian", action="store_true", help="the likelihood; use another folder")
    arguments = parser.parse_args()
    distribution = "gaussian" if arguments.gaussian else "hamimeche_lewis"
    folder, catalogue = arguments.folder, arguments.catalogue.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "key.txt").exists():
        (folder / "key.txt").write_text(secrets.token_hex())
    write_nz(catalogue, folder / "nz.txt")
    for name in arguments.analyses or SURVEYS:
        analyse(folder, name, catalogue, arguments.unblind, arguments.sigma8, distribution)


if __name__ == "__main__":
    main()
