"""The prediction for a clustered catalogue, against a literal sum over its pairs of galaxies."""

from dataclasses import replace

import numpy as np
import pyssht
import pytest
from samples import small_survey
from scipy.special import eval_jacobi

from cobaya_flaglet.conventions.slices import slice_index
from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.lensing import ShearSpectra
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.sources import SourceDistributions
from cobaya_flaglet.pipeline.uneven_survey import UnevenSurvey
from cobaya_flaglet.sky.coupling import NOISE, MaskCoupling
from cobaya_flaglet.sky.mask import fold
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey

TOP, LAST, SIZE = 24, 32, 400
SLICES = np.array([0.1, 0.7, 1.5])
POINT = {"A_IA": 1.0, "m_1": 0.1, "dz_2": 0.05}


def sample(clumps, spread):
    """Galaxies in clumps that are `spread` wide, in radians and in redshift, and are deeper to the east."""
    rng = np.random.default_rng(0)
    centres = rng.uniform([1.0, 0.0, 0.2], [1.7, 0.8, 1.1], (clumps, 3))
    theta, phi, z = (centres[np.arange(SIZE) % clumps] + rng.normal(0, spread, (SIZE, 3))).T
    z = np.round((z + 8 * spread * phi) / 0.04) * 0.04 + 0.001
    fields = {"shear": rng.normal(0, 0.1, 2 * SIZE).view(complex), "convergence": rng.normal(0, 0.1, SIZE)}
    return Galaxies(
        theta, phi % (2 * np.pi), z, rng.uniform(0.5, 1.5, SIZE), fields | {"flexion_g": fields["shear"]}
    )


