"""The noise-free data vector of a planned survey."""

from dataclasses import replace

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.lensing.nuisance import nuisance_part
from cobaya_flaglet.pipeline.fiducial_model import assemble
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
    # Weights are scaled to the whole sphere. Mode counting wants the noise of the footprint itself.
    data = assemble(
        plan, setup, mask, noise * f_sky, None, {"origin": "forecast", "truth": plan.truth}, f_sky
    )
    if plan.truth == plan.fiducial:
        return data
    nuisance = nuisance_part(plan.truth)
    measurements = {
        mode: replace(part, values=data.predict(truth, mode=mode, **nuisance))
        for mode, part in data.measurements.items()
    }
    return replace(data, measurements=measurements)
