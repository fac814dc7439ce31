"""A check on the sign convention of a catalogue's ellipticities, which needs no cosmology."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.sky.harmonics import power
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup

_BANDS = 8
_SIGNIFICANT, _SUGGESTIVE = 3.0, 1.0


def probe_weights(setup: AnalysisSetup) -> Real:
    """The combination of the modes p that comes closest to weighting by distance, as lensing does."""
    histogram, basis = setup.histogram, setup.statistic.basis
    root = np.sqrt(histogram.weight)
    return np.linalg.pinv((basis(histogram.z) * root).T, rcond=1e-3) @ (basis.radius(histogram.z) * root)


def _e_over_b(alm: Complex, noise: float, first: int, f_sky: float) -> float:
    """Return by how many standard deviations the E-mode power exceeds the B-mode power.

    The `noise` spectrum adds equally to both. Bands of multipoles from `first` on count by their share of
    signal, which is judged from E + B because no sign convention changes that sum.
    """
    e, b = power(alm[0]), power(alm[1])
    edges = np.unique(np.geomspace(first, e.size, _BANDS + 1).round().astype(int))[:-1]
    count = 2 * np.arange(e.size) + 1
    e, b, noise_sum, mode_counts = (np.add.reduceat(count * x, edges) for x in (e, b, noise, f_sky))
    total = (e + b).clip(1e-300)
    weights = np.sqrt(mode_counts) * (1 - 2 * noise_sum / total).clip(1e-3)
    return float(weights @ ((e - b) / total * np.sqrt(mode_counts)) / np.linalg.norm(weights))


@dataclass(frozen=True)
class SignEvidence:
    """The evidence on a catalogue's sign convention, in standard deviations.

    `given` is the excess of E over B with the ellipticities as they were read, and `flipped` is the same with
    the sign of e2 changed. `agreement` is the correlation of the shear's E modes with the convergence, or 0
    if there is none.
    """

    given: float = 0.0
    flipped: float = 0.0
    agreement: float = 0.0

    @classmethod
    def of(cls, transform: GalaxyTransform, probe: Real, first_ell: int) -> "SignEvidence":
        names, coefficients = transform.statistic.observables, transform.coefficients
        if "shear" not in names:
            return cls()

        def probed(name: str) -> tuple[Complex, float]:
            rows = slice(names.index(name) * probe.size, (names.index(name) + 1) * probe.size)
            noise = float(probe @ coefficients.self_pairs[rows, rows] @ probe)
            return probe @ coefficients.alm[:, rows], noise

        e_over_b = partial(_e_over_b, first=first_ell, f_sky=transform.mask.f_sky)
        (shear, noise), agreement = probed("shear"), 0.0
        if "convergence" in names:
            # The sum and the difference of two maps differ in power by their correlation alone.
            kappa, more = probed("convergence")
            agreement = e_over_b(np.array([shear[0] + kappa[0], shear[0] - kappa[0]]), noise + more)
        return cls(e_over_b(shear, noise), e_over_b(transform.flipped, noise), agreement)

    def warning(self, b_modes_fail: bool, with_figures: bool = True) -> str | None:
        """Return a warning if the catalogue would look more like lensing in another convention.

        If BB has failed its null test, something is wrong anyway, so far less evidence will do. The figures
        in the message reveal the signal's strength, so a blinded survey must set `with_figures` to false.
        """
        given, flipped, agreement = self.given, self.flipped, self.agreement

        def figures(text: str) -> str:
            return f" ({text})" * with_figures

        if flipped > max(given, 0) + (_SUGGESTIVE if b_modes_fail else _SIGNIFICANT):
            return (
                "Flipping the sign of e2, or of e1, would turn B modes into E modes"
                + figures(f"E exceeds B by {given:.1f} sigma as read, and by {flipped:.1f} sigma flipped")
                + ". Add or remove a minus before one of their columns in catalogue.columns."
            )
        if min(given, flipped) < -(_SIGNIFICANT if b_modes_fail else 2 * _SIGNIFICANT):
            return (
                f"B modes exceed E modes{figures(f'by {-min(given, flipped):.1f} sigma')} under one sign of "
                "e2, as they do when e1 and e2 have changed places. Check catalogue.columns."
            )
        if agreement < -_SIGNIFICANT:
            return (
                f"The shear's E modes oppose the convergence{figures(f'by {-agreement:.1f} sigma')}. Flip "
                "the signs of both e1 and e2, or that of kappa, with a minus before their columns in "
                "catalogue.columns."
            )
        if b_modes_fail and given < flipped + _SIGNIFICANT:
            return (
                "BB fails its null test, and E modes are too weak here to confirm the signs of e1 and e2. "
                "Measure again with a minus before one of them in catalogue.columns, and compare."
            )
        return None
