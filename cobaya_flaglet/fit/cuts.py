"""Cuts and radial compression: for each window, the combinations of features that are kept."""

import logging

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, eigh

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.lensing.nuisance import kind_and_slice
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Mask, Real
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

CUTS = ["ell_min", "ell_max", "angular_scales", "radial_scales", "r_min", "r_max", "observables"]
CUTS += ["k_max", "k_max_fraction", "radial_modes"]
# A combination whose signal is this far below its noise counts as having none to be contaminated.
_NO_SIGNAL = 1e-6
_LEAST_SHARE = 0.8  # of a radial cut's variance from within its radii, or it gets a warning


def _listed(options: Section, key: str, present: np.ndarray) -> Mask:
    wanted = options.get(key, None)
    if wanted is None:
        return np.ones(present.shape, dtype=bool)
    wanted, known = (
        list(wanted) if isinstance(wanted, list | tuple) else [wanted],
        np.unique(present).tolist(),
    )
    for item in wanted:
        if item not in known:
            raise options.error(key, f"lists {item!r}, which the data lack. Choose from: {known}.")
    return np.isin(present, wanted)


def kept_windows(options: Section, statistic: Statistic) -> Mask:
    """Mark the windows that are among the `angular_scales`, and wholly between `ell_min` and `ell_max`."""
    windows = statistic.windows
    first, last = windows.support
    inside = (first >= options.number("ell_min", 0)) & (last <= options.number("ell_max", np.inf))
    return inside & _listed(options, "angular_scales", np.array([windows.i, windows.i2])).all(axis=0)


def kept_features(options: Section, data: DataVector) -> Real:
    """The combinations of radial features that the cuts keep, as [stored feature, combination].

    The cuts are `observables`, `radial_scales`, `r_min` and `r_max`.
    """
    every, r_min, r_max = data.all_features, options.number("r_min", 0), options.number("r_max", np.inf)
    radial, share = every.span(_listed(options, "radial_scales", every.features.j), r_min, r_max)
    if radial.size and share < _LEAST_SHARE:
        logger.warning(
            f"Radii from {r_min:g} to {r_max:g} Mpc are finer than these radial modes resolve: at best "
            f"{share:.0%} of what is kept comes from galaxies there. Widen them, raise P, or use "
            "catalogue.select."
        )
    observables = _listed(options, "observables", np.array(data.model.statistic.observables))
    return block_diag(*(radial if kept else radial[:, :0] for kept in observables))


def _directions(numerator: Real, denominator: Real, within: Real) -> tuple[Real, Real]:
    """Find the vectors v in the span of `within` at which v.numerator.v / v.denominator.v is stationary.

    Returns the values of that ratio in ascending order, and the vectors as columns.
    """
    within = within / np.sqrt(np.einsum("fa,fg,ga->a", within, denominator, within))
    ratios, vectors = eigh(within.T @ numerator @ within, within.T @ denominator @ within)
    return ratios, within @ vectors


def combinations(options: Section, data: DataVector) -> list[Real]:
    """For each window, the combinations of features that all the cuts keep, as [feature, combination].

    `k_max` keeps the largest space in which no combination draws more than `k_max_fraction` of its signal
    from matter power above k_max. `radial_modes` then keeps that many combinations, those with the highest
    signal-to-noise ratio. With either option, the combinations are uncorrelated in both signal and noise, and
    the noisiest comes first.
    """
    model, chosen = data.model, kept_features(options, data)
    # To first order, reduced shear and magnification make the faintest combinations' power negative.
    fiducial = {
        name: value
        for name, value in data.record["fiducial"].items()
        if kind_and_slice(name)[0] not in ("reduced_shear", "mag")
    }
    statistic = model.statistic
    result = [chosen if kept else chosen[:, :0] for kept in kept_windows(options, statistic)]
    k_max, most = options.number("k_max", None, above=0), options.integer("radial_modes", None, at_least=1)
    fraction = options.number("k_max_fraction", 0.1, above=0, below=1)
    if k_max is None and most is None:
        return result
    if not np.all(np.diag(model.noise) > 0):
        raise options.error("k_max" if k_max else "radial_modes", "needs data with shape noise. Remove it.")
    # One weight in ell for all pairs of observables keeps the signal positive semi-definite.
    feature_spectra, response = model.feature_spectra("limber"), np.abs(model.response["EE"][0, 0])
    in_ell = response / response.sum(axis=1, keepdims=True)
    weights = feature_spectra.on_nodes(np.broadcast_to(in_ell, model.response["EE"].shape))
    total, low = (
        feature_spectra.bands(weights, feature_spectra.spectra(model.cosmology, fiducial, k))
        for k in (None, k_max)
    )
    levels = np.abs(statistic.windows.weights).sum(axis=1) / response.sum(axis=1)
    for index, kept in enumerate(result):
        noise = model.noise * levels[index]
        if k_max and kept.size:
            shares, kept = _directions(total[index] - low[index], total[index] + _NO_SIGNAL * noise, kept)
            kept = kept[:, shares < fraction]
        if kept.size:
            # Also without `radial_modes`: as they come, the combinations may have nearly the same noise.
            kept = _directions(total[index], noise, kept)[1][:, -(most or 0) :]
        result[index] = kept
    logger.info("Radial combinations kept in each window: %s", [kept.shape[1] for kept in result])
    return result


def projection(statistic: Statistic, kept: list[Real]) -> sparse.csr_array:
    """The matrix that takes the EE vector to the covariances of the `kept` combinations.

    In each window, let B be the matrix of the features' covariances, and V that of the combinations. The
    result of the projection is the upper triangle of V^T B V, for one window after another.
    """
    left, right = statistic.pairs()
    blocks = []
    for vectors in kept:
        a, b = np.triu_indices(vectors.shape[1])
        upper, lower = vectors[left][:, a] * vectors[right][:, b], vectors[right][:, a] * vectors[left][:, b]
        blocks.append(sparse.csr_array((upper + lower * (left != right)[:, None]).T))
    return sparse.csr_array(sparse.block_diag(blocks))
