import numpy as np
import pytest

from cobaya_flaglet import measure, null_tests
from cobaya_flaglet.estimator.sign_convention import SignEvidence


@pytest.mark.parametrize(
    ("given", "flipped", "b_modes_fail", "hint"),
    [
        (0.5, 2.5, False, None),
        (0.5, 2.5, True, "Flipping"),
        (0.5, 4.0, False, "Flipping"),
        (0.5, 0.8, True, "too weak here"),
        (9.0, 0.5, True, None),
        (-7.0, 0.0, False, "changed places"),
    ],
)
def test_a_failed_null_test_lowers_the_bar(given, flipped, b_modes_fail, hint):
    warning = SignEvidence(given, flipped).warning(b_modes_fail)
    assert warning is None if hint is None else hint in warning
    assert "sigma" not in (SignEvidence(given, flipped).warning(b_modes_fail, with_figures=False) or "")


@pytest.mark.slow
def test_cosmos_with_the_wrong_sign_of_e1_gets_a_hint(shared, tmp_path):
    z, faint = np.loadtxt(shared / "surveys" / "cosmos_faint_nz.asc")[:300].T
    np.savetxt(tmp_path / "nz.txt", np.c_[z, faint], header="z n")
    columns = {"ra": "RA", "dec": "DEC", "z": None, "e1": "e1", "e2": "e2", "weight": "weight"}
    survey = {
        "catalogue": {"path": str(shared / "surveys" / "cosmos_s10.fits"), "columns": columns},
        "flaglets": {"ell_min": 500, "ell_max": 1700, "P": 1, "lam": 3, "mask_ell_max": 1700},
        "redshifts": {"table": {"path": str(tmp_path / "nz.txt")}},
        "fiducial": {"H0": 70, "ombh2": 0.0224, "omch2": 0.124, "sigma8": 0.8, "mnu": 0},
        "covariance_terms": ["gaussian"],
    }
    data = measure(survey)
    assert null_tests(data)["BB"].p_value < 0.01
    assert any("Flipping the sign of e2, or of e1" in warning for warning in data.record["warnings"])
