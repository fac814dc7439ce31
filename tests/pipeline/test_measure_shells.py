import h5py
import healpy as hp
import numpy as np
import pytest
from samples import chi2, small_survey

from cobaya_flaglet import InputError, measure
from cobaya_flaglet.lensing import ShearSpectra
from cobaya_flaglet.sky.harmonics import alm_multipoles, white_noise
from cobaya_flaglet.transform.sphere import mw_synthesis

Z, TOP = [0.4, 0.8, 1.3], 64


def survey(field, **changes):
    base = small_survey()
    return {key: base[key] for key in ("flaglets", "fiducial", "covariance_terms")} | {
        "redshifts": {"photoz_sigma": 0},
        "field": field,
        **changes,
    }


@pytest.fixture(scope="module")
def alm(small_data):
    """Shear on three thin shells."""
    z = np.linspace(0, 1.5, 1501)
    spectra = ShearSpectra(np.arange(2, TOP + 1), z, np.maximum(0, 1 - np.abs(z - np.c_[Z]) / 0.001) / 0.001)
    factor = np.pad(np.linalg.cholesky(spectra(small_data.model.cosmology)), [(2, 0), (0, 0), (0, 0)])
    return np.einsum("iab,bi->ai", factor[alm_multipoles(TOP)], white_noise(np.random.default_rng(0), TOP, 3))


@pytest.fixture(scope="module")
def healpix(alm):
    return np.array([hp.alm2map(np.array([0 * e, e, 0 * e]), 32)[1:] for e in alm])


@pytest.fixture(scope="module")
def gridded(alm, tmp_path_factory):
    path = tmp_path_factory.mktemp("shells") / "grid.npz"
    np.savez(path, z=Z, shear=[mw_synthesis(np.array([e, 0 * e]), 2) for e in alm])
    return {"path": str(path)}


@pytest.mark.slow
def test_a_gridded_field_gives_its_own_spectra_and_fits_the_prediction(alm, gridded):
    data = measure(survey(gridded))
    statistic = data.model.statistic
    modes = statistic.basis(np.array(Z)) / 3 @ alm
    spectra = np.array([[hp.alm2cl(a, b, lmax_out=56) for b in modes] for a in modes]).T
    np.testing.assert_allclose(data.values, statistic.compress(spectra), rtol=1e-9)
    assert list(data.measurements) == ["EE"]
    assert 0.3 < chi2(data, data.values - data.predict()) / data.values.size < 2


def test_healpix_shells_give_the_same(gridded, healpix, tmp_path):
    with h5py.File(tmp_path / "shells.h5", "w") as file:
        file["shear"] = [hp.reorder(q, r2n=True) - 1j * hp.reorder(u, r2n=True) for q, u in healpix]
    for index, maps in enumerate(healpix):
        hp.write_map(tmp_path / f"{index}.fits", maps, column_names=["G1", "G2"], dtype=float)
    expected = measure(survey(gridded))
    for field in (
        {"path": str(tmp_path / "shells.h5"), "z": Z, "nest": True, "flip": True},
        {"maps": [str(tmp_path / f"{index}.fits") for index in range(3)], "columns": ["G1", "G2"], "z": Z},
    ):
        assert chi2(expected, measure(survey(field)).values - expected.values) < 1.0


@pytest.mark.slow
def test_a_footprint_and_a_survey_s_noise_can_be_laid_over_it(gridded):
    data = measure(survey(gridded, footprint={"area": 15_000}, galaxies={"density": 10, "sigma_e": 0.26}))
    assert data.measurements["BB"].expected[0] > 0
    assert data.model.response["EE"][..., TOP].any() and not data.model.response["EE"][..., TOP + 1 :].any()
    assert 0 < chi2(data, data.values - data.predict()) < 2 * data.values.size


def test_shells_have_exact_redshifts(gridded):
    with pytest.raises(InputError, match="photoz_sigma: 0 alone"):
        measure(survey(gridded, redshifts={"photoz_sigma": 0.05}))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"z": Z, "gamma": np.zeros((3, 12288), complex)}, "no array 'shear'"),
        ({"z": Z, "shear": np.zeros((3, 12288))}, "complex"),
        ({"z": Z, "shear": np.zeros((2, 12288), complex)}, "for 3 shells"),
        ({"z": Z, "shear": np.zeros((3, 768), complex)}, "Lower flaglets.ell_max"),
        ({"z": Z, "shear": np.full((3, 12288), np.nan, complex)}, "NaN"),
        ({"z": np.array(Z, dtype=object)}, "Cannot read"),
    ],
)
def test_bad_shells_are_named(arrays, message, tmp_path):
    np.savez(tmp_path / "bad.npz", **arrays)
    with pytest.raises(InputError, match=message):
        measure(survey({"path": str(tmp_path / "bad.npz")}))
