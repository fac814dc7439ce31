import numpy as np
import pytest
from samples import small_survey
from scipy import stats

from cobaya_flaglet import forecast, measure, simulate

TATT = {"A_IA": 0.7, "A2_IA": -30.0, "b_TA": 1.0}  # far stronger than in nature, for a small survey to see


def chi2(part, expected):
    return (part.values - expected) @ np.linalg.solve(part.covariance, part.values - expected)


@pytest.mark.slow
def test_simulated_tatt_is_measured_as_predicted_in_both_modes(tmp_path):
    survey = small_survey(fiducial=TATT, galaxies={"sigma_e": 0.003}, simulation={"shells": 24})
    simulate(survey, tmp_path / "tatt.fits")
    data = measure(survey | {"catalogue": {"path": str(tmp_path / "tatt.fits")}})
    for mode in ("EE", "BB"):
        part = data.measurements[mode]
        np.testing.assert_allclose(part.expected, data.predict(mode=mode, **TATT), rtol=1e-6)
        found, as_nla = chi2(part, part.expected), chi2(part, data.predict(mode=mode, A_IA=0.7))
        print(f"{mode}: chi-squared {found:.1f} for {part.values.size}; {as_nla:.0f} against NLA")
        low, high = stats.chi2.ppf([1e-4, 1 - 1e-4], part.values.size)
        assert low < found < high < as_nla


def test_a_forecast_has_the_b_modes_of_its_truth():
    assert list(forecast(small_survey(covariance="fsky")).measurements) == ["EE"]
    data = forecast(small_survey(truth=TATT, covariance="fsky"))
    bb = data.measurements["BB"]
    assert chi2(bb, 0) > 100 and chi2(bb, bb.expected) > 100 > 1e9 * chi2(bb, data.predict(mode="BB", **TATT))
