"""The `redshifts` section, from the survey file to the data vector."""

from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
import pyccl as ccl
import pytest
from astropy.table import Table
from lensing.oracles import ccl_cosmology, tabulate
from samples import chi2, small_survey

from cobaya_flaglet import DataVector, InputError, forecast, measure, simulate
from cobaya_flaglet.lensing.redshifts import GaussianRedshifts, TabulatedRedshifts
from cobaya_flaglet.survey.analysis_setup import sources_of
from cobaya_flaglet.survey.survey_file import Survey

ABOUT_TRUE = {"photoz_sigma": 0.08, "scatter": "about_true"}
EDGES = np.linspace(0, 1.2, 121)
TWO_BINS = np.array([EDGES[1:] * np.exp(-((EDGES[1:] / z0) ** 2)) for z0 in (0.3, 0.5)])


@cache
def quick_cosmology():
    return tabulate(ccl_cosmology(), 4.5)


@pytest.fixture(autouse=True)
def without_camb(monkeypatch):
    monkeypatch.setattr(Survey, "cosmology", lambda *_: quick_cosmology())


def preset(name="lsst_y10", **sections):
    base = {"preset": name, "covariance": "fsky", "covariance_terms": ["gaussian"]}
    return base | {key: small_survey()[key] for key in ("flaglets", "fiducial")} | sections


def save_table(path, edges, rows):
    names = " ".join(f"n{i + 1}" for i in range(len(rows)))
    np.savetxt(path, np.column_stack([edges[:-1], edges[1:], *rows]), header=f"z_low z_high {names}")
    return {"path": str(path)}


def test_the_bins_of_a_forecast_are_those_built_by_hand_with_glass_and_pyccl():
    glass = pytest.importorskip("glass")
    edges, z = [0, 0.4, 0.9, 1.5], np.linspace(0, 2, 801)
    flaglets = {"ell_min": 200, "ell_max": 1000, "lam": 2, "bins": edges}
    data = forecast(preset("kids", flaglets=flaglets, redshifts={"slices": edges}))
    cosmo, windows = ccl_cosmology(), data.model.statistic.windows.weights
    nz = glass.tomo_nz_gausserr(z, z**2 * np.exp(-((z / 0.47) ** 1.64)), 0.08, list(pairwise(edges)))
    tracers = [ccl.WeakLensingTracer(cosmo, dndz=(z, row), ia_bias=(z, np.ones(z.size))) for row in nz]
    nodes, ell = np.geomspace(200, 1000, 20), np.arange(windows.shape[1]).clip(200)
    cl = [ccl.angular_cl(cosmo, tracers[a], tracers[b], nodes) for a, b in np.transpose(np.triu_indices(3))]
    expected = windows @ np.transpose([np.interp(ell, nodes, row * nodes) / ell for row in cl])
    scale = np.sqrt(np.abs(expected[:, [0, 0, 0, 3, 3, 5]] * expected[:, [0, 3, 5, 3, 5, 5]]))
    assert np.abs((data.predict(A_IA=1).reshape(expected.shape) - expected) / scale).max() < 0.005
    shares = np.trapezoid(nz, z) / np.trapezoid(nz, z).sum()
    np.testing.assert_allclose(1 / data.model.statistic.basis.bin_heights, shares, rtol=1e-3)


def test_presets_scatter_about_the_true_redshift_and_yield_to_other_models(tmp_path):
    np.savetxt(tmp_path / "pairs.txt", np.c_[EDGES, EDGES] * 3, header="z_observed z_true")

    def model(**redshifts):
        plan = Survey(preset(redshifts=redshifts))
        histogram = plan.population.histogram()
        plan.redshifts.check(histogram.z, histogram.weight)
        return sources_of(plan, histogram).redshifts

    own = model(photoz_sigma=0.03, slices=[0, 1, 3.5])
    assert own.sigma == 0.03 and own.edges[-1] == pytest.approx(3.5)
    assert model(scatter="about_observed") == GaussianRedshifts(0.05)
    assert model(photoz_sigma=0) == GaussianRedshifts()
    assert model(calibration={"path": str(tmp_path / "pairs.txt")}).relative
    assert not model(table=save_table(tmp_path / "nz.txt", EDGES, TWO_BINS[:1])).relative


def test_the_nz_of_a_preset_is_not_forced_on_another_sample():
    plan, other = Survey(preset()), Survey(preset("kids", redshifts={"photoz_sigma": 0.05}))
    histogram = other.population.histogram()
    found, right = (sources_of(survey, histogram).redshifts for survey in (plan, other))
    z_obs, z = np.linspace(0.1, 1.5, 15), np.linspace(0, 3, 601)
    np.testing.assert_allclose(found.fractions(z_obs, z) @ z, right.fractions(z_obs, z) @ z, atol=1e-3)
    assert not plan.redshifts.warnings(histogram, found)
    given = Survey(preset(galaxies={"nz": {"z0": 0.12}}))
    assert "off what" in given.redshifts.warnings(histogram, sources_of(given, histogram).redshifts)[0]


