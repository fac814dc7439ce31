"""`marginalise`: errors of the calibration, linearised and added to the covariance (theory/redshifts.md)."""

import logging
from collections.abc import Callable, Iterable

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.calibration_priors import shear_bias_changes, shift_changes, width_changes
from cobaya_flaglet.fit.nz_ensembles import realisation_changes, sampling_changes
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.sources import SourceDistributions
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.progress import progress
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

# Each gives independent one-sigma changes of the rows n_a(z), from its own key of the options.
_KINDS: dict[str, Callable[[Section, SourceDistributions, Nuisance], Iterable[Real]]] = {
    "m": shear_bias_changes,
    "dz": shift_changes,
    "width": width_changes,
    "calibration": sampling_changes,
    "realisations": realisation_changes,
}
_STEP = 1e-3  # of one sigma


def calibration_errors(options: Section, data: DataVector, modes: tuple[str, ...] = ("EE",)) -> Real:
    """J[error, element], about the file's fiducial model: the covariance gains J^T J.

    The elements are those of the `modes`, end to end.
    """
    options.allow(*_KINDS)
    model, fiducial = data.model, data.record["fiducial"]
    theory_vector, nuisance = data.theory_vector, Nuisance.pick(fiducial, model.sources.slices)
    distributions = theory_vector.feature_spectra.distributions
    nz = distributions(nuisance)

    def predict(change: Real | float) -> Real:
        return theory_vector.vectors(model.cosmology, fiducial, modes, nz=nz + _STEP * change)

    centre, rows = predict(0.0), []
    for key, changes in _KINDS.items():
        if key not in options or (key == "calibration" and not options.flag(key)):
            continue
        each = progress(changes(options, distributions, nuisance), f"marginalise.{key}", unit=" modes")
        slopes = [(predict(change) - centre) / _STEP for change in each]
        if not np.any(slopes):
            logger.warning("%s: %s%s changes nothing in this data.", options.source, options.prefix, key)
        rows += slopes
    logger.info("Marginalising over %d modes of the calibration.", len(rows))
    return np.reshape(rows, (-1, centre.size))
