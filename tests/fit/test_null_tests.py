from dataclasses import replace

import numpy as np
import pytest
from samples import ROOT
from scipy import stats

from benchmarks.small_fields import BASE, Fields, fixed_p_value
from cobaya_flaglet import DataVector, null_tests
from cobaya_flaglet.covariance import exact_traces
from cobaya_flaglet.fit.band_matrices import as_bands, noise_bands
from cobaya_flaglet.fit.null_tests import NullTester, coarse_p_value
from cobaya_flaglet.survey.survey_file import overlay

# A field of 600 square degrees, whose E modes are 2 to 8 times the fiducial ones, rising with the multipole.
SURVEY = overlay(
    BASE,
    {
        "flaglets": {"ell_min": 20, "ell_max": 64, "P": 2, "mask_ell_max": 100},
        "galaxies": {"number": 10_000, "sigma_e": 0.02},
        "simulation": {"shells": 4, "ell_max": 100},
    },
)


@pytest.fixture(scope="module")
def fields():
    return Fields(SURVEY, 10, (5.0, 0.7))


@pytest.fixture(scope="module")
def data(fields, tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact_traces, "_MODES_DRAWN", 3000)  # which gives the variances to 3%
        return fields.data(tmp_path_factory.mktemp("field") / "data.h5")


def p_values(data, mocks, mode):
    tester = NullTester(data)
    return np.array([tester.test(mode, mock[mode], mock["EE"]).p_value for mock in mocks])


@pytest.mark.slow
def test_pure_e_modes_pass_with_a_wrong_amplitude_and_slope(fields, data, tmp_path):
    mocks = fields.mocks(tmp_path / "mocks.npz", data, 100)
    for mode in ("BB", "EB"):
        found = p_values(data, mocks, mode)
        assert stats.kstest(found, "uniform").pvalue > 0.01 and np.sum(found < 0.01) <= 5
        assert sum(fixed_p_value(data, mode, mock) < 0.01 for mock in mocks) > 20


@pytest.mark.slow
def test_real_b_modes_still_fail(fields, data, tmp_path):
    mocks = fields.mocks(tmp_path / "mocks.npz", data, 20, b_modes=1.0)
    assert np.median(p_values(data, mocks, "BB")) < 0.001


@pytest.mark.slow
def test_leakage_follows_each_scale(data):
    theory = data.theory_vector
    spectra = theory.feature_spectra.all_spectra(data.model.cosmology, data.record["fiducial"])
    # Beyond the measured scales nothing can be known, so the tilt ends with them.
    tilt = np.interp(np.log(theory.feature_spectra.ells), np.log(data.elements["ell"][[0, -1]]), [0.5, 6])
    ee, bb = (theory.of_spectra({"EE": tilt[:, None, None] * spectra}, (mode,)) for mode in ("EE", "BB"))
    np.testing.assert_allclose(NullTester(data).expected("BB", ee), bb, rtol=1e-6)


@pytest.mark.parametrize("name", ["flaglets-v1", "flaglets-v2", "bins-v2"])
def test_released_files_are_tested_and_rescaled_reversibly(name):
    data = DataVector.load(ROOT / "tests" / "files" / f"{name}.h5")
    tester, expected = NullTester(data), data.measurements["EE"].expected
    assert min(test.p_value for test in null_tests(data).values()) > 0.01
    for mode in ("BB", "EB"):
        part = data.measurements[mode]
        errors = np.sqrt(np.diag(part.covariance))
        residuals = tester.residuals(mode, part.values, expected)
        np.testing.assert_allclose(residuals / errors, (part.values - part.expected) / errors, atol=1e-6)
        for ee in (3 * data.values, -data.values):
            back = tester.values(mode, tester.residuals(mode, part.values, ee), ee)
            np.testing.assert_allclose(back / errors, part.values / errors, atol=1e-6)


@pytest.mark.parametrize(
    ("p_value", "coarse"), [(1, 0.3), (0.1, 0.3), (0.01, 0.03), (0.0099, 0.003), (0, 0.0003)]
)
def test_a_coarse_p_value_keeps_the_verdict(p_value, coarse):
    assert coarse_p_value(p_value) == coarse


@pytest.mark.parametrize("factor", [-3, 0, 0.1, 1e4])
def test_the_fiducial_shape_passes_at_any_amplitude(factor):
    data = DataVector.load(ROOT / "tests" / "files" / "flaglets-v2.h5")
    assert null_tests(data.with_values(factor * data.measurements["EE"].expected))["EE"].chi2 < 1e-10


def test_ee_is_judged_by_the_scatter_of_its_own_amplitude():
    data = DataVector.load(ROOT / "tests" / "files" / "flaglets-v2.h5")
    part = data.measurements["EE"]
    plain = replace(part, covariance=data.covariance_of("gaussian"), terms={})
    data = replace(data, measurements={"EE": plain}, record=data.record | {"covariance_terms": ["gaussian"]})
    statistic, rng, found = data.model.statistic, np.random.default_rng(0), []
    powers = 10 * as_bands(statistic, part.expected, "EE") + noise_bands(data)
    for _ in range(60):
        bands = [
            stats.wishart.rvs(n, x / n, random_state=rng)
            for n, x in zip(data.model.mode_counts, powers, strict=True)
        ]
        test = null_tests(data.with_values(statistic.flatten(bands - noise_bands(data))))["EE"]
        found.append(test.chi2 / test.dof)
    assert np.mean(found) == pytest.approx(1, abs=0.25)
