"""Simulations have the alignments by slice, the reduced shear and the magnification of their `truth`."""

import numpy as np
import pytest
from lensing.oracles import ccl_cosmology, mismatch, tabulate
from samples import small_survey
from scipy import stats

from cobaya_flaglet import measure, simulate
from cobaya_flaglet.lensing import ShearSpectra
from cobaya_flaglet.mocks.fields import MockFields


@pytest.mark.slow
def test_simulated_amplitudes_by_slice_are_measured_as_predicted(tmp_path):
    """They are far stronger than in nature, for a small survey to see."""
    truth = {"A_IA_1": 8.0, "A_IA_2": -8.0, "b_TA": 15.0, "reduced_shear": 1.0, "mag_2": 3.0}
    survey = small_survey(
        fiducial=truth,
        galaxies={"sigma_e": 0.003},
        simulation={"shells": 16},
        redshifts={"slices": [0, 0.6, 1.5]},
    )
    simulate(survey, tmp_path / "mock.fits")
    data = measure(survey | {"catalogue": {"path": str(tmp_path / "mock.fits")}})
    for mode in ("EE", "BB"):
        part = data.measurements[mode]
        np.testing.assert_allclose(part.expected, data.predict(mode=mode, **truth), rtol=1e-6)
        differences = part.values - part.expected, part.values - data.predict(mode=mode)
        found, without = (x @ np.linalg.solve(part.covariance, x) for x in differences)
        print(f"{mode}: chi-squared {found:.1f} for {part.values.size}; {without:.0f} without them")
        low, high = stats.chi2.ppf([1e-4, 1 - 1e-4], part.values.size)
        assert low < found < high < without


@pytest.mark.slow
@pytest.mark.parametrize("with_matter", [False, True])
def test_the_fields_have_the_power_that_reduced_shear_and_magnification_add(with_matter):
    cosmo, z, ell = tabulate(ccl_cosmology()), np.linspace(0, 2, 801), 400
    fields = MockFields(cosmo, {"reduced_shear": 1.0}, (2,), 2.0, ell, 14, False, with_matter, ["nz_mag"])
    nz, q = np.exp(-0.5 * ((z - np.c_[[0.7, 1.4]]) / 0.15) ** 2), np.c_[[-2.0, 3.0]]
    shares = nz @ np.transpose([np.interp(z, fields.nodes, unit) for unit in np.eye(14)]) * z[1]
    factor = np.hstack([shares, q * shares]) @ fields._factor[ell]
    spectra = ShearSpectra([ell], z, nz)
    expected = spectra(cosmo, reduced_shear=1.0, nz_mag=q * nz)
    error, effect = (mismatch(x, expected).item() for x in ((factor @ factor.T)[None], spectra(cosmo)))
    print(f"error {error:.2%} of an effect of {effect:.2%}")
    assert error < 0.1 * effect
