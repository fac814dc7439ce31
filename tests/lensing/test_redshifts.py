from dataclasses import replace

import numpy as np
import pytest

from cobaya_flaglet.lensing.redshifts import (
    GaussianRedshifts,
    ScatteredRedshifts,
    TabulatedRedshifts,
    calibrated_redshifts,
)

Z = np.linspace(0, 4, 801)
BORDERS = np.append(0, Z[:-1] + Z[1] / 2)
EDGES = np.linspace(0, 2, 2001)
SMAIL = EDGES[1:] ** 2 * np.exp(-((EDGES[1:] / 0.5) ** 1.5))
SMAIL /= SMAIL.sum()
ERRORS = (0.06, 0.01, 0.1, 0.2, -0.1)
GAUSSIAN, SCATTERED = GaussianRedshifts(*ERRORS), ScatteredRedshifts(*ERRORS, edges=EDGES, shares=SMAIL)
TABLE = TabulatedRedshifts(
    np.array([0, 0.5, 2.0]), np.array([0.1, 0.4, 0.8, 1.5]), np.array([[0.7, 0.3, 0], [0.1, 0.4, 0.5]])
)


def calibrated():
    rng = np.random.default_rng(1)
    observed = rng.uniform(0.05, 1.6, 200_000)
    return calibrated_redshifts(
        observed, GAUSSIAN.draw(rng, observed), np.ones(observed.size), per_group=5000
    )


def smail(rng, number):
    return np.interp(rng.random(number), np.append(0, np.cumsum(SMAIL)), EDGES)


def below(z):
    """The share of these redshifts up to the upper border of each node of Z."""
    return np.searchsorted(np.sort(z), Z + Z[1] / 2) / z.size


@pytest.mark.parametrize(("scale", "shift"), [(1.0, 0.0), (1.2, 0.03), (1.2, -0.15)])
@pytest.mark.parametrize("z_obs", [0.07, 1.2])
@pytest.mark.parametrize("model", [GAUSSIAN, SCATTERED, TABLE, calibrated()])
def test_draws_follow_the_tabulated_fractions(model, z_obs, scale, shift):
    drawn = model.draw(np.random.default_rng(0), np.full(200_000, z_obs), scale, np.full(200_000, shift))
    fractions = model.fractions(np.array([z_obs]), Z, scale, shift)[0]
    assert fractions.sum() == pytest.approx(1) and drawn.min() >= 0
    np.testing.assert_allclose(np.cumsum(fractions), below(drawn), atol=4e-3)


@pytest.mark.slow
def test_scatter_about_the_true_redshift_is_that_of_glass():
    """With a bias and outliers, which GLASS lacks, made from its plain Gaussian."""
    glass = pytest.importorskip("glass")
    rng = np.random.default_rng(4)
    true = smail(rng, 2_000_000)
    outlier = rng.random(true.size) < 0.1
    bias, sigma = np.where(outlier, -0.1, 0.01), np.where(outlier, 0.2, 0.06)
    observed = glass.gaussian_phz(true + bias * (1 + true), sigma / (1 + bias), rng=rng)
    probes = np.array([0.02, 0.1, 0.5, 1.0, 2.0])
    np.testing.assert_allclose(
        SCATTERED.share_above(probes), np.mean(observed > probes[:, None], 1), atol=2e-3
    )
    for low, high in ((0, 0.1), (0.5, 0.55), (1.6, 3.0)):
        member = (observed > low) & (observed < high)
        found = SCATTERED.fractions(observed[member][:2000], Z).mean(axis=0)
        np.testing.assert_allclose(np.cumsum(found), below(true[member]), atol=0.015)
    wrong_way = GAUSSIAN.fractions(observed[member][:2000], Z).mean(axis=0)
    assert np.abs(np.cumsum(wrong_way) - below(true[member])).max() > 0.2


def test_a_galaxy_far_from_all_of_the_true_distribution_stays_where_it_was_seen():
    model, z_obs = replace(SCATTERED, sigma=0.01, bias=0, outlier_fraction=0), np.array([3.0])
    assert model.fractions(z_obs, Z) @ Z == pytest.approx(3, abs=0.01) and model.reach(z_obs) >= 3


@pytest.mark.parametrize(
    "model",
    [
        GaussianRedshifts(),
        GaussianRedshifts(0.005, 0.1),
        ScatteredRedshifts(0.005, edges=EDGES, shares=SMAIL),
        calibrated_redshifts(Z[1:], Z[1:], np.ones(800)),
    ],
)
@pytest.mark.parametrize("shift", [0, -0.1])
def test_narrow_errors_do_not_pile_up_at_zero(model, shift):
    """One galaxy for each node. Mirrored, there are two."""
    total = model.fractions(Z[:200] + Z[1] / 2, Z, 1.0, shift).sum(axis=0)
    assert total.sum() == pytest.approx(200) and total.max() < 3.5


def test_a_table_is_widened_then_shifted_then_cut_and_renormalised():
    mean = 0.7 * 0.25 + 0.3 * 0.6
    edges = mean + 1.5 * (TABLE.edges - mean) - 0.05
    cumulative = np.interp(np.append(BORDERS, 4), edges, [0, 0.7, 1, 1])
    assert cumulative[0] > 0.1
    expected = np.diff(cumulative) / (1 - cumulative[0])
    np.testing.assert_allclose(TABLE.fractions(np.array([0.3]), Z, 1.5, -0.05)[0], expected, atol=1e-14)


def test_a_calibration_sample_recovers_the_model_that_made_it():
    z_obs = np.array([0.4, 0.9, 1.4])
    found, expected = (np.cumsum(model.fractions(z_obs, Z), axis=1) for model in (calibrated(), GAUSSIAN))
    np.testing.assert_allclose(found, expected, atol=0.025)


def test_nearby_outliers_stay_nearby_however_wide_their_group():
    rng = np.random.default_rng(5)
    observed = rng.exponential(0.5, 5000) + 0.3
    true = np.where(rng.random(5000) < 0.1, rng.uniform(0.02, 0.1, 5000), observed)
    far = observed > np.quantile(observed, 0.96)
    found = calibrated_redshifts(observed, true, np.ones(5000)).fractions(observed[far], Z).mean(axis=0)
    assert found[Z < 0.2].sum() == pytest.approx(np.mean(true[far] < 0.2), abs=1e-3) and found[0] == 0


def test_calibrators_without_weight_count_for_nothing():
    z = np.linspace(0.1, 2, 1000)
    model = calibrated_redshifts(z, z + np.where(z < 1.2, 0.1, 0.5), 1.0 * (z < 1.2))
    np.testing.assert_allclose(model.fractions(np.array([0.5, 1.9]), Z) @ Z, [0.6, 2.0], atol=1e-6)
