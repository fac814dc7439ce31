"""Averages of coefficient maps over pixels, against the harmonic estimator."""

import ducc0
import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from scipy.special import eval_legendre

from cobaya_flaglet import FlagletMaps, InputError, measure
from cobaya_flaglet.sky.harmonics import SphereGrid, white_noise
from cobaya_flaglet.sky.kept_region import KeptRegion
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.survey.survey_file import Survey, overlay

NSIDE, GRID = 64, SphereGrid(2 * 56)


@pytest.fixture(scope="module")
def survey(small_catalogue):
    return overlay(small_catalogue, {"flaglets": {"dtheta": [0, 7], "cross_scales": True}})


@pytest.fixture(scope="module")
def maps(survey):
    return FlagletMaps.of(survey)


def on_rings(values, dtheta):
    """At each point of GRID, the mean of a HEALPix map over a circle of radius dtheta."""
    alm = hp.map2alm(values, lmax=56, iter=6)
    theta, phi = (angle.ravel() for angle in np.meshgrid(GRID.theta, GRID.phi, indexing="ij"))
    centre = hp.ang2vec(theta, phi)
    east = np.column_stack([-np.sin(phi), np.cos(phi), 0 * phi])
    angles = np.linspace(0, 2 * np.pi, 24 if dtheta else 1, endpoint=False)[:, None, None]
    offsets = np.cos(angles) * east + np.sin(angles) * np.cross(centre, east)
    where = np.column_stack(hp.vec2ang(np.cos(dtheta) * centre + np.sin(dtheta) * offsets))
    points = ducc0.sht.synthesis_general(alm=alm[None], spin=0, lmax=56, loc=where, epsilon=1e-10)
    return points.reshape(-1, *GRID.shape).mean(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["EE", "BB", "EB"])
def test_pixel_averages_equal_the_data_vector_with_its_self_pairs(survey, maps, mode):
    data = measure(survey)
    model, part = data.model, data.measurements[mode]
    self_pairs = model.statistic.flatten(
        model.statistic.windows.weights.sum(axis=1)[:, None, None] * model.noise, mode
    )
    expected = part.values + (self_pairs if mode != "EB" else 0)
    chosen = np.arange(1, expected.size, 5)
    assert {(row["dtheta"], row["i2"] - row["i"]) for row in part.elements[chosen]} >= {
        (0, 0),
        (7, 0),
        (0, 1),
    }
    take = {"E": np.real, "B": np.imag}
    for index in chosen:
        row = part.elements[index]
        first = take[mode[0]](maps.healpix(row["i"], row["j"], row["r"], NSIDE))
        second = take[mode[1]](maps.healpix(row["i2"], row["j2"], row["r2"], NSIDE))
        average = GRID.integral(on_rings(first, 0) * on_rings(second, np.radians(row["dtheta"]))) / (
            4 * np.pi
        )
        assert average == pytest.approx(expected[index], abs=1e-3 * np.sqrt(part.covariance[index, index]))


def test_maps_name_their_scales(maps):
    assert maps.angular_scales == [4, 5, 6] and sum(map(len, maps.radii.values())) > 3
    with pytest.raises(InputError, match="4, 5, 6"):
        maps.healpix(2, 0, 100.0, 8)


def test_a_cut_that_keeps_the_whole_sky_is_the_harmonic_estimator(small_catalogue):
    kernel = angular_kernels(Survey(small_catalogue).options)[5]
    right = kernel * eval_legendre(np.arange(57), 0.99)
    region = KeptRegion.find(kernel, right, np.array([np.sqrt(4 * np.pi) + 0j]), 2, 0.01)
    alm = white_noise(np.random.default_rng(0), 56, 3)
    left_maps, right_maps = region.maps(alm)
    spectra = np.array([[hp.alm2cl(a, b) for b in alm] for a in alm])
    expected = spectra @ ((2 * np.arange(57) + 1) * kernel * right) / (8 * np.pi**2)
    np.testing.assert_allclose(left_maps @ right_maps.T, expected, atol=1e-12)


@pytest.mark.slow
def test_a_position_cut_shuts_out_a_contaminated_region(small_catalogue, tmp_path):
    table = Table.read(small_catalogue["catalogue"]["path"])
    distance = hp.rotator.angdist(np.array([table["RA"], table["DEC"]]), [10, 15], lonlat=True)
    table["E1"] += 0.02 * (distance < np.radians(7))
    table.write(tmp_path / "dirty.fits")
    wide = overlay(small_catalogue, {"flaglets": {"ell_max": 64}})
    cut = wide | {"position_cut": {"exclude": [{"cap": {"ra": 10, "dec": 15, "radius": 8}}]}}
    damage = []
    for survey in (wide, cut):
        clean, dirty = (
            measure(survey),
            measure(survey | {"catalogue": {"path": str(tmp_path / "dirty.fits")}}),
        )
        damage.append(np.abs((dirty.values - clean.values) / np.sqrt(np.diag(clean.covariance))).max())
    assert damage[0] > 3 and damage[1] < 0.1 * damage[0]
    assert all(0 < window["energy_outside"] < 0.02 for window in clean.record["position_cut"])
