import numpy as np
import pytest

from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.redshifts import GaussianRedshifts, TabulatedRedshifts, calibrated_redshifts
from cobaya_flaglet.lensing.sources import SourceDistributions, Sources
from cobaya_flaglet.support.slices import slice_index

Z = np.linspace(0, 4, 801)
GAUSSIAN = GaussianRedshifts(0.06, 0.01, 0.1, 0.2, -0.1)
TABLE = TabulatedRedshifts(
    np.array([0, 0.5, 2.0]), np.array([0.1, 0.4, 0.8, 1.5]), np.array([[0.7, 0.3, 0], [0.1, 0.4, 0.5]])
)


def calibrated():
    rng = np.random.default_rng(1)
    observed = rng.uniform(0.05, 1.6, 200_000)
    return calibrated_redshifts(
        observed, GAUSSIAN.draw(rng, observed), np.ones(observed.size), per_group=5000
    )


def test_slices_hold_their_upper_edge_whatever_the_rounding():
    z = np.array([0.05, 0.1, 0.3, np.float32(0.3), 0.301, 0.5, 0.6])
    assert slice_index(np.array([0.1, 0.3, 0.5]), z).tolist() == [-1, 0, 0, 0, 1, 1, 2]


@pytest.mark.parametrize("scale", [1.0, 1.2])
@pytest.mark.parametrize("z_obs", [0.07, 1.2])
@pytest.mark.parametrize("model", [GAUSSIAN, TABLE, calibrated()])
def test_draws_follow_the_tabulated_fractions(model, z_obs, scale):
    drawn = model.draw(np.random.default_rng(0), np.full(200_000, z_obs), scale)
    fractions = model.fractions(np.array([z_obs]), Z, scale)[0]
    assert fractions.sum() == pytest.approx(1)
    below = np.searchsorted(np.sort(drawn), Z + Z[1] / 2) / drawn.size
    np.testing.assert_allclose(np.cumsum(fractions), below, atol=4e-3)


def test_a_calibration_sample_recovers_the_model_that_made_it():
    z_obs = np.array([0.4, 0.9, 1.4])
    found, expected = (np.cumsum(model.fractions(z_obs, Z), axis=1) for model in (calibrated(), GAUSSIAN))
    np.testing.assert_allclose(found, expected, atol=0.025)


def test_fast_nuisance_path_matches_the_literal_sum():
    rng = np.random.default_rng(2)
    z_obs, radial = np.linspace(0.6, 1.4, 30), rng.normal(size=(4, 30))
    sources = Sources(z_obs, rng.random((2, 30)), (z_obs > 1).astype(int), 2, GaussianRedshifts(0.05))
    params = {"m_1": 0.1, "m_2": -0.2, "dz_1": 0.0312, "dz_2": -0.0777, "photoz_scale": 1.111}
    distributions, nuisance = SourceDistributions(sources, radial, [True, False]), Nuisance.pick(params, 2)
    width, centre = 0.05 * 1.111 * (1 + z_obs), z_obs + nuisance.dz[sources.slice_of]
    each = np.exp(-0.5 * ((distributions.z[:, None] - centre) / width) ** 2) / (width * np.sqrt(2 * np.pi))
    weights = [radial * sources.weight[0] * (1 + nuisance.m[sources.slice_of]), radial * sources.weight[1]]
    # The samples are those of the closest piecewise-linear function, n - h^2 n'' / 12.
    each *= (
        1 - (distributions.z[1] / width) ** 2 * (((distributions.z[:, None] - centre) / width) ** 2 - 1) / 12
    )
    expected = np.concatenate(weights) @ each.T
    np.testing.assert_allclose(distributions(nuisance), expected, atol=2e-5 * np.abs(expected).max())


@pytest.mark.parametrize("params", [{"dz_1": 0.4}, {"photoz_scale": -1}, {"A_IA": np.nan}])
def test_parameters_out_of_range_are_refused(params):
    with pytest.raises(ValueError, match="must"):
        Nuisance.pick(params, 1)
