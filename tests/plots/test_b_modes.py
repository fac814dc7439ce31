import json

import healpy
import numpy as np
import pytest
from astropy.table import Table
from samples import small_survey

from cobaya_flaglet import simulate
from cobaya_flaglet.cli import main
from cobaya_flaglet.pipeline.b_mode_maps import BModeMaps
from cobaya_flaglet.plots.b_modes import draw_b_modes, strongest
from cobaya_flaglet.sky.harmonics import evaluate_at_points, white_noise
from cobaya_flaglet.survey.survey_file import overlay

PLACE = 345.0, -45.0  # the footprint straddles RA = 0


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Its shapes are so quiet that the E modes that leak in at the edge outweigh the noise there."""
    path = tmp_path_factory.mktemp("maps") / "clean.fits"
    survey = small_survey(galaxies={"number": 60_000, "sigma_e": 0.005}, catalogue={"path": str(path)})
    simulate(survey, path)
    return survey


def test_a_clean_catalogue_has_unit_scatter_and_no_bright_edge(survey):
    maps = BModeMaps.of(survey)
    sigmas = np.concatenate([band.sigmas.ravel() for band in maps.bands])
    assert sigmas.size > 200 and abs(sigmas.mean()) < 0.35 and 0.7 < sigmas.std() < 1.2
    assert "stands out" not in strongest(maps)


@pytest.mark.slow
def test_a_systematic_is_shown_at_its_place_and_radius(survey, tmp_path, capsys):
    table = Table.read(survey["catalogue"]["path"])
    ra, dec = (np.array(table[name], float) for name in ("RA", "DEC"))
    near = healpy.ang2vec(ra, dec, lonlat=True) @ healpy.ang2vec(*PLACE, lonlat=True) > np.cos(np.radians(10))
    field = evaluate_at_points(
        white_noise(np.random.default_rng(0), 56)[0], 2, np.radians(np.c_[90 - dec, ra])
    )
    added = 0.015j * field / field.std() * near * (table["Z"] > 0.95)
    table["E1"], table["E2"] = table["E1"] + added.real, table["E2"] + added.imag
    table.write(tmp_path / "dirty.fits")
    dirty = overlay(survey, {"catalogue": {"path": str(tmp_path / "dirty.fits")}})
    maps = BModeMaps.of(dirty)
    band = maps.bands[-1]
    slab, cell = np.unravel_index(band.sigmas.argmax(), band.sigmas.shape)
    assert slab == len(maps.radii) - 1 and band.sigmas[slab, cell] > 8 > 4 > band.sigmas[0].max()
    assert np.degrees(healpy.rotator.angdist(band.centres[:, cell], PLACE, lonlat=True)) < 10

    image = draw_b_modes(maps).axes[len(maps.bands) * len(maps.radii) - 1].images[0]
    left, right, bottom, top = image.get_extent()
    rows, columns = np.nonzero(image.get_array().filled(0) == band.sigmas.max())
    size = len(image.get_array())
    shown = left + (right - left) * columns.mean() / size, bottom + (top - bottom) * rows.mean() / size
    assert np.degrees(healpy.rotator.angdist(shown, PLACE, lonlat=True)) < 12

    (tmp_path / "survey.yaml").write_text(json.dumps(dirty))
    words = ["bmodes", str(tmp_path / "survey.yaml"), "-o"]
    assert main([*words, str(tmp_path / "b.png")]) == 0 and "stands out" in capsys.readouterr().out
    assert main([*words, str(tmp_path / "b.png")]) == main([*words, str(tmp_path / "b.h5")]) == 1


def test_slabs_split_no_bin(survey):
    bins = small_survey(flaglets={"bins": [0.3, 0.6, 1.2]})["flaglets"]
    maps = BModeMaps.of(survey | {"flaglets": bins})
    np.testing.assert_allclose(maps.redshifts, [[0.3, 0.6], [0.6, 1.2]], atol=0.005)
