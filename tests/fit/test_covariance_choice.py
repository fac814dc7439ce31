from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from samples import ROOT, comparison, small_survey

from cobaya_flaglet import DataVector, InputError, forecast, null_tests, plots
from cobaya_flaglet.cli import main
from cobaya_flaglet.conventions.covariance_names import TERMS
from cobaya_flaglet.datafile.packed_covariance import with_terms
from cobaya_flaglet.fit.covariance_choice import amplitude_errors
from cobaya_flaglet.fit.null_tests import NullTester


@pytest.fixture(scope="module")
def terms(small_data):
    """A 30% scatter of the amplitude, and a scatter of the first window's alone."""
    part = small_data.measurements["EE"]
    first = part.expected * (part.elements["i"] == part.elements["i"][0])
    matrices = part.covariance, 0.09 * np.outer(part.expected, part.expected), np.outer(first, first)
    return dict(zip(TERMS, matrices, strict=True))


@pytest.fixture(scope="module")
def data(small_data, terms):
    parts = small_data.measurements | {"EE": with_terms(small_data.measurements["EE"], terms)}
    return replace(small_data, measurements=parts, record=small_data.record | {"covariance_terms": TERMS})


def test_a_file_gives_back_any_sum_of_its_terms(data, terms, tmp_path):
    data.with_values(2 * data.values).save(tmp_path / "data.h5")
    loaded = DataVector.load(tmp_path / "data.h5")
    assert loaded.covariance_terms == TERMS
    np.testing.assert_array_equal(loaded.covariance_of("gaussian"), terms["gaussian"])
    scale = np.sqrt(np.outer(*[loaded.covariance.diagonal()] * 2))
    for names in (names for count in (1, 2, 3) for names in combinations(TERMS, count)):
        expected = sum(terms[name] for name in names)
        np.testing.assert_allclose(loaded.covariance_of(*names) / scale, expected / scale, atol=1e-12)


@pytest.mark.parametrize("names", [None, "gaussian", ["connected", "gaussian"], list(TERMS)])
@pytest.mark.parametrize("cuts", [{}, {"radial_modes": 1}, {"moped": ["A_IA"]}])
def test_fits_cuts_and_compression_use_the_terms_chosen(data, terms, names, cuts):
    covariance = sum(matrix for name, matrix in terms.items() if name in (names or TERMS))
    whiten = comparison(data, covariance_terms=names, **cuts).whiten
    np.testing.assert_allclose(whiten @ covariance @ whiten.T, np.eye(len(whiten)), atol=1e-6)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["gaussian", "supersample"], "Did you mean 'super_sample'"),
        (["super_sample"], "lacks gaussian"),
        ([], "lacks gaussian"),
        ({"gaussian": True}, "cannot hold"),
    ],
)
def test_bad_terms_are_refused(data, names, message):
    with pytest.raises(InputError, match=f"covariance_terms .*{message}"):
        forecast(small_survey(covariance_terms=names))
    with pytest.raises(InputError, match=f"covariance_terms .*{message}"):
        comparison(data, covariance_terms=names)


def test_terms_that_a_file_lacks_are_refused(data, small_data):
    with pytest.raises(InputError, match="lists connected, which data.h5 does not hold"):
        comparison(small_data, covariance_terms=["gaussian", "connected"])
    own = data.with_values(data.values, 2 * data.covariance)
    assert own.covariance_terms == ()
    for use in (
        lambda: own.covariance_of("gaussian"),
        lambda: comparison(own, covariance_terms=["gaussian"]),
        lambda: plots.plot_covariance_terms(own),
    ):
        with pytest.raises(InputError, match="terms"):
            use()


def test_a_version_1_file_keeps_its_gaussian_covariance_and_says_so_once(small_data, caplog):
    old = DataVector.load(ROOT / "tests" / "files" / "bins-v1.h5")
    assert old.covariance_terms == ("gaussian",) and old.covariance_of("gaussian") is old.covariance
    comparison(old, data_file="silent.h5", covariance_terms=["gaussian"])
    comparison(small_data, data_file="new.h5")
    assert not caplog.messages
    for _ in range(2):
        comparison(old, data_file="old.h5")
    assert [message.split(",")[0] for message in caplog.messages] == ["old.h5 is of version 1"]


def test_ee_is_tested_with_all_terms_and_b_modes_follow_the_power_in_the_footprint(data, small_data):
    full, gaussian = null_tests(data), null_tests(small_data)
    assert full["EE"].chi2 < gaussian["EE"].chi2
    for mode in ("BB", "EB"):
        assert full[mode].chi2 == pytest.approx(gaussian[mode].chi2)
    assert NullTester(data).amplitude(data.values)[1] > 0.3


def test_info_and_plot_show_what_each_term_adds(data, terms, tmp_path, capsys):
    errors = amplitude_errors(data)
    assert errors["super_sample"] == pytest.approx(np.hypot(errors["gaussian"], 0.3))
    shares, by_reach = plots.plot_covariance_terms(data).axes
    for name, share, line in zip(TERMS, shares.lines, by_reach.lines, strict=True):
        expected = terms[name].diagonal() / data.covariance.diagonal()
        np.testing.assert_allclose(share.get_ydata(), expected, atol=1e-12)
        assert line.get_ydata()[-1] == pytest.approx(errors[name])
    assert line.get_ydata()[0] > 1.04
    data.save(tmp_path / "data.h5")
    assert main(["info", str(tmp_path / "data.h5")]) == 0
    assert f"+ super_sample {errors['super_sample']:.3f}" in " ".join(capsys.readouterr().out.split())
