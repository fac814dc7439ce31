"""Gaussian priors on the shear bias, shift and width of each cell, as independent changes of n_a(z)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cobaya_flaglet.fit.slice_covariances import LARGEST, correlated_keys, slice_covariance
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.redshifts import TabulatedRedshifts
from cobaya_flaglet.lensing.sources import SourceDistributions, Sources
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section

PRIOR_KEYS = tuple(LARGEST)
_NEGLIGIBLE = 1e-8  # of the largest eigenvalue
_WIDTH_STEP = 0.02


def prior_changes(
    options: Section, rows: SourceDistributions, nuisance: Nuisance, prefix: str = ""
) -> Iterator[tuple[str, Iterator[Real]]]:
    """The one-sigma changes of the rows under each of the keys m, dz and width, with its name.

    Keys that share a covariance come together, and each of their changes moves all of them.
    """
    sources = rows.sources
    for keys in correlated_keys(options, sources.slices, prefix):
        if len(keys) == 1:
            components = prior_components(options, keys[0], sources, prefix)[:, None]
        else:
            factor = _factor(slice_covariance(options, keys, sources.slices, prefix))
            components = factor.reshape(-1, len(keys), sources.slices)[..., sources.slice_of]
        yield " with ".join(keys), _changes([_response(key, rows, nuisance) for key in keys], components)


def _changes(responses: list[tuple[Real, Real]], components: Real) -> Iterator[Real]:
    """From components[component, key, cell], and each key's `_response`."""
    for parts in components:
        yield np.sum([weights * x @ slopes for (weights, slopes), x in zip(responses, parts, strict=True)], 0)


def _response(key: str, rows: SourceDistributions, nuisance: Nuisance) -> tuple[Real, Real]:
    """[row, cell] and [cell, z], whose product is the derivative of the rows by each cell's error."""
    if key == "m":
        weights = rows.weights(replace(nuisance, m=0 * nuisance.m))
        return weights * np.resize(rows.sheared, len(weights))[:, None], rows.densities(nuisance)
    if key == "dz":
        step = rows.z[1] / (10 if rows.sources.smooth else 2)
        moved = [replace(nuisance, dz=nuisance.dz + by) for by in (step, -step)]
    else:
        step = _WIDTH_STEP
        moved = [replace(nuisance, photoz_scale=nuisance.photoz_scale * np.exp(by)) for by in (step, -step)]
    up, down = map(rows.densities, moved)
    return rows.weights(nuisance), (up - down) / (2 * step)


def prior_components(options: Section, key: str, sources: Sources, prefix: str = "") -> Real:
    """Functions [component, cell] whose amplitudes are independent unit Gaussians under this prior."""
    prior = options.section(key)
    if "length" not in prior:
        return _factor(slice_covariance(options, [key], sources.slices, prefix))[:, sources.slice_of]
    z, sigma = _redshifts(sources), prior.number("sigma", at_least=0, at_most=LARGEST[key])
    components = sigma * smooth_components(np.log1p(z), prior.number("length", at_least=0.005))
    return components * (1 + z) if key == "dz" else components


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