class Case:
    """A sample's prediction, and the literal sum, between the first and the last of its observables."""

    def __init__(self, galaxies, radial, observables=("shear",), subtract_mean=False):
        options = {"ell_min": 4, "ell_max": TOP, **radial}
        plan = Survey(
            small_survey(
                flaglets=options, redshifts={"slices": SLICES.tolist()}, observables=list(observables)
            )
        )
        summary = SampleSummary(plan.edges, SLICES if subtract_mean else None).run([galaxies])
        self.galaxies, self.setup = galaxies, AnalysisSetup.of(plan, summary.histogram)
        self.statistic = statistic = self.setup.statistic
        estimator = GalaxyTransform(statistic, summary, 64).run([galaxies])
        uneven = UnevenSurvey(statistic, self.setup.histogram, estimator.mask, estimator.depth, LAST)
        self.theory_vector = uneven.theory_vector(self.setup.sources)
        self.common = dict(
            zip(
                ("EE", "BB"),
                fold(statistic.windows.weights, estimator.mask.spectrum, statistic.spins, TOP + 64),
                strict=True,
            )
        )
        self.radial = (
            statistic.features.matrix
            @ statistic.basis(galaxies.z)
            * galaxies.weight
            * 4
            * np.pi
            / galaxies.weight.sum()
        )

    def predicted(self, mode, common_mask=False):
        feature_spectra, size = self.theory_vector.feature_spectra, len(self.radial)
        spectra = feature_spectra.all_spectra(self.setup.cosmology, POINT)
        if common_mask:
            response = feature_spectra.on_nodes(self.common[mode] * (np.arange(TOP + 65) <= LAST))
            return feature_spectra.bands(response, feature_spectra.of_features(spectra))[:, :size, -size:]
        return self.theory_vector.bands(spectra, mode)[:, :size, -size:]

    def literal(self, subtract_mean=False):
        """EE and BB [window, f, g], with each pair's own redshifts, and pyssht's Wigner functions."""
        galaxies, sources, spins = (
            self.galaxies,
            self.setup.sources,
            [self.statistic.spins[n] for n in (0, -1)],
        )
        count, cell = sources.z_obs.size, np.abs(sources.z_obs - galaxies.z[:, None]).argmin(axis=1)
        rows = SourceDistributions(
            replace(sources, weight=np.ones((2, count))), np.eye(count), [s == 2 for s in spins]
        )
        ell, m = np.arange(LAST + 1), np.arange(-LAST, LAST + 1)
        spectra = ShearSpectra(ell, rows.z, rows(Nuisance.pick(POINT, 2)), spins=np.repeat(spins, count))
        cl = spectra(self.setup.cosmology, A_IA=POINT["A_IA"])[:, :count, count:]
        d = np.array([pyssht.generate_dl(theta, LAST + 1) for theta in galaxies.theta]).swapaxes(0, 1)
        phase = np.sqrt((2 * ell[:, None, None] + 1) / (4 * np.pi)) * np.exp(1j * m * galaxies.phi[:, None])
        first, second = (d[..., LAST - spin] * phase for spin in spins)
        index = slice_index(SLICES, galaxies.z)
        same = (index[:, None] == index) * galaxies.weight
        less_mean = np.eye(SIZE) - subtract_mean * same / same.sum(axis=1, keepdims=True)
        per_mode, sums = self.statistic.windows.weights / (2 * ell[: TOP + 1] + 1), []
        for other in (second.conj(), (-1.0) ** m * second[..., ::-1]):
            pairs = first @ other.mT
            xi = sum(cl[n][np.ix_(cell, cell)] * pairs[n] for n in ell[2:])
            xi = (less_mean @ xi @ less_mean.T if subtract_mean else xi) - np.diag(np.diag(xi))
            sums.append(
                self.radial @ (np.tensordot(per_mode, pairs[: TOP + 1].conj(), 1) * xi).real @ self.radial.T
            )
        return {"EE": (sums[0] + sums[1]) / 2, "BB": (sums[0] - sums[1]) / 2}

    def size(self, bands):
        """Of each window, with features scaled to equal and independent noise."""
        root = np.linalg.inv(np.linalg.cholesky(self.radial @ self.radial.T))
        return np.linalg.norm(root @ bands @ root.T, axis=(1, 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("radial", "observables"),
    [
        ({"P": 6}, ["shear"]),
        ({"bins": [0.1, 0.5, 0.7, 0.9, 1.1, 1.5]}, ["shear"]),
        ({"P": 3}, ["shear", "flexion_g"]),
        ({"P": 3}, ["convergence", "shear"]),
    ],
)
def test_clustered_and_uneven_galaxies(radial, observables):
    case = Case(sample(clumps=50, spread=0.03), radial, observables)
    exact = case.literal()
    for mode in ("EE", "BB") if "convergence" not in observables else ("EE",):
        left, missed = (case.size(case.predicted(mode, common) - exact[mode]) for common in (False, True))
        assert np.any(missed > 0.05 * case.size(exact["EE"]))
        assert np.all(left < 0.1 * missed)


@pytest.mark.slow
@pytest.mark.parametrize("observables", [["shear"], ["convergence", "shear"]])
def test_the_mean_of_a_small_field(observables):
    """Every place has a galaxy at each of five redshifts, so the slices share one mask, as is assumed."""
    galaxies = replace(
        sample(SIZE // 5, 0.0),
        z=np.repeat([0.3, 0.5, 0.8, 1.0, 1.2], SIZE // 5) + 0.001,
        weight=np.ones(SIZE),
    )
    case = Case(galaxies, {"P": 3}, observables, subtract_mean=True)
    exact, with_mean = case.literal(subtract_mean=True), case.literal()
    for mode in ("EE", "BB") if "convergence" not in observables else ("EE",):
        left, taken = (case.size(bands - exact[mode]) for bands in (case.predicted(mode), with_mean[mode]))
        assert taken[0] > 0.1 * case.size(exact["EE"])[0]
        assert np.linalg.norm(left) < 0.05 * np.linalg.norm(taken)


@pytest.mark.slow
def test_the_noise_has_a_pattern_for_each_mode():
    """Against the literal variance of shapes turned at random, which is a sum over distinct pairs."""
    galaxies = sample(clumps=50, spread=0.03)
    plan = Survey(small_survey(flaglets={"ell_min": 8, "ell_max": 64, "P": 4}))
    summary = SampleSummary(plan.edges).run([galaxies])
    setup = AnalysisSetup.of(plan, summary.histogram)
    statistic, estimator = setup.statistic, GalaxyTransform(setup.statistic, summary, 64).run([galaxies])
    radial, noise = statistic.features.matrix @ statistic.basis(galaxies.z), estimator.coefficients.self_pairs
    coupling, weights = MaskCoupling(estimator.mask, 64), statistic.windows.weights[statistic.windows.i == 4]
    xi = coupling.of_patterns(weights, 2, NOISE)[..., 0, 0]
    xi[0, 0] = coupling(weights, 2)[NOISE, 0, 0]
    root = np.linalg.inv(np.linalg.cholesky(statistic.in_features(noise)))
    patterns = root @ statistic.in_features(estimator.mask.patterns.matrices) @ root.T
    found = np.einsum("tu,tac,ubd->acbd", xi, patterns, patterns)

    cosine = np.outer(np.cos(galaxies.theta), np.cos(galaxies.theta))
    cosine += np.outer(np.sin(galaxies.theta), np.sin(galaxies.theta)) * np.cos(
        galaxies.phi[:, None] - galaxies.phi
    )
    same, opposite = (
        ((1 + x) / 2) ** 2
        * sum(sign**ell * w * eval_jacobi(ell - 2, 0, 4, x) for ell, w in enumerate(weights[0]) if w)
        for sign, x in ((1, cosine), (-1, -cosine))
    )
    pairs = (same**2 + opposite**2) * (1 - np.eye(SIZE)) / (4 * np.pi) ** 2 / 8
    variance = np.abs(galaxies.fields["shear"] * galaxies.weight * 4 * np.pi / galaxies.weight.sum()) ** 2
    products = np.einsum("ag,cg,g->acg", root @ radial, root @ radial, variance)
    exact = np.einsum("acg,gh,bdh->acbd", products, pairs, products, optimize=True)
    common = xi[0, 0] * np.multiply.outer(patterns[0], patterns[0])
    assert np.linalg.norm(common - exact) > 0.2 * np.linalg.norm(exact)
    assert np.linalg.norm(found - exact) < 0.03 * np.linalg.norm(exact)
