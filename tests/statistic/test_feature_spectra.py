import numpy as np
import pyccl as ccl
import pytest
from lensing.oracles import ccl_cosmology, tabulate
from samples import EXAMPLE, chi2, comparison, small_survey
from scipy.special import ndtr

from cobaya_flaglet import DataVector, InputError, forecast
from cobaya_flaglet.lensing import ShearSpectra, camb_cosmology
from cobaya_flaglet.lensing.nuisance import is_nuisance
from cobaya_flaglet.statistic.multipoles import interpolation_matrix, multipole_nodes

NUISANCE = {"A_IA": 1.2, "eta_IA": -1.0, "m_1": 0.03, "dz_2": 0.02, "photoz_scale": 1.3}


@pytest.fixture(scope="module")
def example():
    return DataVector.load(EXAMPLE)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "limber"])
def test_both_routes_agree_on_the_example(example, method):
    explicit, contracted = (
        comparison(example, method=method, route=route).predict(example.model.cosmology, NUISANCE)
        for route in ("explicit", "contracted")
    )
    print(f"chi-squared between the routes: {(found := chi2(example, explicit - contracted)):.1e}")
    assert 0 < found < 0.01


@pytest.mark.slow
def test_doubling_every_grid_changes_nothing_on_the_example(example):
    fiducial, z_max = example.record["fiducial"], example.model.sources.z_max
    params = {name: value for name, value in fiducial.items() if not is_nuisance(name)}
    plain, doubled = (
        comparison(example, accuracy=accuracy).predict(
            camb_cosmology(params, z_max, accuracy=accuracy), fiducial
        )
        for accuracy in (1, 2)
    )
    print(f"chi-squared from doubling: {(found := chi2(example, plain - doubled)):.1e}")
    assert 0 < found < 0.01
    assert chi2(example, plain - example.measurements["EE"].expected) < 0.01


@pytest.mark.parametrize("spins", [(2, 2), (0, 3), (1, 1)])
def test_interpolation_between_multipoles(example, spins):
    z, ells, nodes = np.linspace(0, 2, 200), np.arange(3, 1501), multipole_nodes(2, 1500)
    spectra = (
        ShearSpectra(at, z, [z**2 * np.exp(-4 * z)] * 2, "limber", spins=spins) for at in (ells, nodes)
    )
    every, few = (spectrum(example.model.cosmology)[:, 0, 1] for spectrum in spectra)
    np.testing.assert_allclose((interpolation_matrix(nodes, *spins) @ few)[3:], every, rtol=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"A_IA": 1.5, "eta_IA": -1.0},
        {"m_1": 0.05, "m_2": -0.03},
        {"dz_1": -0.031, "dz_2": 0.047},
        {"photoz_scale": 1.37},
    ],
)
def test_tomographic_limit_matches_pyccl_with_each_systematic(params):
    edges = [0.3, 0.7, 1.5]
    survey = small_survey(
        flaglets={"bins": edges, "ell_min": 20, "ell_max": 1000, "mask_ell_max": None},
        redshifts={
            "slices": edges,
            "photoz_bias": 0.01,
            "outlier_fraction": 0.05,
            "outlier_sigma": 0.08,
            "outlier_bias": -0.1,
        },
        galaxies={"nz": {"z_min": 0.3}},
        covariance="fsky",
    )
    data, cosmo = forecast(survey), ccl_cosmology()
    z, tracers = np.linspace(0, 3, 1501), []
    for number, (low, high) in enumerate(zip(edges, edges[1:], strict=False), 1):
        observed = np.linspace(low, high, 801)[:, None]
        true, density = z - params.get(f"dz_{number}", 0), 0
        for share, bias, sigma in ((0.95, 0.01, 0.05 * params.get("photoz_scale", 1)), (0.05, -0.1, 0.08)):
            centre, width = observed - bias * (1 + observed), sigma * (1 + observed)
            density += share * np.exp(-0.5 * ((true - centre) / width) ** 2) / width / ndtr(centre / width)
        nz = np.trapezoid(observed**2 * np.exp(-((observed / 0.5) ** 1.5)) * density, axis=0) * (true >= 0)
        alignment = params.get("A_IA", 0) * ((1 + z) / 1.62) ** params.get("eta_IA", 0)
        tracers.append(ccl.WeakLensingTracer(cosmo, dndz=(z, nz), ia_bias=(z, alignment), n_samples=1024))
    factor, ell = [1 + params.get(f"m_{number}", 0) for number in (1, 2)], np.arange(20, 1001)
    spectra = [
        factor[a]
        * factor[b]
        * ccl.angular_cl(cosmo, tracers[a], tracers[b], ell, limber_integration_method="spline")
        for a, b in ((0, 0), (0, 1), (1, 1))
    ]
    expected = data.model.statistic.windows.weights[:, 20:] @ np.transpose(spectra)
    found = comparison(data, method="limber").predict(tabulate(cosmo), params)
    print(f"against pyccl: {np.abs(found / expected.ravel() - 1).max():.1e}")
    np.testing.assert_allclose(found, expected.ravel(), rtol=1e-3)


def test_top_hats_have_no_explicit_route():
    with pytest.raises(InputError, match="contracted"):
        comparison(forecast(small_survey(flaglets={"bins": 2}, covariance="fsky")), route="explicit")


def test_k_response_climbs_to_the_limber_prediction(example):
    response = example.k_response([1e-5, 0.1, 1e4])
    limber = comparison(example, method="limber").predict(example.model.cosmology, example.record["fiducial"])
    assert not response[0].any() and chi2(example, response[2] - limber) < 1e-3
    share = (response[1] / limber).reshape(len(example.model.mode_counts), -1)[:, 0]
    assert share[0] > 0.5 > share[-1]
