import h5py
import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from cobaya_flaglet.inputs.shell_maps import ShellMaps
from cobaya_flaglet.support.errors import InputError

NSIDE = 8
PIXELS = np.arange(12 * NSIDE**2)
AXES = np.random.default_rng(0).normal(size=(2, 3))


def field(frame="icrs"):
    """Shear and convergence from a tensor fixed in space, a b + b a, on the pixels of a frame."""
    lon, lat = hp.pix2ang(NSIDE, PIXELS, lonlat=True)

    def direction(lon, lat):
        return SkyCoord(lon, lat, unit="deg", frame=frame).icrs.cartesian.xyz.value

    south, east = -direction(lon + 180 * (lat > 0), 90 - np.abs(lat)), direction(lon + 90, 0 * lat)
    return np.prod(AXES @ (south + 1j * east), axis=0), np.prod(AXES @ direction(lon, lat), axis=0)


@pytest.fixture
def coefficients(section):
    def run(name="shear", **settings):
        (alm,) = ShellMaps(section("field", z=[1], **settings), (name,)).coefficients(name, 4, 4, 1)
        return alm

    return run


@pytest.fixture
def from_fits(coefficients, tmp_path):
    def run(values, cards=(), nest=False, **settings):
        parts = [values.real, values.imag] if np.iscomplexobj(values) else [values]
        hp.write_map(tmp_path / "a.fits", parts, nest, float, extra_header=cards, overwrite=True)
        name = "shear" if len(parts) == 2 else "convergence"
        return coefficients(name, maps=["a.fits"], columns=[0, 1][: len(parts)], **settings)

    return run


def assert_same(found, expected):
    assert np.abs(expected).max() > 0.1
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_iau_s_sign_is_undone_once(from_fits, caplog):
    shear, _ = field()
    expected, iau = from_fits(shear), [("POLCCONV", "IAU")]
    assert_same(from_fits(shear, [("POLCCONV", "COSMO")]), expected)
    assert_same(from_fits(shear.conj(), iau), expected)
    assert_same(from_fits(hp.reorder(shear.conj(), r2n=True), iau, nest=True, flip=True), expected)
    assert "overrides" not in caplog.text
    assert_same(from_fits(shear, iau, flip=False), expected)
    assert "POLCCONV = IAU, but field.flip overrides it" in caplog.text
    with pytest.raises(InputError, match="field.flip is needed"):
        from_fits(shear, [("POLCCONV", "OTHER")])


@pytest.mark.parametrize(("code", "frame"), [("G", "galactic"), ("ECLIPTIC", "barycentricmeanecliptic")])
def test_maps_in_other_frames_match_astropy(code, frame, from_fits):
    for turned, equatorial in zip(field(frame), field(), strict=True):
        assert_same(from_fits(turned, [("COORDSYS", code)]), from_fits(equatorial))


def test_hdf5_attributes_say_the_same(from_fits, coefficients, tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["shear"] = [hp.reorder(field("galactic")[0].conj(), r2n=True)]
        file.attrs.update(coordsys="G", ordering="NESTED")
        file["shear"].attrs["POLCCONV"] = "IAU"
        file.flush()
        assert_same(coefficients(path="a.h5"), from_fits(field()[0]))
