from dataclasses import replace

import healpy as hp
import numpy as np
import pyccl as ccl
import pytest
from covariance.oracles import NFW, calculator, ccl_term, curved, literal_terms, mismatch
from samples import small_survey
from scipy.linalg import eigvalsh

from benchmarks.nbody_patches import error_ratios
from cobaya_flaglet import InputError, forecast, measure
from cobaya_flaglet.conventions.covariance_names import TERMS
from cobaya_flaglet.covariance import lens_planes
from cobaya_flaglet.covariance.halo_model import halo_model
from cobaya_flaglet.covariance.non_gaussian import add_non_gaussian_terms, non_gaussian_terms
from cobaya_flaglet.covariance.sky_weights import SkyWeights
from cobaya_flaglet.estimator.position_cut import kept_regions
from cobaya_flaglet.fit.covariance_choice import amplitude_errors
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.statistic.whitening import bounded_below
from cobaya_flaglet.survey.survey_file import Survey

FINE = {"ell_min": 150, "ell_max": 1000, "mask_ell_max": None}


def curved_model(**changes):
    return replace(forecast(small_survey(covariance="fsky", **changes)).model, cosmology=curved()[1])


@pytest.mark.slow
def test_bins_match_pyccl():
    """The response and sigma_b are pyccl's own. Its trispectrum is slow to tabulate, and is tested apart."""
    model, (cosmo, tables), f_sky = curved_model(flaglets=FINE | {"ell_min": 400, "bins": 2}), curved(), 0.002
    ours, halo = non_gaussian_terms(model, {"A_IA": 1.0}, SkyWeights.of_cap(f_sky)), halo_model(tables)
    a, k = np.geomspace(1 / (1 + tables.z_max), 1, 30), slice(np.searchsorted(halo.ln_k, -3), None, 2)
    response = ccl.halos.halomod_Tk3D_SSC(cosmo, calculator(), NFW, lk_arr=halo.ln_k[k], a_arr=a)
    table = np.array([halo.trispectrum(z, k) for z in 1 / a - 1])
    trispectrum = ccl.Tk3D(a_arr=a, lk_arr=halo.ln_k[k], tkk_arr=np.log(table))
    for name, function, table, nodes in (
        ("super_sample", ccl.angular_cl_cov_SSC, response, 4),
        ("connected", ccl.angular_cl_cov_cNG, trispectrum, 14),
    ):
        expected = ccl_term(
            function, cosmo, model, 1.0, nodes, t_of_kk_a=table, fsky=f_sky, integration_method="spline"
        )
        np.testing.assert_allclose(ours[name], expected, rtol=0.03)


@pytest.mark.slow
def test_signed_modes_of_several_spins_match_a_literal_quadrature(monkeypatch):
    """With separations, cross-scales, curvature and alignments, and other sky weights for each window."""
    model = curved_model(
        observables=["shear", "flexion_f"],
        flaglets={"ell_min": 30, "ell_max": 100, "dtheta": [0, 3], "cross_scales": True},
        galaxies={"sigma_f": 1.0},
    )
    maps = np.random.default_rng(0).normal(1, 1, (12, len(model.statistic.windows), 3))
    power = maps @ maps.mT
    monkeypatch.setattr(lens_planes, "_HELD", 50_000)
    ours = non_gaussian_terms(model, {"A_IA": 2.0, "eta_IA": 1.0}, SkyWeights(power, power.sum(axis=0)))
    literal = literal_terms(model, halo_model(model.cosmology), power, 2.0, 1.0)
    for found, expected in zip(ours.values(), literal, strict=True):
        assert mismatch(found, expected) < 0.01


@pytest.mark.slow
def test_the_patches_of_an_n_body_simulation(shared):
    (bands, amplitudes), (_, gaussian) = error_ratios(shared / "reference" / "nbody" / "patch_spectra.npz")
    np.testing.assert_allclose(bands, 1, atol=0.15)
    np.testing.assert_allclose(amplitudes, 1, atol=0.2)
    assert gaussian.max() < 0.3


