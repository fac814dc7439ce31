import json

import numpy as np
import pytest
from astropy.table import Table
from matplotlib.text import Text
from samples import chi2, small_survey

from cobaya_flaglet import DataVector, InputError, measure, null_tests, plots
from cobaya_flaglet.cli import main
from cobaya_flaglet.estimator.galaxy_transform import GalaxyTransform
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.mocks.catalogues import MockSurvey
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue
from cobaya_flaglet.pipeline.template_tests import TemplateTests
from cobaya_flaglet.sky.harmonics import (
    alm_multipoles,
    evaluate_at_points,
    power,
    sum_over_points,
    white_noise,
)
from cobaya_flaglet.statistic.angular import angular_kernels
from cobaya_flaglet.statistic.radial import radial_bands
from cobaya_flaglet.survey.analysis_setup import AnalysisSetup
from cobaya_flaglet.survey.survey_file import Survey, overlay
from cobaya_flaglet.transform.laguerre import laguerre_functions

COLUMNS = {"ra": "RA", "dec": "DEC", "z": "Z", "e1": "E1", "e2": "E2", "weight": "W"}
PSF = {"e1": "P1", "e2": "P2"}


def pattern(theta, phi, seed):
    """With E and B modes, a mean, and far more strength on one side of the sky."""
    rng, where = np.random.default_rng(seed), np.column_stack([theta, phi])
    e, b = (evaluate_at_points(alm, 2, where) for alm in white_noise(rng, 60, 2))
    return 0.01 + 0.01 * (e + 0.5j * b) / e.std() * (1 + np.sin(phi))


def leakage(z):
    return 0.05 + 0.1 * z


@pytest.fixture(scope="module")
def table(small_catalogue):
    """The small catalogue, whose shapes L1 and L2 have the leakage of P1 and P2. SIZE does not leak."""
    table = Table.read(small_catalogue["catalogue"]["path"])
    psf, other = (pattern(np.radians(90 - table["DEC"]), np.radians(table["RA"]), seed) for seed in (0, 1))
    table["P1"], table["P2"], table["SIZE"], table["ONE"] = psf.real, psf.imag, 3 + 10 * other.real, 0.1
    for n in "12":
        table[f"L{n}"] = table[f"E{n}"] + leakage(table["Z"]) * table[f"P{n}"]
    return table


