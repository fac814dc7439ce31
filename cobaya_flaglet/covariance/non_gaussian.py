"""Adds the super-sample and connected terms to a data vector that has its Gaussian covariance."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cobaya_flaglet.conventions.covariance_names import CONNECTED, GAUSSIAN, KEY, SUPER_SAMPLE
from cobaya_flaglet.covariance.connected import connected_covariance
from cobaya_flaglet.covariance.halo_model import halo_model
from cobaya_flaglet.covariance.lens_planes import LensPlanes
from cobaya_flaglet.covariance.sky_weights import SkyWeights
from cobaya_flaglet.covariance.super_sample import super_sample_covariance
from cobaya_flaglet.datafile.contents import SurveyModel
from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.datafile.packed_covariance import with_terms
from cobaya_flaglet.sky.kept_region import KeptRegion
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.whitening import bounded_below
from cobaya_flaglet.support import parallel
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.memory import require_memory
from cobaya_flaglet.survey.survey_file import Survey

_TERMS = {SUPER_SAMPLE: super_sample_covariance, CONNECTED: connected_covariance}
_ROUNDING = 1e-12  # of the diagonal: added, since without noise the Gaussian term is all but singular


def non_gaussian_terms(
    model: SurveyModel,
    fiducial: Mapping[str, float],
    sky: SkyWeights,
    names: Collection[str] = _TERMS,
    accuracy: float = 1.0,
) -> dict[str, Real]:
    """Return the terms `names` of the covariance of EE. `accuracy` scales the density of every grid."""
    planes = LensPlanes(model, fiducial, halo_model(model.cosmology, accuracy))
    with parallel.step("Halo model for the covariance"):
        return {name: _TERMS[name](planes, sky) for name in names}


def add_non_gaussian_terms(
    data: DataVector, survey: Survey, mask: SkyMask, f_sky: float = 1.0, regions: Sequence[KeptRegion] = ()
) -> DataVector:
    """Return the data with all of the survey's `covariance_terms` in the covariance of EE.

    If `f_sky` is below 1, the footprint is taken as a cap of that area. Otherwise it is the `mask`, with the
    kept `regions` of a position cut if there is one.
    """
    data = replace(data, record={**data.record, KEY: list(survey.covariance_terms)})
    names = [name for name in survey.covariance_terms if name != GAUSSIAN]
    if not names:
        return data
    size, remedy = data.values.size, f"set {KEY}: [{GAUSSIAN}]"
    require_memory(
        f"The covariance's terms, for {size} elements,", 48 * size**2, f"Lower flaglets.P, or {remedy}."
    )
    sky = SkyWeights.of_cap(f_sky) if f_sky < 1 else SkyWeights.of_mask(mask, regions)
    try:
        terms = non_gaussian_terms(data.model, survey.fiducial, sky, names)
    except InputError as error:
        raise InputError(
            f"{survey.settings.source}, in fiducial: {error} Check its values, or {remedy}."
        ) from error
    for name, matrix in terms.items():
        rounding = _ROUNDING * (data.covariance.diagonal() + np.abs(matrix.diagonal()))
        if name == CONNECTED:
            terms[name] = bounded_below(matrix, data.covariance + np.diag(rounding))
        terms[name][np.diag_indices(size)] += rounding
    whole = with_terms(data.measurements["EE"], {GAUSSIAN: data.covariance, **terms})
    return replace(data, measurements={**data.measurements, "EE": whole})
