"""The shear's cross-covariances with templates: null tests by scale and radius, and a fit of the leakage."""

from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.linalg import qr
from scipy.stats import chi2 as chi2_distribution

from cobaya_flaglet.covariance.template_cross import ShapeNoise, template_covariance
from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.estimator.radial_table import fit
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.fit.null_tests import NullTest
from cobaya_flaglet.sky.harmonics import cross_spectra
from cobaya_flaglet.statistic.all_features import AllFeatures
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey

_DEPENDENT = 1e-3  # an eigenvalue of the correlation matrix that its approximations cannot vouch for
_UNKNOWN = 1e-9  # the same for the fitted leakage
_ROUNDING = 1e-10  # more than a constant keeps of itself when its mean goes


def _whitener(covariance: Real) -> Real:
    """Return a matrix that whitens the independent combinations. A small field may have fewer than all."""
    scale = 1 / np.sqrt(np.diag(covariance).clip(1e-300))
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    return (vectors[:, values > _DEPENDENT] / np.sqrt(values[values > _DEPENDENT])).T * scale


def _null_test(values: Real, covariance: Real) -> dict[str, Any]:
    whitened = _whitener(covariance) @ values
    chi2, dof = float(whitened @ whitened), max(whitened.size, 1)
    return asdict(NullTest(chi2, dof, float(chi2_distribution.sf(chi2, dof))))


def _cross_covariances(transform: GalaxyTransform, rows: slice, weights: Real) -> tuple[Real, Real]:
    """Return the templates' cross-covariances with the shear, and with the templates' own maps.

    The first array is [scale, template, E or B, radial mode]. The second is [scale, template, E or B, other
    template, knot], where the other template is weighted by the hat function of that knot in redshift.
    """
    by_knot, bands = transform.template_alm, []
    count, size = len(by_knot), transform.statistic.basis.P
    for part in range(2):
        own = by_knot[:, :, part]
        alm = [own.sum(axis=1), transform.coefficients.alm[part, rows], np.concatenate(own)]
        spectra = cross_spectra(np.concatenate(alm, dtype=np.complex64))[:, :count, count:]
        bands.append(np.tensordot(weights, spectra, 1))
    crossed = np.stack(bands, axis=2)
    return crossed[..., :size], crossed[..., size:].reshape(*crossed.shape[:3], count, -1)


