"""How COSMOS's result depends on the fiducial model, and the figure of docs/cosmos.md. It is not blinded.

    python -m benchmarks.cosmos_fiducial FOLDER [--figure docs/images/cosmos.png]

Data files that are in the folder already are used again.
"""

import argparse
import logging
from itertools import product
from pathlib import Path

import numpy as np
import yaml
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline
from scipy.stats import qmc

from benchmarks import cosmos
from benchmarks.mock_study import DES_POLYGON
from benchmarks.small_fields import DISTRIBUTIONS, likelihood, posterior, sigma8_predictions
from cobaya_flaglet import DataVector, measure, null_tests
from cobaya_flaglet.lensing import camb_cosmology, derived_parameters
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
    """Each distribution's posterior over the predictions. It prints the best S8, its mean and its error."""
    found = {
        name: posterior(likelihood(data, distribution=name, **options), predictions) for name in DISTRIBUTIONS
    }
    errors = {name: np.sqrt(np.cov(s8, aweights=weights, ddof=0)) for name, weights in found.items()}
    cells = (
        f"{name} {s8[weights.argmax()]:.3f}, {weights @ s8:.3f} +- {errors[name]:.3f}"
        for name, weights in found.items()
    )
    print(f"  {label}: best and mean S8:", "; ".join(cells), flush=True)
    return found


def wide_predictions(data):
    """S8 and the predictions at points that fill flat priors on S8, omch2 and A_IA, by interpolation."""
    fiducial, low, high = camb_part(data.record["fiducial"]), (0.25, 0.03, -6), (1.2, 0.4, 6)
    nodes = [
        np.geomspace(low[0], high[0], 4),
        np.geomspace(low[1], high[1], 4),
        np.linspace(low[2], high[2], 3),
    ]
    table = np.empty((*map(len, nodes), data.values.size))
    for (i, s8), (j, omch2) in product(enumerate(nodes[0]), enumerate(nodes[1])):
        omegam = (omch2 + fiducial["ombh2"] + 0.000644) / (fiducial["H0"] / 100) ** 2
        params = fiducial | {"omch2": omch2, "sigma8": s8 * (0.3 / omegam) ** 0.5}
        cosmology = camb_cosmology(params, data.model.sources.z_max)
        table[i, j] = [data.predict(cosmology, A_IA=x) / s8**2.5 for x in nodes[2]]
    s8, omch2, A_IA = qmc.scale(qmc.Sobol(3, seed=0).random(4096), low, high).T
    weights = [
        CubicSpline(known, np.eye(known.size))(wanted)
        for known, wanted in zip(
            (*np.log(nodes[:2]), nodes[2]), (np.log(s8), np.log(omch2), A_IA), strict=True
        )
    ]
    return s8, np.einsum("ni,nj,nk,ijke->ne", *weights, table) * s8[:, None] ** 2.5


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


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--catalogue", type=Path, default=DES_POLYGON.with_name("cosmos_s10.fits"))
    parser.add_argument("--figure", type=Path)
    arguments = parser.parse_args(words)
    arguments.folder.mkdir(parents=True, exist_ok=True)
    cosmos.write_nz(arguments.catalogue, arguments.folder / "nz.txt")
    logging.disable(logging.WARNING)
    for name, fiducials in FIDUCIALS.items():
        files = {sigma8: measured(arguments, name, sigma8) for sigma8 in fiducials}
        predictions, by_fiducial = sigma8_predictions(files[1.0], SIGMA8), {}
        s8 = SIGMA8 * derived_parameters(camb_part(files[1.0].record["fiducial"]))["S8"]
        errors = yaml.safe_load(cosmos.CALIBRATION[name])
        wide_s8, wide = wide_predictions(files[1.0])
        for sigma8, data in files.items():
            tests = (
                f"{mode} {x.chi2:.1f}/{x.dof}, p = {x.p_value:.2g}" for mode, x in null_tests(data).items()
            )
            print(f"{name}, fiducial sigma8 = {sigma8}:", "; ".join(tests))
            curves("calibration known", data, predictions, s8)
            by_fiducial[sigma8] = curves("with its errors", data, predictions, s8, marginalise=errors)
            curves("and omch2 and A_IA free", data, wide, wide_s8, marginalise=errors)
        if name == "samples":
            if arguments.figure:
                draw(s8, by_fiducial, arguments.figure)
            data = measured(arguments, name, 0.8, weighted=False)
            print("samples without their weights, fiducial sigma8 = 0.8:")
            curves("calibration known", data, sigma8_predictions(data, SIGMA8), s8)


if __name__ == "__main__":
    main()
