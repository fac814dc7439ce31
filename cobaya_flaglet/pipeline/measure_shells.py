"""`measure` on a simulation's shells: the limit of infinitely many galaxies without shape noise."""

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.estimator.averaging import choose_averaging
from cobaya_flaglet.estimator.coefficients import Coefficients
from cobaya_flaglet.inputs.shell_maps import ShellMaps
from cobaya_flaglet.lensing.redshifts import GaussianRedshifts
from cobaya_flaglet.pipeline.fiducial_model import FiducialModel
from cobaya_flaglet.pipeline.validity import Warnings
from cobaya_flaglet.sky.harmonics import SphereGrid, alm_limit, e_sign
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.support.parallel import cores, progress
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.population import read_noise
from cobaya_flaglet.survey.redshift_histogram import RedshiftHistogram
from cobaya_flaglet.survey.survey_file import Survey


def measure_shells(plan: Survey) -> DataVector:
    """Measure a simulation's maps, on the whole sky or within the survey's `footprint`.

    A sum over shells takes the place of the sum over galaxies: f_lm,p = sum_shells weight R_p(z) gamma_lm(z).
    The covariance is cosmic variance alone, unless a `galaxies` section gives the noise of a survey.
    """
    settings, options = plan.settings, plan.options
    shells = ShellMaps(settings.section("field"), plan.observables)
    if plan.redshifts.model != GaussianRedshifts():
        raise settings.error("redshifts", "cannot blur the shells of a field. Give it photoz_sigma: 0 alone.")
    if len(plan.observables) > 1 and "galaxies" not in settings:
        raise settings.error(
            "galaxies", "is missing. Without their noise, the observables are not independent."
        )
    masked = "footprint" in settings
    mask = SkyMask.of_footprint(plan.footprint, options.mask_limit) if masked else SkyMask.whole_sky()
    number, sigma = 1.0, dict.fromkeys(plan.observables, 0.0)
    if "galaxies" in settings:
        area = plan.footprint.area if masked else 4 * np.pi
        number, sigma = read_noise(settings.section("galaxies"), area, plan.observables)
    share = shells.weights / shells.weights.sum()
    setup = AnalysisSetup.of(
        plan, RedshiftHistogram(shells.z, number * share, number * share, number * share, shells.z.max())
    )
    statistic = setup.statistic
    radial = statistic.basis(shells.z) * share
    band_limit = options.ell_max + mask.ell_max
    coefficients = Coefficients.zeros(statistic)
    for index, (name, spin) in enumerate(zip(plan.observables, statistic.spins, strict=True)):
        rows = coefficients.alm[: 2 if spin else 1, index * len(radial) : (index + 1) * len(radial)]
        each = shells.coefficients(name, options.ell_max, band_limit, cores())
        for shell, alm in enumerate(progress(each, name, share.size, "shell")):
            alm, band_limit = e_sign(spin) * alm[: len(rows)], min(band_limit, alm_limit(alm))
            if masked:
                grid = SphereGrid(options.ell_max + mask.ell_max + alm_limit(alm))
                alm = grid.analysis(
                    grid.synthesis(alm, spin) * grid.synthesis(mask.alm[None]), options.ell_max, spin
                )
            for row, weight in enumerate(radial[:, shell]):
                rows[:, row] += weight * alm
    averaging = choose_averaging(plan, statistic, mask)
    fiducial = FiducialModel(plan, setup, averaging, setup.noise(sigma), band_limit=band_limit)
    return fiducial.data_vector(averaging.values(coefficients), {"origin": "field"}, Warnings())
