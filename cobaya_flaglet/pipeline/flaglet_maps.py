"""Maps of a catalogue's flaglet coefficients."""

import logging
from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue, mean_edges
from cobaya_flaglet.pipeline.transform_catalogue import transform_catalogue
from cobaya_flaglet.sky.harmonics import alm_multipoles, resized
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.radial import flaglet_features, radial_bands
from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey, SurveyLike
from cobaya_flaglet.transform.laguerre import laguerre_functions
from cobaya_flaglet.transform.sphere import healpix_synthesis

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class FlagletMaps:
    """The axisymmetric flaglet coefficients W^ij(n, r) of a catalogue, at any scale and radius."""

    _statistic: Statistic
    _kernels: dict[int, Real]
    _alm: Complex
    _nu: float
    _J0: int
    _blinded: bool = False

    @classmethod
    def of(cls, survey: SurveyLike) -> "FlagletMaps":
        """Transform the catalogue of a survey file or mapping."""
        plan = Survey(survey)
        if plan.options.bins:
            raise plan.settings.error("flaglets.bins", "leaves no radial scales to map. Remove it.")
        catalogue = CheckedCatalogue(plan, mean_edges(plan))
        setup, options = AnalysisSetup.of(plan, catalogue.summary.histogram), plan.options
        alm = transform_catalogue(plan, catalogue, setup, None)[0].coefficients.alm
        if plan.blind:
            logger.warning("This survey is blinded, so the maps' E modes are withheld, as NaN.")
            alm[0] = 0
        return cls(setup.statistic, angular_kernels(options), alm, options.nu, options.J0, plan.blind)

    @property
    def angular_scales(self) -> list[int]:
        return list(self._kernels)

    @property
    def radii(self) -> dict[int, Real]:
        """The sampling nodes, in Mpc, of each radial scale j."""
        features = flaglet_features(self._statistic.basis.P, self._statistic.basis.tau, self._nu, self._J0)
        return {int(j): features.r[features.j == j] for j in np.unique(features.j)}

    def healpix(self, i: int, j: int, r: float, nside: int, observable: str | None = None) -> Complex:
        """W^ij at the radius r (Mpc) as a RING map, whose real part is E and whose imaginary part is B."""
        statistic, basis = self._statistic, self._statistic.basis
        name = observable or statistic.observables[0]
        bands = radial_bands(basis.P, self._nu, self._J0)
        for label, value, known in (
            ("i", i, self._kernels),
            ("j", j, bands),
            ("observable", name, statistic.observables),
        ):
            if value not in known:
                raise InputError(f"{label} cannot be {value!r}. Choose from: {', '.join(map(str, known))}.")
        feature = bands[j] * laguerre_functions(basis.P, checks.number("r", r, above=0), basis.tau)
        start, kernel = statistic.observables.index(name) * basis.P, np.trim_zeros(self._kernels[i], "b")
        alm = resized(feature @ self._alm[:, start : start + basis.P], kernel.size - 1)
        alm *= kernel[alm_multipoles(kernel.size - 1)] / np.sqrt(2 * np.pi)
        sky = healpix_synthesis(alm, 0, checks.integer("nside", nside, 1, 8192))
        if self._blinded:
            sky.real = np.nan
        return sky
