"""Gaussian priors on the shear bias, shift and width of each cell, as independent changes of n_a(z)."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from cobaya_flaglet.inputs.matrices import read_matrix
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.redshifts import TabulatedRedshifts
from cobaya_flaglet.lensing.sources import SourceDistributions, Sources
from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section

_NEGLIGIBLE = 1e-8  # of the largest eigenvalue
_ROUNDING = 1e-3  # likewise, for the negative ones of a covariance printed to few digits
_LARGEST = {"m": 0.5, "dz": 0.3, "width": 1.0}  # sigma: beyond these nothing is near linear
_WIDTH_STEP = 0.02


def shear_bias_changes(options: Section, rows: SourceDistributions, nuisance: Nuisance) -> Iterator[Real]:
    weights = rows.weights(replace(nuisance, m=0 * nuisance.m)) * rows.sheared[:, None]
    densities = rows.densities(nuisance)
    return (weights * component @ densities for component in prior_components(options, "m", rows.sources))


def shift_changes(options: Section, rows: SourceDistributions, nuisance: Nuisance) -> Iterator[Real]:
    step = rows.z[1] / (10 if rows.sources.smooth else 2)
    up, down = (rows.densities(replace(nuisance, dz=nuisance.dz + by)) for by in (step, -step))
    weights, slopes = rows.weights(nuisance), (up - down) / (2 * step)
    return (weights * component @ slopes for component in prior_components(options, "dz", rows.sources))


def width_changes(options: Section, rows: SourceDistributions, nuisance: Nuisance) -> Iterator[Real]:
    scales = nuisance.photoz_scale * np.exp([_WIDTH_STEP, -_WIDTH_STEP])
    up, down = (rows.densities(replace(nuisance, photoz_scale=scale)) for scale in scales)
    weights, slopes = rows.weights(nuisance), (up - down) / (2 * _WIDTH_STEP)
    return (weights * component @ slopes for component in prior_components(options, "width", rows.sources))


def prior_components(options: Section, key: str, sources: Sources) -> Real:
    """Functions [component, cell] whose amplitudes are independent unit Gaussians under this prior."""
    prior = options.section(key).allow("sigma", "length", "covariance")
    if "length" in prior and "covariance" not in prior:
        z, sigma = _redshifts(sources), prior.number("sigma", at_least=0, at_most=_LARGEST[key])
        components = sigma * smooth_components(np.log1p(z), prior.number("length", at_least=0.005))
        return components * (1 + z) if key == "dz" else components
    if ("sigma" in prior or "length" in prior) == ("covariance" in prior):
        raise prior.error(
            "",
            "needs a sigma and a length, for errors that are smooth in redshift; or a sigma for each slice; "
            "or the slices' covariance. Give one of the three.",
        )
    return _factor(_slice_covariance(prior, key, sources.slices))[:, sources.slice_of]


def smooth_components(x: Real, length: float) -> Real:
    """[component, x], of a Gaussian process with the covariance exp(-(x - x')^2 / 2 length^2)."""
    distinct, index = np.unique(x, return_inverse=True)
    return _factor(np.exp(-0.5 * (np.subtract.outer(distinct, distinct) / length) ** 2))[:, index]


def _factor(covariance: Real) -> Real:
    """F, with F^T F = covariance."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _NEGLIGIBLE * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T


def _redshifts(sources: Sources) -> Real:
    """Each cell's z_obs. Under a table that may be a mere label, so its slice's mean redshift stands in."""
    model = sources.redshifts
    if isinstance(model, TabulatedRedshifts) and not model.relative:
        return model.means[sources.slice_of]
    return sources.z_obs


def _slice_covariance(prior: Section, key: str, slices: int) -> Real:
    largest = _LARGEST[key]
    if "sigma" in prior:
        sigmas = prior.numbers("sigma", at_least=0, at_most=largest)
        if len(sigmas) != slices or not isinstance(prior.get("sigma"), list | tuple):
            raise prior.error(
                "sigma",
                f"needs a list with one number for each of the data's {slices} slices. For errors that are "
                "smooth in redshift, give one number and a length, such as 0.15.",
            )
        return np.diag(np.square(sigmas))
    given, names = prior.get("covariance"), [f"{key}_{number + 1}" for number in range(slices)]
    matrix = read_matrix(prior.path("covariance"), names) if isinstance(given, str | Path) else given
    name = f"{prior.source}: {prior.prefix}covariance"
    matrix = checks.real(name, matrix, (slices, slices), "[slice, slice]")
    values, scale = np.linalg.eigvalsh(matrix), np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > 1e-4 * scale or values[0] < -_ROUNDING * values[-1]:
        raise prior.error("covariance", "is not symmetric and positive. Give the covariance, not a factor.")
    if scale > largest**2:
        raise prior.error("covariance", f"gives errors above {largest}. Give a covariance, not its inverse.")
    return matrix
