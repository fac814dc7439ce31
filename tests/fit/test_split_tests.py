import numpy as np
import pytest
from samples import EXAMPLE
from scipy import stats

from cobaya_flaglet import DataVector, InputError, forecast, split_test
from cobaya_flaglet.cli import main
from cobaya_flaglet.fit.split_tests import SplitTester, usual_splits

NEAR, FAR = {"r_max": 2700}, {"r_min": 2700}
SURVEY = {
    "preset": "lsst_y1",
    "flaglets": {"ell_min": 20, "ell_max": 500, "P": 5, "lam": 3},
    "redshifts": {"slices": [0, 0.75, 3.5]},
    "covariance": "fsky",
    "covariance_terms": ["gaussian"],
    "fiducial": {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "sigma8": 0.81, "mnu": 0, "A_IA": 0.5},
}


@pytest.fixture(scope="module")
def data():
    return forecast(SURVEY)


@pytest.fixture(scope="module")
def tester(data):
    return SplitTester(data, ["A_IA"], None)


@pytest.mark.slow
@pytest.mark.parametrize(
    "parts", [(NEAR, FAR), ({"ell_max": 250}, {}), ({"radial_scales": 0}, {"radial_scales": 1})]
)
def test_differences_have_their_stated_scatter_however_the_parts_overlap(data, tester, parts):
    draws = np.linalg.cholesky(data.covariance) @ np.random.default_rng(0).normal(
        size=(data.values.size, 150)
    )
    tests = [tester(*parts, data.values + draw) for draw in draws.T]
    pulls = [test.difference / test.error for test in tests]
    assert abs(np.mean(pulls)) < 0.3 and 0.82 < np.std(pulls) < 1.18
    assert stats.kstest([test.p_value for test in tests], "uniform").pvalue > 0.001


def test_each_amplitude_is_that_of_a_literal_fit(data, tester):
    scales = np.unique(data.elements["i"])
    test = tester({"angular_scales": scales[:2].tolist()}, {"angular_scales": scales[2:].tolist()})
    weights = []
    for part in (data.elements["i"] <= scales[1], data.elements["i"] > scales[1]):
        weights.append(np.zeros(part.size))
        weights[-1][part] = np.linalg.solve(data.covariance[np.ix_(part, part)], data.values[part])
    weights = np.array([row / (row @ data.values) for row in weights])
    covariance = weights @ data.covariance @ weights.T
    np.testing.assert_allclose(test.errors, np.sqrt(np.diag(covariance)), rtol=1e-5)
    assert test.correlation == pytest.approx(covariance[0, 1] / np.prod(test.errors), rel=1e-4)
    assert abs(test.difference) < 1e-3 * test.error


def test_a_bias_of_the_far_shapes_is_found_unless_the_calibration_allows_it(data, tester):
    biased = data.with_values(data.predict(A_IA=0.5, m_2=0.25))
    test = tester(NEAR, FAR, biased.values)
    assert test.p_value < 1e-3 and test.amplitudes[0] < test.amplitudes[1]
    allowed = split_test(biased, NEAR, FAR, free=["A_IA"], marginalise={"m": {"sigma": [0.2, 0.2]}})
    assert allowed.p_value > 0.05


@pytest.mark.slow
def test_another_cosmology_is_no_disagreement(data, tester):
    """Such as the one that blinding hides."""
    other = forecast(SURVEY | {"truth": {"omch2": 0.1, "sigma8": 0.8, "A_IA": 1.0}})
    parts = usual_splits(other)["large against small scales"]
    test, rigid = split_test(other, *parts), tester(*parts, other.values)
    assert abs(test.difference) < 0.1 * test.error and abs(rigid.difference) > 0.5 * rigid.error
    np.testing.assert_allclose(test.amplitudes, 1, atol=0.003)


@pytest.mark.parametrize(
    ("first", "free", "message"),
    [
        ({"rmax": 1}, [], "first.rmax is not a known key. Did you mean 'r_max'"),
        ({"r_max": 1}, [], "first keeps no data"),
        (FAR, [], "the same signal"),
        (NEAR, ["S8"], "S8 cannot be free"),
    ],
)
def test_bad_splits_are_refused(data, first, free, message):
    with pytest.raises(InputError, match=message):
        split_test(data, first, FAR, free=free)


def test_the_command(capsys):
    assert main(["split", str(EXAMPLE), "--free"]) == 0
    said = capsys.readouterr().out
    assert said.count("They agree") == 2 and "Near against far" in said
    cuts = ["--first", "angular_scales=[9,10]", "r_min=900", "--second", "ell_min=100"]
    assert main(["split", str(EXAMPLE), "--free", "A_IA", *cuts]) == 0
    first = {"angular_scales": [9, 10], "r_min": 900}
    test = split_test(DataVector.load(EXAMPLE), first, {"ell_min": 100}, free=["A_IA"])
    assert f"{test.difference:+.3f} +- {test.error:.3f}" in capsys.readouterr().out
    assert main(["split", str(EXAMPLE), *cuts[:3]]) == main(["split", str(EXAMPLE), *cuts, "k_max"]) == 1
