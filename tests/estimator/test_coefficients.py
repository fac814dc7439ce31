import numpy as np
import pyssht
import pytest
from samples import small_survey

from benchmarks.ducc_route import ducc_values
from cobaya_flaglet.conventions.observables import SPINS
from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.lensing import spin_factor
from cobaya_flaglet.sky.harmonics import alm_multipoles, evaluate_at_points, white_noise
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey

L, EDGES = 13, np.array([0.0, 20.0])


@pytest.fixture(scope="module")
def galaxies():
    rng, size = np.random.default_rng(0), 25
    fields = {
        name: rng.normal(size=size) + (1j * rng.normal(size=size) if spin else 0)
        for name, spin in SPINS.items()
    }
    return Galaxies(*rng.uniform([0.1, 0, 0.1, 0.5], [3, 6.2, 1.5, 2], (size, 4)).T, fields)


@pytest.fixture(scope="module")
def statistic():
    options = {"ell_min": 3, "ell_max": L - 1, "P": 2, "dtheta": [0, 30], "cross_scales": True}
    noise = dict.fromkeys(("sigma_kappa", "sigma_f", "sigma_g"), 1)
    plan = Survey(small_survey(observables=list(SPINS), flaglets=options, galaxies=noise))
    return AnalysisSetup.of(plan, plan.population.histogram()).statistic


def literal_modes(galaxies, statistic):
    """[E or B, row, galaxy, l, m] from pyssht's Wigner functions, galaxy by galaxy."""
    ell, m = np.arange(L)[:, None], np.arange(1 - L, L)
    d = np.array([pyssht.generate_dl(theta, L) for theta in galaxies.theta])
    weight = 4 * np.pi * galaxies.weight / galaxies.weight.sum()
    rows = []
    for name, s in SPINS.items():
        harmonic = (-1) ** s * np.sqrt((2 * ell + 1) / (4 * np.pi)) * d[..., L - 1 - s]
        harmonic = harmonic * np.exp(1j * m * galaxies.phi[:, None, None])
        for radial in statistic.basis(galaxies.z):
            f = (weight * radial * galaxies.fields[name])[:, None, None] * harmonic.conj()
            mirrored = (-1.0) ** m * f[..., ::-1].conj()
            rows.append((-1 if s in (1, 2) else 1) * np.array([(f + mirrored) / 2, (f - mirrored) / 2j]))
    return np.stack(rows, axis=1)


@pytest.mark.parametrize("mode", ["EE", "BB", "EB"])
def test_values_are_a_literal_sum_over_distinct_pairs(galaxies, statistic, mode):
    first, second = (literal_modes(galaxies, statistic)["EB".index(part)] for part in mode)
    pairs = np.einsum("aglm,bhlm,gh->lab", first, second.conj(), 1 - np.eye(len(galaxies)), optimize=True)
    expected = statistic.compress(pairs.real / (2 * np.arange(L) + 1)[:, None, None], mode)
    chunks = [galaxies[:7], galaxies[7:]]
    sample, size = SampleSummary(EDGES).run(chunks), np.abs(expected).max()
    np.testing.assert_allclose(ducc_values(statistic, sample, chunks)[mode], expected, atol=1e-6 * size)
    found = GalaxyTransform(statistic, sample).run(chunks).coefficients.data_vectors(statistic)[mode]
    np.testing.assert_allclose(found, expected, atol=1e-4 * size)  # the grid's stated accuracy


def test_the_mask_spectrum_holds_no_self_pairs(galaxies, statistic):
    mask = (
        GalaxyTransform(statistic, SampleSummary(EDGES).run([galaxies]), mask_ell_max=8).run([galaxies]).mask
    )
    theta, weight = galaxies.theta, 4 * np.pi * galaxies.weight / galaxies.weight.sum()
    cosine = np.outer(np.cos(theta), np.cos(theta))
    cosine += np.outer(np.sin(theta), np.sin(theta)) * np.cos(galaxies.phi[:, None] - galaxies.phi)
    pairs = np.outer(weight, weight) - np.diag(weight**2)
    expected = np.einsum("gh,ghl->l", pairs, np.polynomial.legendre.legvander(cosine, 8)) / (4 * np.pi)
    np.testing.assert_allclose(mask.spectrum, expected, atol=1e-5 * expected[0])


def test_flexions_are_the_gradients_of_convergence_and_shear():
    """On the equator, where eth is a plain derivative: F = (d_theta + i d_phi) kappa, and G that of gamma."""
    ell = alm_multipoles(200)
    potential = white_noise(np.random.default_rng(0), 200)[0] * (ell > 100)
    step, where = 3e-4, np.array([[np.pi / 2, phi] for phi in (1.0, 2.0, 3.0)])

    def field(spin, offset=(0, 0)):
        return evaluate_at_points(potential * spin_factor(ell, spin), spin, where + offset)

    for spin in (0, 2):
        gradient = (
            field(spin, (step, 0))
            - field(spin, (-step, 0))
            + 1j * (field(spin, (0, step)) - field(spin, (0, -step)))
        )
        np.testing.assert_allclose(gradient / (2 * step), field(spin + 1), rtol=5e-3)