@pytest.mark.slow
def test_measure_infers_the_true_nz_and_warns_if_the_scatter_is_not_chosen(tmp_path):
    survey = small_survey(redshifts=ABOUT_TRUE, catalogue={"path": str(tmp_path / "shapes.fits")})
    assert simulate(survey, tmp_path / "shapes.fits") == 20_000
    observed = Table.read(tmp_path / "shapes.fits")["Z"]
    assert observed.min() < 0.05 and observed.max() > 1.7  # the true ones run from 0.1 to 1.5
    plan = Survey(survey)
    del survey["galaxies"]
    measure(survey).save(tmp_path / "data.h5")
    data = DataVector.load(tmp_path / "data.h5")
    assert not any("scatter" in line for line in data.record["warnings"])
    unchosen = measure(survey | {"redshifts": {"photoz_sigma": 0.08}})
    assert any("redshifts.scatter is not set" in line for line in unchosen.record["warnings"])
    sources, z = data.model.sources, np.linspace(0, 3, 601)
    models = (
        sources.redshifts,
        sources_of(plan, plan.population.histogram()).redshifts,
        unchosen.model.sources.redshifts,
    )
    inferred, given, wrong_way = (model.fractions(sources.z_obs, z) @ z for model in models)
    assert sources.weight[0] @ (inferred - given) ** 2 < 0.03 * sources.weight[0] @ (wrong_way - given) ** 2


@pytest.mark.parametrize(("scale", "shift"), [(1.3, 0), (1, -0.0523), (1.21, 0.0137)])
def test_a_widened_or_shifted_table_is_the_table_changed_by_hand(two_bins, scale, shift):
    model, fine = two_bins.model.sources.redshifts, np.linspace(0, 1.5, 1501)
    rows = [
        np.diff(np.interp(fine, mean + scale * (EDGES - mean) + shift, np.append(0, np.cumsum(row))))
        for mean, row in zip(model.means, model.table, strict=True)
    ]
    hand = TabulatedRedshifts(model.groups, fine, rows / np.sum(rows, axis=1, keepdims=True))
    sources = replace(two_bins.model.sources, redshifts=hand)
    expected = replace(two_bins, model=replace(two_bins.model, sources=sources)).predict(A_IA=2)
    found = two_bins.predict(A_IA=2, photoz_scale=scale, dz_1=shift, dz_2=shift)
    assert chi2(two_bins, found - expected) < 0.1 and chi2(two_bins, found - two_bins.predict(A_IA=2)) > 100


@pytest.fixture
def two_bins(tmp_path):
    table = save_table(tmp_path / "nz.txt", EDGES, TWO_BINS)
    flaglets = {"ell_min": 20, "ell_max": 2000, "lam": 2, "bins": 2}
    redshifts = {"table": table, "labels": [1, 2]}
    return forecast(preset(flaglets=flaglets, redshifts=redshifts, galaxies={"nz": {"fractions": [1, 1]}}))


@pytest.mark.slow
def test_a_calibration_sample_with_outliers_agrees_with_its_own_histogram(tmp_path):
    rng = np.random.default_rng(0)
    core = rng.beta(3, 4, 5000) * 1.1
    observed = np.abs(core + 0.05 * (1 + core) * rng.normal(size=5000)).clip(max=1.199)
    true = np.where(rng.random(5000) < 0.03, rng.uniform(0, 0.2, 5000), core)
    np.savetxt(tmp_path / "pairs.txt", np.c_[observed, true], header="z_observed z_true")
    slices = [0, 0.4, 0.6, 1.2]
    own = save_table(
        tmp_path / "own.txt", EDGES[::2], np.histogram2d(observed, true, [slices, EDGES[::2]])[0]
    )
    nz = save_table(tmp_path / "nz.txt", EDGES, [np.histogram(observed, EDGES)[0]])
    survey = preset("des", galaxies={"nz": nz}, flaglets={"ell_max": 2000, "lam": 2, "bins": slices})
    pairs, table = (
        forecast(survey | {"redshifts": {"slices": slices, **model}})
        for model in ({"calibration": {"path": str(tmp_path / "pairs.txt")}}, {"table": own})
    )
    assert chi2(table, pairs.predict(A_IA=2) - table.predict(A_IA=2)) < 1


@pytest.mark.slow
def test_one_bin_is_measured(small_catalogue, small_data, tmp_path):
    shapes = Table.read(small_catalogue["catalogue"]["path"])
    table = save_table(tmp_path / "nz.txt", EDGES * 1.25, [np.histogram(shapes["Z"], EDGES * 1.25)[0]])
    shapes["Z"] = 2
    shapes.write(tmp_path / "labelled.fits")
    survey = small_survey(catalogue={"path": str(tmp_path / "labelled.fits")})
    data = measure(survey | {"redshifts": {"table": table, "labels": [2]}})
    assert data.values.size == len(data.model.statistic.windows)
    assert chi2(data, data.values - data.predict(small_data.model.cosmology)) < 15
    assert chi2(data, data.values) > 30


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"redshifts": {"scatter": "true"}}, "Choose from: about_true"),
        ({"redshifts": {"photoz_sigma": None, "table": {}, "scatter": "about_true"}}, "not to a table"),
        ({"redshifts": {**ABOUT_TRUE, "slices": [5, 6]}}, "slices hold next to none"),
        ({"galaxies": {"number": 1e13}}, r"galaxies.number asks for 1e\+13"),
        ({"galaxies": {"number": None, "density": 1e6}}, "galaxies.density asks for"),
    ],
)
def test_mistakes_are_named(changes, message, tmp_path):
    with pytest.raises(InputError, match=message):
        simulate(small_survey(**changes), tmp_path / "shapes.fits")
