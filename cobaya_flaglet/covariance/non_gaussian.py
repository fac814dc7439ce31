"""Adds the super-sample and connected terms to a data vector that has its Gaussian covariance."""

from collections.abc import Sequence
from dataclasses import replace

from cobaya_flaglet.covariance.connected import connected_covariance
from cobaya_flaglet.covariance.halo_model import halo_model
from cobaya_flaglet.covariance.lens_planes import LensPlanes
from cobaya_flaglet.covariance.super_sample import super_sample_covariance
from cobaya_flaglet.covariance.survey_window import SurveyWindow
from cobaya_flaglet.datafile.covariance_terms import with_terms
from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.sky.kept_region import KeptRegion
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.support.covariance_terms import CONNECTED, GAUSSIAN, KEY, SUPER_SAMPLE
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.survey.survey_file import Survey

_TERMS = {SUPER_SAMPLE: super_sample_covariance, CONNECTED: connected_covariance}


def add_non_gaussian_terms(
    data: DataVector,
    survey: Survey,
    mask: SkyMask,
    f_sky: float = 1.0,
    regions: Sequence[KeptRegion] = (),
    accuracy: float = 1.0,
) -> DataVector:
    """With the survey's `covariance_terms` in EE. Where `f_sky` counts the modes, the footprint is a cap.

    `regions` are those of a position cut, and `accuracy` scales the density of every grid.
    """
    data = replace(data, record={**data.record, KEY: list(survey.covariance_terms)})
    names = [name for name in survey.covariance_terms if name != GAUSSIAN]
    if not names:
        return data
    sky = SurveyWindow.of_cap(f_sky, accuracy) if f_sky < 1 else SurveyWindow.of_mask(mask, regions, accuracy)
    planes = LensPlanes(data.model, survey.fiducial, halo_model(data.model.cosmology, accuracy))
    try:
        terms = {name: _TERMS[name](planes, sky) for name in names}
    except InputError as error:
        raise InputError(
            f"{survey.settings.source}, in fiducial: {error} Check its values, or set {KEY}: [{GAUSSIAN}]."
        ) from error
    return replace(data, measurements={**data.measurements, "EE": with_terms(data.measurements["EE"], terms)})
