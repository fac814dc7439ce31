"""Our fractional errors of convergence spectra, beside the scatter of ray-traced N-body patches.

The patches are the 10 x 10 degree ones of Tokiwa et al. 2025 (atokiwaipmu/LensingSSC), without noise.
"""

from dataclasses import replace

import numpy as np

from benchmarks.mock_study import DES_POLYGON
from cobaya_flaglet import forecast
from cobaya_flaglet.covariance.non_gaussian import non_gaussian_terms
from cobaya_flaglet.covariance.sky_weights import SkyWeights
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.angular import AngularWindows
from cobaya_flaglet.survey.survey_file import Survey

PATCHES = DES_POLYGON.parents[1] / "reference" / "nbody" / "patch_spectra.npz"
SURVEY = {
    "observables": ["convergence"],
    "flaglets": {"ell_min": 300, "ell_max": 600, "bins": [0.4, 0.75, 1.25, 1.6]},
    "redshifts": {"photoz_sigma": 0},
    "fiducial": {"H0": 67.7, "ombh2": 0.02247, "omch2": 0.11923, "ns": 0.96824, "As": 2.10732e-9, "mnu": 0},
    "footprint": {"polygon": [[10, -5], [20, -5], [20, 5], [10, 5]]},
    "galaxies": {"number": 1e6, "sigma_kappa": 0.1, "nz": {"z0": 1, "alpha": 1, "z_max": 1.6}},
    "covariance": "fsky",
    "covariance_terms": ["gaussian"],
}


def fractional_covariances(z_sources, ell_edges):
    """Each term of the covariance of the bands' powers, over their means, as [source, band, band]."""
    model, footprint = forecast(SURVEY).model, Survey(SURVEY).footprint
    ell = np.arange(int(ell_edges[-1]) + 1)
    modes = (2 * ell + 1) * (np.digitize(ell, ell_edges) == np.arange(1, len(ell_edges))[:, None])
    weights, labels = modes * ell * (ell + 1.0), [np.zeros(len(modes))] * 5
    model = replace(
        model,
        statistic=replace(model.statistic, windows=AngularWindows(weights, *labels)),
        sources=replace(model.sources, z_obs=z_sources, weight=np.ones((1, 3)), slice_of=np.zeros(3, int)),
        response={"EE": weights[None, None]},
    )
    mean = model.theory_vector("limber")(model.cosmology, {})
    terms = non_gaussian_terms(model, {}, SkyWeights.of_mask(SkyMask.of_footprint(footprint, 1024)))
    left, right = model.statistic.pairs()
    autos = np.arange(mean.size).reshape(len(modes), -1)[:, left == right].T
    gaussian = np.diag(2 / (modes.sum(axis=1) * footprint.area / (4 * np.pi)))
    return {"gaussian": np.array([gaussian] * 3)} | {
        name: (matrix / np.outer(mean, mean))[autos[:, :, None], autos[:, None]]
        for name, matrix in terms.items()
    }


def errors(covariances):
    """[source, band] of each band, and [source] of an amplitude fitted to all."""
    return np.sqrt(np.einsum("sbb->sb", covariances)), np.linalg.inv(covariances).sum(axis=(1, 2)) ** -0.5


def error_ratios(path):
    """`errors` over those of the patches: with all terms, and with the Gaussian one alone."""
    with np.load(path) as patches:
        terms = fractional_covariances(patches["z_source"], patches["ell_edges"])
        scatter = errors(np.array([np.cov((one / one.mean(axis=0)).T) for one in patches["spectra"]]))
    return [
        [ours / theirs for ours, theirs in zip(errors(covariance), scatter, strict=True)]
        for covariance in (sum(terms.values()), terms["gaussian"])
    ]