@pytest.mark.slow
def test_a_catalogue_has_all_terms_by_default_and_they_are_its_footprint_s(small_catalogue, small_data):
    """20,000 galaxies weigh the cap unevenly, which adds about a tenth. Raw moments would add far more."""
    data = measure(small_catalogue | {"covariance_terms": None})
    assert data.covariance_terms == TERMS
    for mode in ("BB", "EB"):
        np.testing.assert_allclose(*(one.measurements[mode].covariance for one in (data, small_data)))
    np.testing.assert_allclose(data.covariance_of("gaussian"), small_data.covariance)
    for name, even in non_gaussian_terms(data.model, {}, SkyWeights.of_cap(0.25)).items():
        assert mismatch(data.covariance_of(name), even) < 0.2


@pytest.mark.slow
def test_a_position_cut_weighs_each_window_s_own_sky():
    flaglets = {"ell_min": 16, "ell_max": 64, "P": 1}
    plan = Survey(small_survey(flaglets=flaglets, position_cut={}, covariance_terms=TERMS))
    data = forecast(plan.settings)
    maps = []
    for region in kept_regions(plan.cut, data.model.statistic, angular_kernels(plan.options)).values():
        theta, phi = hp.pix2ang(64, np.arange(hp.nside2npix(64)))
        rings = np.abs(theta[:, None] - region.grid.theta).argmin(axis=1)
        kept = region.kept[rings, np.rint(phi / region.grid.phi[1]).astype(int) % region.grid.phi.size]
        maps.append(hp.map2alm(kept / kept.mean() / (4 * np.pi), iter=0))
    power = np.array([[hp.alm2cl(one, other) for one in maps] for other in maps]) * (2 * np.arange(192) + 1)
    assert np.ptp(np.log(np.einsum("wwl->w", power))) > 1
    literal = literal_terms(data.model, halo_model(data.model.cosmology), power.T, 0, 0)
    for name, expected in zip(TERMS[1:], literal, strict=True):
        assert mismatch(data.covariance_of(name), expected) < 0.06, name


@pytest.mark.slow
@pytest.mark.parametrize("area", [1.6, 41252])
def test_without_noise_the_sum_stays_positive_definite(area):
    survey = small_survey(
        flaglets=FINE | {"ell_min": 10, "bins": 7},
        galaxies={"sigma_e": 0},
        covariance="fsky",
        covariance_terms=TERMS,
    )
    data = forecast(survey | {"footprint": {"area": area}})
    gaussian, super_sample, connected = amplitude_errors(data).values()
    assert gaussian < super_sample < connected
    assert eigvalsh(data.covariance_of("connected"), data.covariance_of("gaussian"))[0] > -0.11


def test_the_bound_moves_only_the_directions_that_break_it():
    root = np.random.default_rng(1).normal(size=(4, 4))
    gaussian, mild, wild, mended = (
        root * ratios @ root.T for ratios in (1, [-0.05, 0, 1, 9], [-3, -0.05, 1, 9], [-0.1, -0.05, 1, 9])
    )
    assert bounded_below(mild, gaussian) is mild
    np.testing.assert_allclose(bounded_below(wild, gaussian), mended, atol=1e-9)


def test_a_cosmology_beyond_the_halo_model_is_refused_with_the_remedy(small_data):
    cosmo = small_data.model.cosmology
    model = replace(small_data.model, cosmology=replace(cosmo, pk_linear=100 * cosmo.pk_linear))
    with pytest.raises(
        InputError, match=r"in fiducial: pyccl's halo model .* covariance_terms: \[gaussian\]"
    ):
        add_non_gaussian_terms(
            replace(small_data, model=model),
            Survey(small_survey(covariance_terms=TERMS)),
            SkyMask.whole_sky(),
        )
