"""A_IA_n, mag_n and reduced_shear, from a survey file to a prediction."""

from dataclasses import replace
from functools import cache

import numpy as np
import pyccl as ccl
import pytest
from astropy.table import Table
from lensing.oracles import ccl_cosmology, gaussian, mismatch, tabulate
from samples import EXAMPLE, ROOT, chi2, comparison, small_survey

from cobaya_flaglet import DataVector, InputError, forecast
from cobaya_flaglet.fit.linear_model import LinearModel
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.redshifts import GaussianRedshifts
from cobaya_flaglet.lensing.sources import SourceDistributions, Sources
from cobaya_flaglet.survey.survey_file import Survey

AMPLITUDES = {"A_IA_1": 1.5, "A_IA_2": -0.8, "A_IA_3": 2.0}
REAL_SKY = AMPLITUDES | {"reduced_shear": 1.0, "mag_1": -1.0, "mag_3": 3.0}
SLICES = [0, 0.5, 0.9, 1.5]
FLAGLETS = {"ell_min": 20, "ell_max": 1000, "P": 5, "lam": 3, "mask_ell_max": None}


def planned(**changes):
    survey = small_survey(
        **{"covariance": "fsky", "flaglets": FLAGLETS, "redshifts": {"slices": SLICES}} | changes
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Survey, "cosmology", lambda *_: tabulate(ccl_cosmology()))
        return forecast(survey | {"redshifts": changes.get("redshifts", survey["redshifts"])})


@cache
def example():
    return DataVector.load(EXAMPLE)


def against_ccl(data, params, z, nz, aligned):
    """The largest error of the features' spectra, whose galaxies have nz[row, z] and the alignments' rows."""
    spectra, peer = data.model.feature_spectra("limber"), ccl_cosmology()
    nodes = np.searchsorted(spectra.ells, [50, 300, 900])
    tracers = [
        ccl.WeakLensingTracer(peer, dndz=(z, n), ia_bias=(z, own / n.clip(1e-200)))
        for n, own in zip(nz, aligned, strict=True)
    ]
    expected = np.transpose([[peer.angular_cl(a, b, spectra.ells[nodes]) for a in tracers] for b in tracers])
    assert mismatch(spectra.spectra(data.model.cosmology, {})[nodes], expected).min() > 0.1
    error = mismatch(spectra.spectra(data.model.cosmology, params)[nodes], expected).max()
    print(f"largest difference: {error:.2%}")
    return error


@pytest.mark.slow
def test_amplitudes_are_interpolated_in_observed_redshift_as_ccl_has_them():
    edges = [0.0, 0.4, 0.75, 1.5]
    data = planned(flaglets=FLAGLETS | {"bins": edges})
    z, z_obs, weight = np.linspace(0, 2.2, 881), data.model.sources.z_obs, data.model.sources.weight[0]
    means = [np.average(z_obs, weights=weight * (np.digitize(z_obs, SLICES) == n)) for n in (1, 2, 3)]
    own = np.interp(np.log1p(z_obs), np.log1p(means), list(AMPLITUDES.values()))
    members = weight * (np.digitize(z_obs, edges) == np.c_[[1, 2, 3]])
    members /= members.sum(axis=1, keepdims=True)
    each = gaussian(z, z_obs[:, None], 0.05 * (1 + z_obs[:, None]))
    each /= np.trapezoid(each, z)[:, None]
    aligned = members * own @ each + 0.4 * ((1 + z) / 1.62) ** 2 * (members @ each)
    assert against_ccl(data, AMPLITUDES | {"A_IA": 0.4, "eta_IA": 2.0}, z, members @ each, aligned) < 0.005


@pytest.mark.slow
def test_under_a_table_each_slice_has_one_amplitude_as_ccl_has_it(tmp_path):
    z = np.arange(0.0025, 2, 0.005)
    nz = gaussian(z, np.c_[[0.4, 0.6, 1.0]], np.c_[[0.08, 0.12, 0.2]])
    Table([z, *nz], names=["z_mid", "bin1", "bin2", "bin3"]).write(tmp_path / "nz.csv")
    data = planned(
        flaglets=FLAGLETS | {"bins": 3},
        redshifts={"table": {"path": str(tmp_path / "nz.csv")}, "slices": SLICES},
        galaxies={"nz": {"fractions": [1, 1, 1]}},
    )
    assert against_ccl(data, AMPLITUDES, z, nz, np.c_[list(AMPLITUDES.values())] * nz) < 0.005


