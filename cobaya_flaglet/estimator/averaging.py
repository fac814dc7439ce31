"""The two ways to average products of flaglet coefficients over the sky have this much in common."""

from typing import Protocol

from cobaya_flaglet.covariance.fiducial_spectra import FiducialSpectra
from cobaya_flaglet.estimator.coefficients import Coefficients
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real


class Averaging(Protocol):
    """`statistic` holds the windows that the sky allows, and `modes` counts the modes that each averages.

    `response` is how each mode depends on the true E-mode spectra, as [observable, observable, window, l].
    """

    statistic: Statistic
    modes: Real
    response: dict[str, Real]

    def data_vectors(self, coefficients: Coefficients) -> dict[str, Real]:
        """The measured values of each mode."""

    def covariances(
        self, signal: FiducialSpectra, noise: Real, modes: tuple[str, ...], spread: dict[str, Real]
    ) -> dict[str, Real]:
        """Their Gaussian covariances, given the self-pair spectrum noise[f, g].

        `spread` maps EE and BB to the power [window, f, g] that the mask's dependence on redshift adds, if
        known.
        """
