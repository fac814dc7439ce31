"""A check on the sign convention of a catalogue's ellipticities, which needs no cosmology."""

import numpy as np

from cobaya_flaglet.estimator.single_pass import Estimator
from cobaya_flaglet.sky.harmonics import power
from cobaya_flaglet.support.arrays import Complex, Real
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup

_BANDS = 8
_SIGNIFICANT = 3.0


def probe_weights(setup: AnalysisSetup) -> Real:
    """The combination of the modes p that comes closest to weighting by distance, as lensing does."""
    histogram, basis = setup.histogram, setup.statistic.basis
    root = np.sqrt(histogram.weight)
    return np.linalg.pinv((basis(histogram.z) * root).T, rcond=1e-3) @ (basis.radius(histogram.z) * root)


def _e_over_b(alm: Complex, first: int, f_sky: float) -> float:
    """By how many standard deviations E modes outweigh B modes, which noise fills equally."""
    e, b = power(alm[0]), power(alm[1])
    edges = np.unique(np.geomspace(first, e.size, _BANDS + 1).round().astype(int))[:-1]
    count = 2 * np.arange(e.size) + 1
    e, b, modes = (np.add.reduceat(count * x, edges) for x in (e, b, f_sky))
    return float(np.sum((e - b) / (e + b).clip(1e-300) * np.sqrt(modes)) / np.sqrt(edges.size))


def sign_warnings(estimator: Estimator, probe: Real, first_ell: int) -> dict[str, str]:
    """A warning if the catalogue would look more like lensing with another convention."""
    statistic, f_sky = estimator.statistic, estimator.mask.f_sky
    if "shear" not in statistic.observables:
        return {}
    start = statistic.observables.index("shear") * probe.size
    shear = probe @ estimator.coefficients.alm[:, start : start + probe.size]
    given = _e_over_b(shear, first_ell, f_sky)
    flipped = _e_over_b(estimator.flipped, first_ell, f_sky)
    if flipped > _SIGNIFICANT and flipped > max(given, 0) + _SIGNIFICANT:
        return {
            "signs": f"Flipping the sign of e2 would turn B modes into E modes: E exceeds B by {given:.1f} "
            f"sigma as read, and by {flipped:.1f} sigma flipped. Add or remove a minus before e2's column in "
            "catalogue.columns."
        }
    if min(given, flipped) < -2 * _SIGNIFICANT:
        return {
            "signs": f"B modes exceed E modes by {-min(given, flipped):.1f} sigma under one sign of e2, as "
            "they do when e1 and e2 have changed places. Check catalogue.columns."
        }
    if "convergence" in statistic.observables:
        start = statistic.observables.index("convergence") * probe.size
        kappa = probe @ estimator.coefficients.alm[0, start : start + probe.size]
        # The sum and the difference of two maps differ in power by their correlation alone.
        agreement = _e_over_b(np.array([shear[0] + kappa, shear[0] - kappa]), first_ell, f_sky)
        if agreement < -_SIGNIFICANT:
            return {
                "signs": f"The shear's E modes oppose the convergence, by {-agreement:.1f} sigma. Flip the "
                "signs of both e1 and e2, or that of kappa, with a minus before their columns in "
                "catalogue.columns."
            }
    return {}