@pytest.mark.parametrize("radial", [lambda z: np.cos(np.outer([0, 3], z)), lambda z: np.eye(z.size)])
def test_the_quick_stack_of_rows_is_the_sum_over_cells_and_skips_an_empty_slice(radial):
    z_obs, rng = np.linspace(0.5, 1.5, 21), np.random.default_rng(0)
    slice_of = np.array([0] * 7 + [2] * 7 + [3] * 7)
    sources = Sources(z_obs, np.ones((2, 21)), slice_of, 4, GaussianRedshifts(0.05))
    rows = SourceDistributions(sources, radial(z_obs), [True, False])
    params = {
        f"{kind}_{n}": rng.uniform(-0.1, 0.1) for kind in ("m", "dz", "A_IA", "mag") for n in range(1, 5)
    }
    nuisance = Nuisance.pick(params | {"photoz_scale": 1.1}, 4)
    found, densities = rows.keywords(nuisance, rows(nuisance)), rows.densities(nuisance)
    plain = rows.weights(replace(nuisance, A_IA_n=np.zeros(4), mag=np.zeros(4)))
    for name, values in (("nz", np.ones(4)), ("nz_IA", nuisance.A_IA_n), ("nz_mag", nuisance.mag)):
        literal = plain * np.interp(np.log1p(z_obs), np.log([1.65, 2.0, 2.35]), values[[0, 2, 3]]) @ densities
        np.testing.assert_allclose(found[name], literal, atol=1e-4 * np.abs(literal).max())
    np.testing.assert_allclose(rows(nuisance), rows.weights(nuisance) @ densities, atol=1e-3)


@pytest.mark.parametrize("name", ["flaglets-v2", "bins-v2", "flaglets-v1"])
def test_released_files_have_them_all_with_or_without_masks_by_redshift(name):
    data, tatt = DataVector.load(ROOT / "tests" / "files" / f"{name}.h5"), {"A2_IA": -1.0, "b_TA": 1.0}
    slices = range(1, data.model.sources.slices + 1)
    by_slice = {f"{kind}_{n}": value for kind, value in (("A_IA", 0.7), ("mag", 2.0)) for n in slices}
    for mode in ("EE", "BB"):
        shared = data.predict(mode=mode, A_IA=0.7, reduced_shear=2.0, **tatt)
        np.testing.assert_allclose(
            data.predict(mode=mode, **by_slice, **tatt), shared, atol=1e-9 * np.abs(shared).max()
        )
    np.testing.assert_array_equal(data.predict(**dict.fromkeys(by_slice, 0.0)), data.predict())
    assert (
        chi2(data, data.predict(A_IA=1.0, **dict.fromkeys(by_slice, 1e-9)) - data.predict(A_IA=1.0)) < 1e-12
    )
    with pytest.raises(InputError, match="A_IA_9 is not a nuisance parameter"):
        data.predict(A_IA_9=1.0)


@pytest.mark.slow
def test_the_explicit_route_and_the_fourier_bessel_spectrum_have_them():
    data = planned(
        galaxies={"nz": {"z_min": 0.4, "z_max": 0.95}}, flaglets=FLAGLETS | {"P": 3, "ell_max": 100}
    )
    params = REAL_SKY | {"b_TA": 1.0}
    explicit, contracted = (
        comparison(data, route=route).predict(data.model.cosmology, params)
        for route in ("explicit", "contracted")
    )
    assert chi2(data, explicit - contracted) < 1e-4 * chi2(data, contracted - data.values)
    by_slice = {f"{kind}_{n}": 1.0 for kind in ("A_IA", "mag") for n in (1, 2, 3)}
    np.testing.assert_allclose(
        data.cl_kk([300], [0.1], **by_slice), data.cl_kk([300], [0.1], A_IA=1, reduced_shear=1)
    )


@pytest.mark.slow
def test_a_survey_file_s_fiducial_and_truth_set_the_covariance_and_the_values():
    terms = {
        "covariance_terms": ["gaussian", "super_sample"],
        "flaglets": FLAGLETS | {"ell_max": 200, "P": 3},
    }
    shared = planned(fiducial={"A_IA": 2.0}, truth=REAL_SKY, **terms)
    by_slice = planned(fiducial=dict.fromkeys(AMPLITUDES, 2.0), **terms)
    for term in terms["covariance_terms"]:
        expected = shared.covariance_of(term)
        np.testing.assert_allclose(by_slice.covariance_of(term), expected, atol=1e-8 * expected.max())
    np.testing.assert_allclose(shared.values, shared.predict(A_IA=2.0, **REAL_SKY))
    with pytest.raises(InputError, match=r"truth\.mag_4 is not a parameter of this survey"):
        planned(truth={"mag_4": 1.0})


def test_cuts_compression_and_quick_fits_take_them():
    quiet = {"galaxies": {"sigma_e": 1e-3}, "flaglets": FLAGLETS | {"P": 8}}
    data = planned(fiducial={"reduced_shear": 1.0, "mag_3": 4.0}, **quiet)
    assert len(comparison(data, k_max=0.5).whiten) == len(comparison(planned(**quiet), k_max=0.5).whiten)
    data = example()
    assert len(comparison(data, moped=["A_IA_2", "mag_3", "reduced_shear"]).whiten) == 3
    values, whiten = data.predict(A_IA=0.5, A_IA_2=0.3), comparison(data).whiten
    best = LinearModel(data, ["A_IA_2", "mag_3"]).fit(values, whiten)[0]
    assert chi2(data, best - values) < 0.01 * chi2(data, data.predict(A_IA=0.5) - values)
