"""From the maps of weight by redshift to what the common mask misses. theory/mask.md has the equations."""

from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.conventions.slices import nearest_slice
from cobaya_flaglet.estimator.radial_functions import RadialFunctions
from cobaya_flaglet.estimator.radial_table import fit, orthonormal
from cobaya_flaglet.sky.mask import SkyMask, fold
from cobaya_flaglet.sky.mean_shear import mean_response
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.mask_terms import MaskTerms
from cobaya_flaglet.statistic.multipoles import focused_nodes, interpolation_matrix
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram

FEWEST_ROWS = 8  # of the basis in which the shear's dependence on redshift is expanded


@dataclass(frozen=True, eq=False)
class DepthMaps:
    """spectra[l, s, s'], without self-pairs, of the maps of w u_s(z), where u is `functions.depth`.

    The first is the common mask. The others have had their mean removed, so they hold what it misses. The
    galaxies lost the means of the slices between `mean_edges`.
    """

    spectra: Real
    functions: RadialFunctions
    mean_edges: Real | None


def _extra_rows(features: Real, functions: RadialFunctions, distance: Real, z: Real, shares: Real) -> Real:
    """[row, cell]: the parts of the first powers of distance that too few features leave out."""
    powers = (distance / distance.max()) ** np.arange(max(FEWEST_ROWS - len(features), 0))[:, None]
    if not len(powers):
        return np.empty((0, z.size))
    powers = functions.table.evaluate(powers, z)
    left = powers - fit(powers, features, shares) @ features
    return orthonormal(left, shares, 1e-4) @ left


def mask_terms(
    statistic: Statistic, cells: RedshiftHistogram, mask: SkyMask, depth: DepthMaps, band_limit: float
) -> MaskTerms:
    """What a mask that changes with redshift adds to the prediction.

    `cells` is the sources' redshift histogram. The shear is taken to have no power beyond `band_limit`.
    """
    functions, spins, edges, weights = (
        depth.functions,
        statistic.spins,
        depth.mean_edges,
        statistic.windows.weights,
    )
    shares, features = cells.weight / cells.weight.sum(), statistic.features.matrix @ statistic.basis(cells.z)
    extra = _extra_rows(features, functions, statistic.basis.radius(functions.table.z), cells.z, shares)
    rows = np.concatenate([features, extra])
    norms = np.sqrt(rows**2 @ shares)
    combinations = orthonormal(rows / norms[:, None], shares, 1e-7) / norms
    basis = (combinations @ rows * shares).T

    patterns = functions.table.evaluate(functions.depth, cells.z)
    patterns[1:] -= (patterns[1:] @ shares)[:, None]
    duals = np.linalg.pinv(patterns * shares @ patterns.T, 1e-4, hermitian=True) @ patterns
    radial = duals[:, None] * features

    last_ell, count = statistic.ell_max + mask.ell_max, len(patterns)
    ells = focused_nodes(int(statistic.windows.support[0].min()), statistic.ell_max, last_ell, 1.0)
    interpolation = np.array([[interpolation_matrix(ells, s, t) for t in spins] for s in spins])
    interpolation[:, :, np.arange(last_ell + 1) > band_limit] = 0
    left, right = np.triu_indices(count)
    folded = fold(weights, depth.spectra[:, left, right].T, spins, last_ell, interpolation)
    size = count + (edges is not None)
    total = np.zeros((*folded.shape[:4], size, size, ells.size))
    total[..., left, right, :] = total[..., right, left, :] = folded
    total[..., 0, 0, :] = 0

    if edges is not None:
        member = nearest_slice(edges, cells.z) == np.arange(edges.size - 1)[:, None]
        averaged = features @ (member * shares).T / (member @ shares).clip(1e-300) @ member
        radial = np.concatenate([radial, averaged[None]])
        cross, variance = mean_response(weights, mask, statistic.observables)
        interpolation = interpolation[:, :, : cross.shape[-1]]
        total[..., 0, -1, :] = -cross @ interpolation
        total[..., -1, 0, :] = total[..., 0, -1, :].swapaxes(1, 2)
        total[..., -1, -1, :] = variance @ interpolation
    return MaskTerms(ells, extra, combinations, radial @ basis, dict(zip(("EE", "BB"), total, strict=True)))
