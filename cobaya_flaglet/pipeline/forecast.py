"""The noise-free data vector of a planned survey."""

from dataclasses import replace

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.estimator.averaging import choose_averaging
from cobaya_flaglet.lensing.nuisance import TATT, nuisance_part
from cobaya_flaglet.pipeline.fiducial_model import FiducialModel
from cobaya_flaglet.pipeline.validity import Warnings
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey, SurveyLike


def forecast(survey: SurveyLike | Section) -> DataVector:
    """Compute the noise-free data vector of a planned survey, with its covariance.

    The values are predicted in the survey's `truth` model if it has one, and otherwise in its `fiducial`
    model. The covariance is always that of the fiducial model.

    Parameters
    ----------
    survey : str, path or mapping
        The path of a survey file, or a dictionary with the same keys. It needs the sections ``flaglets``,
        ``redshifts``, ``fiducial``, ``footprint`` and ``galaxies``, some of which a ``preset`` can supply.

    Returns
    -------
    DataVector
        The expected EE, and also BB if the survey names a parameter of TATT alignments. Save it, and give
        the file to the likelihood.

    Examples
    --------
    >>> from cobaya_flaglet import forecast
    >>> survey = {
    ...     "preset": "lsst_y10",
    ...     "flaglets": {"ell_min": 10, "ell_max": 30, "P": 3},
    ...     "fiducial": {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "ns": 0.965, "As": 2.1e-9},
    ...     "covariance": "fsky",
    ...     "covariance_terms": ["gaussian"],
    ... }
    >>> data = forecast(survey)
    >>> data.values.shape  # four angular scales, each with six pairs of radial features
    (24,)
    >>> data.save("planned.h5")
    """
    plan = Survey(survey)
    setup = AnalysisSetup.of(plan, plan.population.histogram(), measured=False)
    truth = plan.cosmology("truth", setup.sources.z_max)
    noise = setup.noise(plan.population.sigma)
    if plan.covariance == "fsky":
        mask, f_sky = SkyMask.whole_sky(), plan.footprint.area / (4 * np.pi)
    else:
        mask, f_sky = SkyMask.of_footprint(plan.footprint, plan.options.mask_limit), 1.0
    averaging = choose_averaging(plan, setup.statistic, mask, f_sky)
    # Weights are scaled to the whole sphere. Mode counting wants the noise of the footprint itself.
    fiducial = FiducialModel(plan, setup, averaging, noise * f_sky)
    # A forecast has BB only if it names a parameter that can make some.
    modes = fiducial.modes[: 1 if plan.truth.keys().isdisjoint(TATT) else 2]
    values = {mode: fiducial.expected(mode) for mode in modes}
    data = fiducial.data_vector(values, {"origin": "forecast", "truth": plan.truth}, Warnings())
    if plan.truth == plan.fiducial:
        return data
    nuisance = nuisance_part(plan.truth)
    measurements = {
        mode: replace(part, values=data.predict(truth, mode=mode, **nuisance))
        for mode, part in data.measurements.items()
    }
    return replace(data, measurements=measurements)