class TemplateTests:
    """The tests of the shear against all the templates, and the fit of their leakage.

    The cross-covariances are held as [scale, template, EE or BB, combination], and should be zero. Each
    combination is a sum of the shear's radial features, and they are orthonormal over the sample.
    `alphas[template, knot]` is the fitted leakage at each knot in redshift. theory/systematics.md has the
    equations.
    """

    def __init__(
        self, plan: Survey, setup: AnalysisSetup, transform: GalaxyTransform, sample: SampleSummary
    ) -> None:
        statistic, histogram, knots = setup.statistic, setup.histogram, transform.knots
        templates = transform.template_alm.sum(axis=1)
        for (name, means), alm in zip(sample.template_means.items(), templates, strict=False):
            if np.abs(alm).max() <= _ROUNDING * np.abs(means).max():
                raise plan.settings.error("catalogue.templates", f"has {name}, which never varies. Check it.")
        self._z = np.interp(knots.z, histogram.z, plan.redshifts.nominal(histogram.z))
        shares, radial_modes = histogram.weight / histogram.weight.sum(), statistic.basis(histogram.z)
        root = qr((statistic.features.matrix @ radial_modes * np.sqrt(shares)).T, mode="economic")[1].T
        combinations = np.linalg.inv(root)
        radial = combinations @ statistic.features.matrix
        every = AllFeatures(statistic, setup.sources, plan.settings.values)
        shown = every.among_galaxies()
        self._j, self._r, self._to_shown = shown.j, shown.r, every.in_stored(shown.matrix).T @ root

        self._kernels = angular_kernels(plan.options)
        filters = np.array([kernel**2 / (8 * np.pi**2) for kernel in self._kernels.values()])
        weights = filters * (2 * np.arange(statistic.ell_max + 1) + 1)
        self._ells = weights @ np.arange(weights.shape[1]) / weights.sum(axis=1)
        shear = statistic.observables.index("shear")
        rows = slice(shear * len(radial_modes), (shear + 1) * len(radial_modes))
        with_shear, overlaps = _cross_covariances(transform, rows, weights)
        self._values = with_shear @ radial.T

        # The template's overlap with itself is smooth in redshift, so its own hats interpolate it.
        hats = knots.table.evaluate(knots.hats, histogram.z)
        products = ((radial @ radial_modes)[:, None] * hats).reshape(-1, shares.size)
        mixing = fit(products, hats, shares).reshape(len(radial), len(hats), len(hats))
        self._slopes = np.einsum("wtpus,fks->wtpfuk", overlaps, mixing).reshape(self._values.size, -1)

        where, v, heavy = transform.heavy_galaxies(shear)
        self_pairs = radial @ transform.coefficients.self_pairs[rows, rows] @ radial.T
        noise = ShapeNoise.of(transform.coefficients.noise_alm[shear], self_pairs, where, v, radial @ heavy)
        short = [np.trim_zeros(window, "b") for window in filters]
        signal = combinations @ setup.shear_spectra @ combinations.T
        self._covariance = template_covariance(templates, short, transform.mask, noise, signal)
        self._fit(plan, len(templates))

    def _fit(self, plan: Survey, count: int) -> None:
        """Fit the leakage of all the templates together, by generalised least squares."""
        whiten = _whitener(self._covariance)
        seen = whiten @ self._slopes
        scale = 1 / np.linalg.norm(seen, axis=0).clip(1e-300)
        precision = (seen * scale).T @ (seen * scale)
        if np.linalg.eigvalsh(precision)[0] < _UNKNOWN:
            raise plan.settings.error(
                "catalogue.templates",
                "has a template that is constant at some redshift, or is a combination of the others, so its "
                "leakage cannot be told. Remove it, or check its columns.",
            )
        self._alpha_covariance = np.linalg.inv(precision) * np.outer(scale, scale)
        self._estimator = self._alpha_covariance @ seen.T @ whiten
        self.alphas = (self._estimator @ self._values.ravel()).reshape(count, -1)

    def _tests(self, values: Real, covariance: Real, template: int) -> dict[str, Any]:
        """Test one template as a whole, at each scale and at each plotted feature. Add values and errors."""
        shape = self._values.shape
        index = np.arange(values.size).reshape(shape)[:, template]
        values, covariance = values[index.ravel()], covariance[np.ix_(index.ravel(), index.ravel())]
        of_scale = np.arange(values.size).reshape(shape[0], -1)
        to_shown = np.kron(np.eye(2 * shape[0]), self._to_shown)
        shown, shown_covariance = to_shown @ values, to_shown @ covariance @ to_shown.T
        of_feature = np.arange(shown.size).reshape(-1, len(self._j)).T
        return {
            "whole": _null_test(values, covariance),
            "by_scale": [_null_test(values[x], covariance[np.ix_(x, x)]) for x in of_scale],
            "by_feature": [_null_test(shown[x], shown_covariance[np.ix_(x, x)]) for x in of_feature],
            "values": shown.reshape(shape[0], 2, -1).tolist(),
            "errors": np.sqrt(np.diag(shown_covariance).clip(0)).reshape(shape[0], 2, -1).tolist(),
        }

    def record(self, names: list[str], removed: list[str]) -> dict[str, Any]:
        """Describe the tests for the data file. If a template is `removed`, all are tested again after."""
        values, knots = self._values.ravel(), self._z.size
        gone = np.repeat(np.isin(names, removed), knots)
        left = np.eye(values.size) - self._slopes[:, gone] @ self._estimator[gone]
        record = {}
        for index, name in enumerate(names):
            own = slice(index * knots, (index + 1) * knots)
            record[name] = {
                "i": list(self._kernels),
                "ell": self._ells.tolist(),
                "j": self._j.tolist(),
                "r": self._r.tolist(),
                "z": self._z.tolist(),
                "leakage": self.alphas[index].tolist(),
                "leakage_covariance": self._alpha_covariance[own, own].tolist(),
                "removed": name in removed,
                "before": self._tests(values, self._covariance, index),
            }
            if removed:
                record[name]["after"] = self._tests(left @ values, left @ self._covariance @ left.T, index)
        return record
