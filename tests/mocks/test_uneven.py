"""Galaxies that cluster, and a depth that varies: small versions of benchmarks/uneven.py."""

import healpy as hp
import numpy as np
import pytest
from samples import small_survey

from benchmarks.mock_study import MockStudy
from benchmarks.uneven import with_one_mask
from cobaya_flaglet import InputError, measure, simulate
from cobaya_flaglet.mocks.catalogues import MockSurvey
from cobaya_flaglet.survey.survey_file import Survey

TILES = {"depth": {"tile": 6, "z_scatter": 0.11, "density_scatter": 0.2}}
QUIET = {"sigma_e": 0.003}


def universe(number=0, galaxies=60_000, **simulation):
    survey = small_survey(
        observables="convergence", galaxies={"number": galaxies, "sigma_kappa": 0}, simulation=simulation
    )
    return next(MockSurvey(Survey(survey)).universe(number))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("simulation", "number"), [(TILES, 30), ({"clustering": {"bias": 30, "follows_matter": False}}, 14)]
)
def test_one_mask_fails_and_the_prediction_holds(simulation, number, tmp_path, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    survey = small_survey(
        simulation=simulation, galaxies=QUIET, flaglets={"P": 4}, redshifts={"photoz_sigma": 0.02}
    )
    study = MockStudy.run(survey, number, tmp_path)
    for mode in ("EE", "BB"):
        assert study.bias(mode)[1] > 0.002
        assert study.chi2_per_dof(mode) == pytest.approx(1, abs=0.3)
    assert with_one_mask(study).bias("BB")[1] < 0.001 and with_one_mask(study).chi2_per_dof("BB") > 1.5


def test_the_position_cut_says_that_it_cannot_allow_for_depth(tmp_path):
    survey = small_survey(simulation=TILES, galaxies=QUIET, position_cut={"tolerance": 0.05})
    simulate(survey, tmp_path / "tiles.fits")
    warnings = measure(survey | {"catalogue": {"path": str(tmp_path / "tiles.fits")}}).record["warnings"]
    assert any("position_cut does not predict" in warning for warning in warnings)


def test_galaxies_that_follow_the_matter_lie_in_front_of_the_convergence():
    found = {}
    for follows in (True, False):
        galaxies = universe(clustering={"bias": 3, "follows_matter": follows})
        pixel, near, far = hp.ang2pix(16, galaxies.theta, galaxies.phi), galaxies.z < 0.5, galaxies.z > 0.8
        counts, behind = (np.bincount(pixel[part], minlength=3072) for part in (near, far))
        kappa, inside = np.bincount(pixel[far], galaxies.fields["convergence"][far], 3072), behind > 10
        found[follows] = np.corrcoef(counts[inside], kappa[inside] / behind[inside])[0, 1]
        assert counts[inside].var() > 1.5 * counts[inside].mean()
    assert found[True] > 0.3 and abs(found[False]) < 0.15


def test_a_map_of_depth_moves_the_mean_redshift_and_the_density(tmp_path):
    east = np.sin(hp.pix2ang(64, np.arange(12 * 64**2))[1] - np.radians(10)) > 0
    hp.write_map(tmp_path / "depth.fits", 25 + 0.3 * east, coord="C")
    depth = {"map": str(tmp_path / "depth.fits"), "z_scatter": 0.05, "density_scatter": 0.1}
    galaxies = universe(depth=depth)
    deep = east[hp.ang2pix(64, galaxies.theta, galaxies.phi)]
    assert galaxies.z[deep].mean() - galaxies.z[~deep].mean() == pytest.approx(0.1, abs=0.01)
    assert np.log(deep.sum() / (~deep).sum()) == pytest.approx(0.2, abs=0.03)
    np.testing.assert_array_equal(universe(1, depth=depth).phi, galaxies.phi)


@pytest.mark.parametrize(
    ("simulation", "message"),
    [
        ({"depth": {"z_scatter": 0.03}}, "either `tile`"),
        ({"depth": {"tile": 1}}, "changes nothing"),
        ({"depth": {"map": __file__, "z_scatter": 0.03}}, "not a HEALPix map"),
        ({"clustering": {"bais": 1}}, "Did you mean 'bias'"),
    ],
)
def test_bad_settings(simulation, message):
    with pytest.raises(InputError, match=message):
        universe(**simulation)
