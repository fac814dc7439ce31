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
    """Yield each of the keys m, dz and width, with the independent one-sigma changes that it makes in n_a(z).

    Keys that share a covariance are yielded as one, and each of their changes includes all their effects.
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
    """Yield the change of n_a(z) for each of components[component, key, cell], from the keys' `_response`."""
    for parts in components:
        yield np.sum([weights * x @ slopes for (weights, slopes), x in zip(responses, parts, strict=True)], 0)


def _response(key: str, rows: SourceDistributions, nuisance: Nuisance) -> tuple[Real, Real]:
    """The derivative of n_a(z) with respect to each cell's error, as factors [row, cell] and [cell, z]."""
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
    """Split a Gaussian process into independent components, as [component, x].

    The process has the covariance exp(-(x - x')^2 / (2 length^2)), and each component has a unit amplitude.
    """
    distinct, index = np.unique(x, return_inverse=True)
    return _factor(np.exp(-0.5 * (np.subtract.outer(distinct, distinct) / length) ** 2))[:, index]


def _factor(covariance: Real) -> Real:
    """F, with F^T F = covariance."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > _NEGLIGIBLE * values[-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T


def _redshifts(sources: Sources) -> Real:
    """The observed redshift of each cell.

    With a table of n(z) for each slice, that may be only a label, so the slice's mean true redshift is used.
    """
    model = sources.redshifts
    if isinstance(model, TabulatedRedshifts) and not model.relative:
        return model.means[sources.slice_of]
    return sources.z_obs
