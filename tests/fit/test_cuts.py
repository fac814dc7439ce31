from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigvalsh, subspace_angles

from cobaya_flaglet import InputError, forecast
from cobaya_flaglet.fit.cuts import combinations, projection
from cobaya_flaglet.support.settings import Section

pytestmark = pytest.mark.slow  # for the forecasts that they share

FLAGLETS = {"ell_min": 20, "ell_max": 2000, "P": 8, "lam": 2}
SURVEY = {
    "preset": "lsst_y10",
    "flaglets": FLAGLETS,
    "covariance": "fsky",
    "fiducial": {
        "H0": 67.5,
        "ombh2": 0.0224,
        "omch2": 0.12,
        "ns": 0.965,
        "sigma8": 0.81,
        "mnu": 0,
        "A_IA": 1.0,
    },
}


@pytest.fixture(scope="module")
def data():
    """With baryonic feedback, which the fiducial model lacks."""
    return forecast({**SURVEY, "truth": {"halofit_version": "mead2020_feedback", "HMCode_logT_AGN": 7.8}})


def kept(data, **options):
    return combinations(Section(options), data)


def cut(data, **options):
    return projection(data.model.statistic, kept(data, **options))


def amplitude_fit(data, **options):
    """The error of the signal's amplitude, and its bias in units of that error."""
    matrix, expected = cut(data, **options), data.measurements["EE"].expected
    covariance = matrix @ (matrix @ data.covariance).T
    scale = np.sqrt(np.diag(covariance))
    weights = np.linalg.solve(covariance / np.outer(scale, scale), matrix @ expected / scale) / scale
    error = (weights @ (matrix @ expected)) ** -0.5
    return error, weights @ (matrix @ (data.values - expected)) * error


def bands(data, vector):
    """[window, f, g] from a data vector."""
    statistic = data.model.statistic
    left, right = statistic.pairs()
    result = np.zeros((len(statistic.windows), len(statistic.matrix), len(statistic.matrix)))
    result[:, left, right] = result[:, right, left] = vector.reshape(len(result), -1)
    return result


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({}, lambda e: e["i"] > 0),
        ({"ell_min": 60, "ell_max": 512}, lambda e: (e["i"] >= 7) & (e["i"] <= 8)),
        ({"ell_max": 510}, lambda e: e["i"] <= 7),
        ({"angular_scales": [5, 9]}, lambda e: np.isin(e["i"], [5, 9])),
    ],
)
def test_plain_cuts_pick_elements_by_their_labels(data, options, rule):
    assert rule(data.elements).any()
    np.testing.assert_array_equal(cut(data, **options) @ data.values, data.values[rule(data.elements)])


def on_cells(data, vectors):
    """Combinations of the stored features, as [combination, cell] scaled by the root of the cell's weight."""
    statistic, sources = data.model.statistic, data.model.sources
    return vectors.T @ statistic.features.matrix @ statistic.basis(sources.z_obs) * np.sqrt(sources.weight[0])


@pytest.mark.parametrize(("j", "modes"), [(0, [0, 1]), (1, [2, 3]), (2, [3, 4, 5, 6, 7])])
def test_a_radial_scale_keeps_every_mode_of_its_band(data, j, modes):
    basis, sources = data.model.statistic.basis, data.model.sources
    band = basis(sources.z_obs)[modes] * np.sqrt(sources.weight[0])
    found = on_cells(data, kept(data, radial_scales=j)[0])
    assert len(found) == len(modes) and subspace_angles(found.T, band.T).max() < 1e-5


@pytest.mark.parametrize(("low", "high"), [(0, 3000), (3000, 1e5), (0, 1500), (1200, 5000)])
def test_nothing_kept_draws_much_on_galaxies_outside_the_radii(data, low, high):
    rows = on_cells(data, kept(data, r_min=low, r_max=high)[0])
    radii = data.model.statistic.basis.radius(data.model.sources.z_obs)
    outside = rows * ((radii < low) | (radii > high))
    assert 0 < len(rows) < 8 and eigvalsh(outside @ outside.T, rows @ rows.T).max() < 0.15


def test_radii_that_the_modes_cannot_resolve_get_a_warning(data, caplog):
    assert kept(data, r_min=1000, r_max=3000)[0].shape[1] > 1 and not caplog.text
    assert (
        kept(data, r_min=2300, r_max=2600)[0].shape[1] == 1 and "finer than these radial modes" in caplog.text
    )
    assert not kept(data, r_min=1e5)[0].size