@pytest.fixture(scope="module")
def survey_with(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("templates")
    table.write(folder / "shapes.fits")

    def make(templates, e1="L1", e2="L2", **more):
        catalogue = {"path": str(folder / "shapes.fits"), "columns": COLUMNS | {"e1": e1, "e2": e2}}
        return small_survey(catalogue=catalogue | {"templates": templates} | more)

    return make


@pytest.fixture(scope="module")
def leaky(survey_with):
    return measure(survey_with({"psf": PSF, "size": {"column": "SIZE"}}))


def test_the_cross_covariances_are_the_literal_ones(leaky, table):
    entry, basis = leaky.record["templates"]["psf"], leaky.model.statistic.basis
    weight, z = 4 * np.pi * np.array(table["W"] / table["W"].sum(), float), np.array(table["Z"], float)
    where = np.radians(np.column_stack([90 - table["DEC"], table["RA"]])).astype(float)

    def coefficients(name, radial):
        parts = np.array([table[name + n] - np.average(table[name + n], weights=weight) for n in "12"])
        return sum_over_points(parts * weight * radial, 2, 56, where)

    kernels = np.array(list(angular_kernels(Survey(small_survey()).options).values()))
    windows, psf = kernels**2 * (2 * np.arange(57) + 1) / (8 * np.pi**2), coefficients("P", 1)
    values, errors = (np.array(entry["before"][key]) for key in ("values", "errors"))
    for f, (j, r) in enumerate(zip(entry["j"], entry["r"], strict=True)):
        feature = radial_bands(basis.P, 2, 1)[j] * laguerre_functions(basis.P, r, basis.tau)
        shear = coefficients("L", feature @ basis(z))
        literal = windows @ np.transpose([power(shear[part], psf[part]) for part in range(2)])
        assert np.abs((values[..., f] - literal) / errors[..., f]).max() < 0.01


def test_the_leakage_is_found_where_it_is_and_only_there(leaky):
    tests, entries = null_tests(leaky), leaky.record["templates"]
    assert tests["psf"].p_value < 1e-10 and list(entries) == ["psf", "size_e1", "size_e2"]
    for name, entry in entries.items():
        errors = np.sqrt(np.diag(entry["leakage_covariance"]))
        pulls = (entry["leakage"] - leakage(np.array(entry["z"])) * (name == "psf")) / errors
        assert np.abs(pulls).max() < 3.5 and errors.max() < 0.04
    assert max(test["p_value"] for test in entries["psf"]["before"]["by_scale"][1:]) < 1e-3


@pytest.mark.slow
def test_removal_gives_the_clean_data_back(survey_with, leaky, small_data, tmp_path, capsys):
    (tmp_path / "survey.yaml").write_text(json.dumps(survey_with({"psf": PSF | {"remove": True}})))
    assert main(["measure", str(tmp_path / "survey.yaml"), "-o", str(tmp_path / "data.h5")]) == 0
    said, data = capsys.readouterr().out, DataVector.load(tmp_path / "data.h5")
    assert said.count("<- fails") == 1 and "psf, after removal" in said and "Leakage (removed)" in said
    assert chi2(small_data, leaky.values - small_data.values) > 20
    assert chi2(small_data, data.values - small_data.values) < 0.5
    entry = data.record["templates"]["psf"]
    assert entry["after"]["whole"]["dof"] == entry["before"]["whole"]["dof"] - len(entry["z"])
    assert min(test.p_value for test in null_tests(data).values()) > 0.01
    assert main(["info", str(tmp_path / "data.h5")]) == 0 and "p by radius" in capsys.readouterr().out
    figure = plots.plot_templates(data)
    assert "psf, BB, after removal" in [text.get_text() for text in figure.findobj(Text)]
    np.testing.assert_allclose(figure.axes[2].containers[0][0].get_ydata().astype(float), entry["leakage"])
    with pytest.raises(InputError, match="no templates"):
        plots.plot_templates(small_data)


@pytest.mark.slow
def test_without_leakage_the_tests_have_their_chi_squared():
    """The shapes are so quiet that the shear's chance overlap with the template is most of the variance."""
    plan = Survey(small_survey(galaxies={"sigma_e": 0.005}))
    mock, found = MockSurvey(plan), []
    for universe in range(24):
        (galaxies,) = mock.universe(universe)
        galaxies.templates["psf"] = pattern(galaxies.theta, galaxies.phi, 0)
        sample = SampleSummary(plan.edges, plan.edges).run([galaxies])
        setup = AnalysisSetup.of(plan, sample.histogram)
        estimator = GalaxyTransform(setup.statistic, sample, 56, templates=["psf"]).run([galaxies])
        entry = TemplateTests(plan, setup, estimator, sample).record(["psf"], [])["psf"]
        whole, values, errors = (entry["before"][key] for key in ("whole", "values", "errors"))
        alpha = entry["leakage"] @ np.linalg.solve(entry["leakage_covariance"], entry["leakage"])
        by_part = np.mean(np.square(np.divide(values, errors)), axis=(0, 2))
        found.append([whole["chi2"] / whole["dof"], *by_part, alpha / len(entry["z"])])
    assert np.all(np.abs(np.mean(found, axis=0) - 1) < [0.2, 0.35, 0.35, 0.5])


def test_the_noise_of_heavy_galaxies_is_the_literal_sum(small_catalogue):
    """With a template that is noise itself, and shapes so noisy that lensing adds nothing."""
    rng, plan = np.random.default_rng(0), Survey(small_catalogue)
    (galaxies,) = CheckedCatalogue(plan, None).chunks()
    galaxies.weight[:3] *= 60
    galaxies.fields["shear"][:] = 0.3 * np.exp(6.28j * rng.random(len(galaxies)))
    galaxies.templates["psf"] = rng.normal(size=2 * len(galaxies)).view(complex)
    sample = SampleSummary(plan.edges).run([galaxies])
    setup = AnalysisSetup.of(plan, sample.histogram)
    estimator = GalaxyTransform(setup.statistic, sample, 56, templates=["psf"]).run([galaxies])
    tests, basis = TemplateTests(plan, setup, estimator, sample), setup.statistic.basis
    entry, where = tests.record(["psf"], [])["psf"], np.column_stack([galaxies.theta, galaxies.phi])
    weight, psf = 4 * np.pi * galaxies.weight / galaxies.weight.sum(), galaxies.templates["psf"]
    alm = sum_over_points(np.array([psf.real, psf.imag]) * weight, 2, 56, where)
    shown = [
        radial_bands(3, 2, 1)[j] * laguerre_functions(3, r, basis.tau)
        for j, r in zip(entry["j"], entry["r"], strict=True)
    ]
    variances = (weight * 0.3 * (shown @ basis(galaxies.z))) ** 2 / 2
    for kernel, errors in zip(angular_kernels(plan.options).values(), entry["before"]["errors"], strict=True):
        taus = [
            evaluate_at_points(part * kernel[alm_multipoles(56)] ** 2 / (8 * np.pi**2), 2, where)
            for part in alm
        ]
        np.testing.assert_allclose(errors, np.sqrt(np.abs(taus) ** 2 @ variances.T), rtol=0.05)
    assert entry["before"]["whole"]["dof"] == 18


@pytest.mark.slow
def test_labels_are_not_shown_as_redshifts(survey_with, table, tmp_path):
    labelled = table.copy()
    labelled["Z"] = 1 + (table["Z"] > 0.7)
    labelled.write(tmp_path / "labels.fits")
    Table({"z_mid": [0.25, 0.75, 1.25], "n1": [1.0, 1, 0], "n2": [0.0, 1, 1]}).write(tmp_path / "nz.csv")
    survey = survey_with({"psf": PSF}, path=str(tmp_path / "labels.fits"))
    survey["redshifts"] = {"table": {"path": str(tmp_path / "nz.csv")}, "labels": [1, 2]}
    np.testing.assert_allclose(measure(survey).record["templates"]["psf"]["z"], [0.5, 1.0], rtol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("e2", ["P2", "-P2"])
def test_a_template_follows_the_signs_of_the_shapes(table, survey_with, leaky, tmp_path, e2):
    flipped = table.copy()
    flipped["L2"], flipped["P2"] = -table["L2"], -table["P2"]
    flipped.write(tmp_path / "flipped.fits")
    templates = {"psf": {"e1": "P1", "e2": e2}}
    data = measure(survey_with(templates, e2="-L2", path=str(tmp_path / "flipped.fits"), chunk_rows=7000))
    assert null_tests(data)["psf"].chi2 == pytest.approx(null_tests(leaky)["psf"].chi2, rel=1e-3)


@pytest.mark.slow
def test_bins_have_a_leakage_each(survey_with, table):
    survey = survey_with({"psf": PSF | {"remove": True}})
    survey["flaglets"] = small_survey(flaglets={"bins": [0.3, 0.7, 1.2]})["flaglets"]
    entry = measure(survey).record["templates"]["psf"]
    means = np.array(
        [
            table["Z"][(table["Z"] > low) & (table["Z"] < high)].mean()
            for low, high in ((0.3, 0.7), (0.7, 1.2))
        ]
    )
    np.testing.assert_allclose(entry["z"], means, rtol=1e-3)
    assert (
        np.abs((entry["leakage"] - leakage(means)) / np.sqrt(np.diag(entry["leakage_covariance"]))).max() < 3
    )


@pytest.mark.parametrize(
    ("templates", "message"),
    [
        ({"psf": {"e1": "P1", "e2": "NONE"}}, "catalogue.templates.psf.e2"),
        ({"psf": {"e1": "P1"}}, "templates.psf.e2 is missing"),
        ({"psf": PSF | {"column": "SIZE"}}, "Give one of them"),
        ({"psf": {"e1": "P1", "e2": "P1"}}, "which another component has"),
        ({"psf": {"e1": "L1", "e2": "L2"}}, "which another component has"),
        ({"psf": ["P1", "P2"]}, "must be a mapping"),
        ({"BB": PSF}, "cannot name a template"),
        ({"one": {"column": "ONE"}}, "one_e1, which never varies"),
        ({"psf": PSF, "again": PSF}, "a combination of the others"),
        ({f"t{n}": {"column": "SIZE"} for n in range(5)}, "beyond the limit of 8"),
    ],
)
def test_bad_templates_are_refused(survey_with, templates, message):
    with pytest.raises(InputError, match=message):
        measure(survey_with(templates))


def test_a_missing_value_is_counted_as_in_any_column(survey_with, table, tmp_path):
    holed = table.copy()
    holed["P2"][[5, 9]] = np.nan, -999
    holed.write(tmp_path / "holed.fits")
    with pytest.raises(InputError, match="(?s)2 of the 20,000 rows.*finite number in P2.*sentinel in P2"):
        measure(survey_with({"psf": PSF}, path=str(tmp_path / "holed.fits")))
    dropping = survey_with({"psf": PSF}, path=str(tmp_path / "holed.fits"), drop_invalid=True)
    del dropping["galaxies"]
    assert sum(map(len, MockSurvey(Survey(dropping)).universe(1))) == 19_998
    with pytest.raises(InputError, match="the sky that position_cut excludes"):
        measure(survey_with({"psf": PSF | {"remove": True}}) | {"position_cut": {}})
    with pytest.raises(InputError, match="tested against the shear"):
        measure(overlay(survey_with({"psf": PSF}), {"observables": ["convergence"]}))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("template", "change"),
    [
        ({"e1": "P1", "e2": "-P2"}, "the sign of its e2 flipped"),
        ({"e1": "-P1", "e2": "P2"}, "the sign of its e2 flipped"),
        ({"e1": "P2", "e2": "P1"}, "its e1 and e2 exchanged, with"),
        ({"e1": "P2", "e2": "-P1"}, "its e1 and e2 exchanged, and one of them flipped"),
    ],
)
def test_a_template_in_another_convention_gets_the_blame(template, change, survey_with, leaky):
    (hint,) = [text for text in measure(survey_with({"psf": template})).record["warnings"] if "sign" in text]
    assert (
        f"template psf fits the shapes far better with {change}" in hint and "catalogue.columns" not in hint
    )
    assert float(hint.split("size ")[1].split(". ")[0]) == pytest.approx(leakage(0.7), abs=0.03)
    assert not any("template" in text for text in leaky.record["warnings"])


@pytest.mark.slow
def test_a_template_that_does_not_leak_gets_no_hint(survey_with):
    templates = {"psf": PSF, "other": {"e1": "SIZE", "e2": "P2 - SIZE"}}
    for shapes in (("L1", "L2"), ("E1", "E2")):
        assert not any(
            "hint" in x for x in measure(survey_with(templates, *shapes)).record["templates"].values()
        )
