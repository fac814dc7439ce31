import numpy as np
import pytest

from cobaya_flaglet.conventions.slices import slice_index
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.redshifts import GaussianRedshifts, ScatteredRedshifts, TabulatedRedshifts
from cobaya_flaglet.lensing.sources import SourceDistributions, Sources

EDGES = np.linspace(0, 1.5, 301)
BUMP = np.exp(-0.5 * ((EDGES[1:] - 0.2) / 0.15) ** 2) * EDGES[1:]
MODELS = [
    GaussianRedshifts(0.05, 0.01),
    ScatteredRedshifts(0.05, edges=EDGES, shares=BUMP / BUMP.sum()),
    TabulatedRedshifts(np.array([0, 2.0]), EDGES, BUMP[None] / BUMP.sum()),
]


def near_zero(model, radial):
    """Two slices of galaxies, many of which lie within a shift of z = 0."""
    z_obs = np.arange(0.0025, 0.4, 0.005)
    sources = Sources(z_obs, z_obs[None] / z_obs.sum(), (z_obs > 0.2).astype(int), 2, model)
    return SourceDistributions(sources, radial(z_obs), [True])


def test_slices_hold_their_upper_edge_whatever_the_rounding():
    z = np.array([0.05, 0.1, 0.3, np.float32(0.3), 0.301, 0.5, 0.6])
    assert slice_index(np.array([0.1, 0.3, 0.5]), z).tolist() == [-1, 0, 0, 0, 1, 1, 2]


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


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("radial", [lambda z: np.cos(np.outer([0, 9, 20], z)), lambda z: np.eye(z.size)])
def test_at_the_edge_every_row_keeps_its_galaxies_and_matches_the_sum_over_cells(model, radial):
    rows, rng = near_zero(model, radial), np.random.default_rng(3)
    for _ in range(3):
        params = dict(zip(["dz_1", "dz_2", "m_1"], rng.uniform(-0.06, 0.06, 3), strict=True))
        nuisance = Nuisance.pick(params | {"photoz_scale": rng.uniform(0.7, 1.5)}, 2)
        nz, weights = rows(nuisance), rows.weights(nuisance)
        np.testing.assert_allclose(np.trapezoid(nz, rows.z), weights.sum(axis=1), atol=1e-12)
        literal = weights @ rows.densities(nuisance)
        np.testing.assert_allclose(nz, literal, atol=0.02 * np.abs(literal).max())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("name", "centre", "step"), [("dz_1", 0, 0.001), ("photoz_scale", 1, 0.005)])
def test_the_rows_have_no_jump_and_no_kink_in_any_parameter(model, name, centre, step):
    rows = near_zero(model, lambda z: np.ones((1, z.size)))
    nz = np.array([rows(Nuisance.pick({name: centre + step * i}, 2))[0] for i in range(-30, 31)])
    nearby_alignments = nz**2 @ np.exp(-rows.z / 0.1)
    assert np.abs(np.diff(nearby_alignments, 2)).max() < 0.05 * np.abs(np.diff(nearby_alignments)).max()


@pytest.mark.parametrize("params", [{"dz_1": 0.4}, {"photoz_scale": -1}, {"A_IA": np.nan}])
def test_parameters_out_of_range_are_refused(params):
    with pytest.raises(ValueError, match="must"):
        Nuisance.pick(params, 1)
