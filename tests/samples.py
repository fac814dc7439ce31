"""Small surveys, and ways to evaluate them, that several tests share."""

from pathlib import Path

import numpy as np
import yaml

import cobaya_flaglet
from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet.fit.log_likelihood import LogLikelihood
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.survey_file import overlay

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = ROOT / "data" / "example.h5"

_SMALL = {
    "flaglets": {"ell_min": 12, "ell_max": 56, "P": 3, "lam": 2, "mask_ell_max": 160},
    "redshifts": {"photoz_sigma": 0.05, "scatter": "about_observed"},
    "fiducial": FIDUCIAL,
    "covariance_terms": ["gaussian"],
    "footprint": {"cap": {"ra": 10, "dec": -30, "radius": 60}},
    "galaxies": {
        "number": 20_000,
        "sigma_e": 0.01,
        "nz": {"z0": 0.5, "alpha": 1.5, "z_min": 0.1, "z_max": 1.5},
    },
    "simulation": {"shells": 8, "ell_max": 104},
}


def small_survey(**changes):
    survey = overlay(_SMALL, changes)
    if "bins" in survey["flaglets"]:
        survey["flaglets"] = {key: value for key, value in survey["flaglets"].items() if key != "P"}
    return survey


def comparison(data, **options):
    """The likelihood's core, with its default options but for these."""
    defaults = Path(cobaya_flaglet.__file__).parent / "inference" / "FlagletLikelihood.yaml"
    return LogLikelihood(
        data, Section(yaml.safe_load(defaults.read_text()) | {"data_file": "data.h5"} | options)
    )


def chi2(data, difference):
    return float(np.sum((whitener(data.covariance) @ difference) ** 2))
