"""The part of an analysis that follows from the sample's redshifts alone, before any transform."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from cobaya_flaglet.conventions.slices import slice_index
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.redshifts import Z_STEP
from cobaya_flaglet.lensing.sources import Sources
from cobaya_flaglet.statistic.angular import flaglet_windows
from cobaya_flaglet.statistic.feature_spectra import FeatureSpectra
from cobaya_flaglet.statistic.independent import independent_subset
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.multipoles import interpolation_matrix
from cobaya_flaglet.statistic.options import MAX_ELEMENTS
from cobaya_flaglet.statistic.radial import Features, RadialBasis, flaglet_features
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.memory import require_memory
from cobaya_flaglet.survey.redshift_histogram import FINE_STEP, RedshiftHistogram
from cobaya_flaglet.survey.survey_file import Survey
from cobaya_flaglet.transform.laguerre import tau_for_radius

logger = logging.getLogger(__name__)

WINDOW_THRESHOLD = 0.02


@dataclass(frozen=True, eq=False)
class AnalysisSetup:
    """The sample's redshift distributions, the fiducial model, and the statistic to measure.

    `statistic` holds the windows that are independent on the whole sky. A mask may leave fewer.
    """

    histogram: RedshiftHistogram
    sources: Sources
    cosmology: TabulatedCosmology
    statistic: Statistic
    fiducial: Mapping[str, Any]

    @classmethod
    def of(cls, survey: Survey, histogram: RedshiftHistogram, measured: bool = True) -> "AnalysisSetup":
        """Set up the analysis of a sample. If it is not `measured`, no memory is allowed for BB and EB."""
        histogram = histogram.binned(FINE_STEP, survey.edges)
        survey.redshifts.check(histogram.z, histogram.weight)
        bin_edges = _bin_edges(survey, histogram)
        histogram = histogram.binned(Z_STEP, np.union1d(survey.edges, bin_edges))
        sources = sources_of(survey, histogram)
        cosmology = survey.cosmology("fiducial", sources.z_max)
        basis, features = _radial(survey, histogram, cosmology, sources.z_max, bin_edges)
        asked = flaglet_windows(survey.options)
        overlap = asked.weights / (2 * np.arange(asked.weights.shape[1]) + 1) @ asked.weights.T
        windows = asked[independent_subset(overlap, WINDOW_THRESHOLD, pivot=False)]
        kept = features.independent(histogram.gram(basis(histogram.z)))
        logger.info(
            "Measuring %d radial features at %d angular windows%s.",
            kept.j.size,
            len(windows),
            "; any others would repeat their information"
            * (kept.j.size + len(windows) < features.j.size + len(asked)),
        )
        statistic = Statistic(survey.observables, basis, kept, windows)
        if (size := statistic.size()) > MAX_ELEMENTS:
            raise survey.settings.error(
                "flaglets",
                f"asks for {size} elements, beyond the limit of {MAX_ELEMENTS}: their covariance would need "
                f"{8 * size**2 / 1e9:.1f} GB. Lower P, raise lam, or ask for fewer separations.",
            )
        needed = 16 * sum(statistic.size(mode) ** 2 for mode in statistic.modes if mode == "EE" or measured)
        require_memory(
            f"The covariances of {size} elements", needed, "Lower flaglets.P, or raise flaglets.lam."
        )
        return cls(histogram, sources, cosmology, statistic, survey.fiducial)

    @cached_property
    def shear_spectra(self) -> Real:
        """The fiducial spectra C[l, f, g] of the shear's radial features f and g, without a mask.

        They are given at every multipole l, to beyond 1.5 ell_max, because a mask mixes power into a window
        from higher multipoles.
        """
        statistic, size = self.statistic, self.statistic.features.j.size
        spectra = FeatureSpectra(statistic, self.sources, 3 * statistic.ell_max // 2 + 64)
        first = statistic.observables.index("shear") * size
        at_nodes = spectra.spectra(self.cosmology, self.fiducial)[:, first:, first:][:, :size, :size]
        return np.tensordot(interpolation_matrix(spectra.ells, 2, 2), at_nodes, 1)

    def noise(self, sigma: dict[str, float]) -> Real:
        """Return the noise spectrum, for the intrinsic scatter `sigma` of each observable.

        It is a matrix whose rows and columns run over the radial modes of each observable in turn.
        """
        gram = self.histogram.gram(self.statistic.basis(self.histogram.z))
        return block_diag(*(sigma[name] ** 2 * gram for name in self.statistic.observables))


def sources_of(survey: Survey, histogram: RedshiftHistogram) -> Sources:
    """Describe the sample as lensing sources. For the shear, each galaxy is weighted by its response."""
    weights = [histogram.response if name == "shear" else histogram.weight for name in survey.observables]
    redshifts = survey.redshifts
    shares = np.array([weight / weight.sum() for weight in weights])
    model = redshifts.model_for(survey.settings, histogram)
    return Sources(histogram.z, shares, slice_index(redshifts.edges, histogram.z), redshifts.slices, model)


def _bin_edges(survey: Survey, histogram: RedshiftHistogram) -> Real:
    bins, redshifts = survey.options.bins, survey.redshifts
    if bins is None:
        return np.empty(0)
    if redshifts.slice_redshifts is None:
        return histogram.quantile_edges(bins) if isinstance(bins, int) else np.array(bins)
    if bins == redshifts.slices:
        return redshifts.edges
    if isinstance(bins, int) or not np.isin(bins, redshifts.edges).all():
        raise survey.settings.error(
            "flaglets.bins",
            f"would split the slices of redshifts.table. Set it to {redshifts.slices}, or list slice edges.",
        )
    return np.array(bins)


def _radial(
    survey: Survey, histogram: RedshiftHistogram, cosmology: TabulatedCosmology, z_max: float, bin_edges: Real
) -> tuple[RadialBasis, Features]:
    options, by_slice = survey.options, survey.redshifts.slice_redshifts
    if by_slice is None:
        z = np.linspace(0, max(z_max, histogram.z_farthest), 2001)
        r = cosmology.comoving_distance(z.clip(max=z_max))
    else:
        z, r = survey.redshifts.edges, cosmology.comoving_distance(by_slice.clip(max=z_max))
    radius = RadialBasis(1, 1.0, z, r).radius
    if bin_edges.size:
        member = slice_index(bin_edges, histogram.z) == np.arange(bin_edges.size - 1)[:, None]
        share = member @ histogram.weight / histogram.weight.sum()
        if not share.all():
            raise survey.settings.error(
                "flaglets.bins", f"has no galaxy in bin {share.argmin() + 1}. Merge it."
            )
        mean_radius = member @ (histogram.weight * radius(histogram.z)) / (member @ histogram.weight)
        basis = RadialBasis(share.size, 0.0, z, r, bin_edges, 1 / share)
        return basis, Features(np.eye(share.size), np.arange(1, share.size + 1), mean_radius)
    farthest = radius(np.append(histogram.z, histogram.z_farthest)).max()
    if farthest <= 0:
        raise survey.settings.error(
            "", "describes galaxies that are all at redshift 0. Check their redshifts."
        )
    natural = tau_for_radius(farthest, options.P)
    tau = options.tau or natural
    if not natural / 5 < tau < 20 * natural:
        raise survey.settings.error(
            "flaglets.tau",
            f"is {tau:g} Mpc, which does not suit the sample. Remove it, or set it near {natural:.0f}.",
        )
    logger.info("Radial basis: tau = %.0f Mpc; the farthest galaxy is at %.0f Mpc.", tau, farthest)
    return RadialBasis(options.P, tau, z, r), flaglet_features(options.P, tau, options.nu, options.J0)
