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
    """The expected data vector of a survey file (or a mapping like one), at its `truth` if it has one."""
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
