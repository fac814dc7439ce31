import healpy as hp
import numpy as np
import pytest

from cobaya_flaglet.covariance.sky_weights import SkyWeights
from cobaya_flaglet.inputs.footprint.coverage import read_footprint
from cobaya_flaglet.sky.harmonics import sum_over_points
from cobaya_flaglet.sky.mask import SkyMask
from cobaya_flaglet.support.settings import Section


def of_footprint(ell_max=256, **footprint):
    return SkyWeights.of_mask(SkyMask.of_footprint(read_footprint(Section(footprint)), ell_max))


def variance(sky):
    """Of a field whose spectrum peaks as the matter's does at z = 0.4."""
    x = (np.arange(len(sky.power)) + 0.5) / 20
    return sky.power[:, 0, 0] @ (x / (1 + x**2.5))


def test_the_whole_sky_has_a_monopole_alone():
    for sky in (SkyWeights.of_mask(SkyMask.whole_sky()), SkyWeights.of_cap(1.0)):
        assert [sky.power[0].item(), sky.power.sum(), sky.overlap.item()] == pytest.approx([0.25 / np.pi] * 3)


def test_a_cap_s_formula_matches_its_mask_and_strips_differ():
    cap, drawn = SkyWeights.of_cap(800 / 41253), of_footprint(area=800)
    assert variance(drawn) == pytest.approx(variance(cap), rel=0.02)
    assert drawn.overlap == pytest.approx(cap.overlap, rel=0.02)
    strip = of_footprint(polygon=[[0, -4], [100, -4], [100, 4], [0, 4]])
    assert strip.overlap == pytest.approx(cap.overlap, rel=0.03)
    assert abs(variance(strip) / variance(cap) - 1) > 0.1


def test_uneven_depth_counts_squared():
    depth = 1 + 0.8 * hp.pix2vec(32, np.arange(hp.nside2npix(32)))[0]
    alm = hp.map2alm(depth, lmax=4)
    sky, weight = SkyWeights.of_mask(SkyMask(alm, alm)), depth**2 / np.mean(depth**2) / (4 * np.pi)
    assert sky.overlap.item() == pytest.approx(4 * np.pi * np.mean(weight**2), rel=1e-3)
    np.testing.assert_allclose(sky.power[:3, 0, 0], hp.anafast(weight, lmax=2) * [1, 3, 5], rtol=1e-3)


@pytest.mark.parametrize(("number", "tolerance"), [(3000, 0.1), (100_000, 0.04)])
def test_a_catalogue_s_shot_noise_does_not_shrink_its_area(number, tolerance):
    rng, f_sky = np.random.default_rng(number), 0.1
    where = np.stack([np.arccos(rng.uniform(1 - 2 * f_sky, 1, number)), rng.uniform(0, 2 * np.pi, number)], 1)
    alm = sum_over_points(np.full((1, number), 4 * np.pi / number), 0, 400, where)[0]
    sky, cap = SkyWeights.of_mask(SkyMask(alm, alm, 4 * np.pi / number)), SkyWeights.of_cap(f_sky)
    assert sky.overlap == pytest.approx(cap.overlap, rel=tolerance)
    assert variance(sky) == pytest.approx(variance(cap), rel=2 * tolerance)