def test_bins_are_cut_by_their_labels():
    data = forecast({**SURVEY, "flaglets": {"ell_min": 20, "ell_max": 100, "lam": 3, "bins": 4}})
    for options, rule in (
        ({"radial_scales": [1, 3]}, data.elements["j"] % 2 & data.elements["j2"] % 2 > 0),
        ({"r_max": 3000}, data.elements["r2"] < 3000),
    ):
        np.testing.assert_array_equal(cut(data, **options) @ data.values, data.values[rule])


def test_the_projection_is_the_literal_one(data):
    rng = np.random.default_rng(0)
    every = bands(data, vector := rng.normal(size=data.values.size))
    vectors = [rng.normal(size=(len(band), index % 4)) for index, band in enumerate(every)]
    literal = [(v.T @ band @ v)[np.triu_indices(v.shape[1])] for v, band in zip(vectors, every, strict=True)]
    np.testing.assert_allclose(projection(data.model.statistic, vectors) @ vector, np.concatenate(literal))


def assert_no_combination_exceeds(data, k_max, fraction):
    low, total = (bands(data, part) for part in data.k_response([k_max, np.inf]))
    spaces = kept(data, k_max=k_max, k_max_fraction=fraction)
    assert 0 < sum(space.shape[1] for space in spaces) < total.shape[0] * total.shape[1]
    for space, below, whole in zip(spaces, low, total, strict=True):
        # The combinations have unit noise, of which a millionth counts as signal.
        spare = space.T @ (fraction * whole - (whole - below)) @ space + 1e-6 * np.eye(space.shape[1])
        assert np.all(np.linalg.eigvalsh(spare) > 0)


@pytest.mark.parametrize(("k_max", "fraction"), [(0.1, 0.02), (0.3, 0.1), (1.0, 0.3)])
def test_nothing_kept_draws_more_than_the_fraction_from_above_k_max(data, k_max, fraction):
    assert_no_combination_exceeds(data, k_max, fraction)


def test_k_max_works_on_bins_and_on_several_observables():
    joint = {"observables": ["shear", "convergence"], "galaxies": {"sigma_kappa": 0.8}}
    data = forecast({**SURVEY, **joint, "flaglets": {"ell_min": 20, "ell_max": 500, "lam": 3, "bins": 4}})
    assert_no_combination_exceeds(data, 0.3, 0.1)
    shear = (data.elements["spin"] == 2) & (data.elements["spin2"] == 2)
    np.testing.assert_array_equal(cut(data, observables=["shear"]) @ data.values, data.values[shear])


def test_k_max_removes_the_bias_of_baryons_at_less_cost_than_ell_max(data):
    assert abs(amplitude_fit(data)[1]) > 10
    error, bias = amplitude_fit(data, k_max=0.2)
    plain_error, plain_bias = amplitude_fit(data, ell_max=256)
    assert abs(bias) < 0.3 and abs(bias) < abs(plain_bias) and error < plain_error


def test_a_higher_k_max_keeps_more_and_in_the_end_all(data):
    errors = [amplitude_fit(data, k_max=k_max)[0] for k_max in (0.1, 0.3, 1, 3, 1e6)]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] == pytest.approx(amplitude_fit(data)[0], rel=1e-6)


def test_what_k_max_keeps_is_well_conditioned(data):
    matrix = cut(data, k_max=0.5)
    covariance = matrix @ (matrix @ data.covariance).T
    scale = np.sqrt(np.diag(covariance))
    assert np.linalg.cond(covariance / np.outer(scale, scale)) < 1e3


def test_a_few_radial_modes_hold_nearly_all_the_signal(data):
    assert {space.shape[1] for space in kept(data, radial_modes=3)} == {3}
    assert 1 < amplitude_fit(data, radial_modes=3)[0] / amplitude_fit(data)[0] < 1.01
    assert max(space.shape[1] for space in kept(data, radial_modes=3, k_max=0.3, r_min=500)) == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angular_scales": [99]}, "lists 99, which the data lack"),
        ({"observables": "convergence"}, "Choose from: \\['shear'\\]"),
        ({"k_max": 0}, "k_max is 0, but must be above 0"),
        ({"k_max": 1, "k_max_fraction": 5}, "below 1"),
        ({"radial_modes": 1.5}, "whole number"),
    ],
)
def test_bad_cuts_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        kept(data, **options)


def test_combinations_need_noise(data):
    noiseless = replace(data, model=replace(data.model, noise=0 * data.model.noise))
    with pytest.raises(InputError, match="k_max needs data with shape noise"):
        kept(noiseless, k_max=1)
