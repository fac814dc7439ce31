"""`marginalise`: errors of the calibration and of the power spectrum, linearised and added to the covariance.

theory/redshifts.md has the equations.
"""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.calibration_priors import PRIOR_KEYS, prior_changes
from cobaya_flaglet.fit.nz_ensembles import realisation_changes, sampling_changes
from cobaya_flaglet.fit.power_errors import finely_tabulated, power_changes, with_power_changed
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.progress import progress
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

_STEP = 1e-3  # of one sigma


def calibration_errors(
    options: Section, data: DataVector, modes: tuple[str, ...] = ("EE",), prefix: str = ""
) -> Real:
    """The change of the fiducial prediction under each independent one-sigma error, as T[error, element].

    The covariance of the data gains T^T T. `options` is the section `marginalise`, and the elements are those
    of the `modes`, joined end to end. `prefix` is the likelihood's, which the names in a file of covariances
    may carry.
    """
    options.allow(*PRIOR_KEYS, "calibration", "realisations", "power")
    rows = []
    for key, slopes in (*_source_slopes(options, data, modes, prefix), *_power_slopes(options, data, modes)):
        if not np.any(slopes):
            logger.warning("%s: %s%s changes nothing in this data.", options.source, options.prefix, key)
        rows += slopes
    logger.info("Marginalising over %d modes of error.", len(rows))
    return np.reshape(rows, (-1, sum(map(data.model.statistic.size, modes))))


def _source_slopes(
    options: Section, data: DataVector, modes: tuple[str, ...], prefix: str
) -> Iterator[tuple[str, list[Real]]]:
    """Yield each key about the sources, with the prediction's change under each of its one-sigma errors."""
    model, fiducial = data.model, data.record["fiducial"]
    theory_vector, nuisance = data.theory_vector, Nuisance.pick(fiducial, model.sources.slices)
    distributions = theory_vector.feature_spectra.distributions
    nz = distributions(nuisance)

    def predict(change: Real | float) -> Real:
        return theory_vector.vectors(model.cosmology, fiducial, modes, nz=nz + _STEP * change)

    kinds: dict[str, Iterable[Real]] = dict(prior_changes(options, distributions, nuisance, prefix))
    if options.flag("calibration"):
        kinds["calibration"] = sampling_changes(options, distributions, nuisance)
    if "realisations" in options:
        kinds["realisations"] = realisation_changes(options, distributions, nuisance)
    centre = predict(0.0)
    for key, changes in kinds.items():
        each = progress(changes, f"marginalise.{key}", unit=" modes")
        yield key, [(predict(change) - centre) / _STEP for change in each]


def _power_slopes(
    options: Section, data: DataVector, modes: tuple[str, ...]
) -> Iterator[tuple[str, list[Real]]]:
    """Yield the same for the key `power`, the error of the nonlinear power spectrum, if it is given."""
    if "power" not in options:
        return
    cosmo = finely_tabulated(data.model.cosmology)

    def predict(change: Real) -> Real:
        changed = with_power_changed(cosmo, _STEP * change)
        return data.theory_vector.vectors(changed, data.record["fiducial"], modes)

    each = progress(power_changes(options.section("power"), cosmo), "marginalise.power", unit=" modes")
    centre = predict(np.zeros(cosmo.pk.shape))
    yield "power", [(predict(np.outer(in_z, in_k)) - centre) / _STEP for in_z, in_k in each]
