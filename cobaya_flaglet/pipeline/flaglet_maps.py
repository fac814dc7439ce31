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
    """Maps of a catalogue's flaglet coefficients, at any scale and radius.

    Make them with `FlagletMaps.of`. The flaglets are axisymmetric, and the maps are not corrected for the
    mask.

    Examples
    --------
    >>> import numpy as np
    >>> from cobaya_flaglet import FlagletMaps
    >>> rng, n = np.random.default_rng(0), 5000
    >>> table = {"RA": rng.uniform(0, 60, n), "DEC": rng.uniform(-30, 30, n), "Z": rng.uniform(0.2, 1.5, n)}
    >>> table |= {"E1": rng.normal(0, 0.26, n), "E2": rng.normal(0, 0.26, n)}  # shape noise alone
    >>> survey = {
    ...     "catalogue": {"data": table},
    ...     "flaglets": {"ell_min": 8, "ell_max": 32, "lam": 2, "P": 4},
    ...     "redshifts": {"photoz_sigma": 0.05, "scatter": "about_observed"},
    ...     "fiducial": {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "sigma8": 0.81},
    ... }
    >>> maps = FlagletMaps.of(survey)
    >>> maps.angular_scales
    [3, 4, 5]
    >>> maps.healpix(i=4, j=1, r=2000.0, nside=16).shape
    (3072,)
    """

    _statistic: Statistic
    _kernels: dict[int, Real]
    _alm: Complex
    _nu: float
    _J0: int
    _blinded: bool = False

    @classmethod
    def of(cls, survey: SurveyLike) -> "FlagletMaps":
        """Read and transform the catalogue of a survey.

        Parameters
        ----------
        survey : path or mapping
            A survey file, or a mapping with the same keys. It must have a `catalogue`.

        Returns
        -------
        FlagletMaps
            The transformed catalogue, from which `healpix` makes any map.
        """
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
        """The angular scales i that can be mapped; scale i peaks at the multipole ``lam**i``."""
        return list(self._kernels)

    @property
    def radii(self) -> dict[int, Real]:
        """For each radial scale j, the radii in Mpc whose maps together hold all of that scale."""
        features = flaglet_features(self._statistic.basis.P, self._statistic.basis.tau, self._nu, self._J0)
        return {int(j): features.r[features.j == j] for j in np.unique(features.j)}

    def healpix(self, i: int, j: int, r: float, nside: int, observable: str | None = None) -> Complex:
        """Make the HEALPix map of the flaglet coefficients at one pair of scales and one radius.

        Parameters
        ----------
        i : int
            The angular scale, one of `angular_scales`.
        j : int
            The radial scale, one of the keys of `radii`.
        r : float
            The radius of the flaglets' centres, in Mpc. It need not be one of `radii`.
        nside : int
            The resolution of the map.
        observable : str, optional
            One of the survey's `observables`. By default it is the first.

        Returns
        -------
        complex ndarray, shape (12 nside**2,)
            A map in RING order, in 1/Mpc**2 (and per radian for a flexion). Its real part is the E mode, and
            its imaginary part is the B mode. For a blinded survey the real part is NaN.
        """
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
