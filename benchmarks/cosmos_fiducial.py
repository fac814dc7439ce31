"""How COSMOS's result depends on the fiducial model, and the figure of docs/cosmos.md. It is not blinded.

    python -m benchmarks.cosmos_fiducial FOLDER [--figure docs/images/cosmos.png]

Data files that are in the folder already are used again.
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import yaml
from matplotlib.figure import Figure

from benchmarks import cosmos
from benchmarks.mock_study import DES_POLYGON
from benchmarks.small_fields import DISTRIBUTIONS, likelihood, posterior, sigma8_predictions
from cobaya_flaglet import DataVector, measure, null_tests
from cobaya_flaglet.lensing import derived_parameters
from cobaya_flaglet.lensing.nuisance import camb_part

FIDUCIALS = {"samples": (0.5, 0.62, 0.8, 1.0), "photoz": (0.5, 1.0)}
SIGMA8 = np.linspace(0.25, 1.2, 476)
PUBLISHED, PUBLISHED_ERROR = 0.75, 0.08


def measured(arguments, name, sigma8, weighted=True):
    path = arguments.folder / f"{name}_{sigma8}{'' if weighted else '_unweighted'}.h5"
    if not path.exists():
        survey = yaml.safe_load(cosmos.survey_file(name, arguments.catalogue.resolve(), sigma8))
        del survey["blind"]
        if "table" in survey["redshifts"]:
            survey["redshifts"]["table"]["path"] = str(arguments.folder / "nz.txt")
        if not weighted:
            survey["catalogue"]["columns"]["weight"] = None
        measure(survey).save(path)
    return DataVector.load(path)


def curves(label, data, predictions, s8, **options):
    """Each distribution's posterior of S8, with all other parameters fixed. It prints them."""
    found = {
        name: posterior(likelihood(data, distribution=name, **options), predictions) for name in DISTRIBUTIONS
    }
    cells = (
        f"{name} {s8[weights.argmax()]:.3f} +- {np.sqrt(np.cov(s8, aweights=weights, ddof=0)):.3f}"
        for name, weights in found.items()
    )
    print(f"  {label}: best S8:", "; ".join(cells), flush=True)
    return found


def draw(s8, by_fiducial, path):
    figure = Figure(figsize=(8, 3.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, name, title in zip(panels, DISTRIBUTIONS, ("Gaussian", "Hamimeche-Lewis"), strict=True):
        axes.axvspan(PUBLISHED - PUBLISHED_ERROR, PUBLISHED + PUBLISHED_ERROR, color="0.9", label="published")
        for (sigma8, found), style in zip(by_fiducial.items(), ("-", "--", "-.", ":"), strict=True):
            axes.plot(s8, found[name] / found[name].max(), style, label=rf"fiducial $\sigma_8$ = {sigma8}")
        axes.set(title=title, xlabel="$S_8$, with all other parameters fixed", xlim=(0.3, 1), ylim=(0, 1.05))
    panels[0].set_ylabel("likelihood over its peak")
    panels[1].legend(loc="upper left", frameon=False, fontsize="small")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--catalogue", type=Path, default=DES_POLYGON.with_name("cosmos_s10.fits"))
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    cosmos.write_nz(arguments.catalogue, arguments.folder / "nz.txt")
    logging.disable(logging.WARNING)
    for name, fiducials in FIDUCIALS.items():
        files = {sigma8: measured(arguments, name, sigma8) for sigma8 in fiducials}
        predictions, by_fiducial = sigma8_predictions(files[1.0], SIGMA8), {}
        s8 = SIGMA8 * derived_parameters(camb_part(files[1.0].record["fiducial"]))["S8"]
        errors = yaml.safe_load(cosmos.CALIBRATION[name])
        for sigma8, data in files.items():
            tests = (
                f"{mode} {x.chi2:.1f}/{x.dof}, p = {x.p_value:.2g}" for mode, x in null_tests(data).items()
            )
            print(f"{name}, fiducial sigma8 = {sigma8}:", "; ".join(tests))
            curves("calibration known", data, predictions, s8)
            by_fiducial[sigma8] = curves("with its errors", data, predictions, s8, marginalise=errors)
        if name == "samples":
            data = measured(arguments, name, 0.8, weighted=False)
            print("samples without their weights, fiducial sigma8 = 0.8:")
            curves("calibration known", data, sigma8_predictions(data, SIGMA8), s8)
            if arguments.figure:
                draw(s8, by_fiducial, arguments.figure)


if __name__ == "__main__":
    main()
