import subprocess
import sys

import camb
import numpy as np
import pyccl as ccl
import pytest
from covariance.oracles import NFW, calculator, curved

from cobaya_flaglet.covariance.halo_model import HaloModel, halo_model
from cobaya_flaglet.covariance.tree_level import angle_averages

EVERY = slice(None)


@pytest.mark.slow
def test_the_response_is_pyccl_s():
    cosmo, tables = curved()
    halo = halo_model(tables)
    some = slice(*np.searchsorted(halo.ln_k, np.log([1e-3, 20])), 7)
    a = 1 / (1 + np.array([1.7, 1.0, 0.4, 0.0]))
    theirs = ccl.halos.halomod_Tk3D_SSC(cosmo, calculator(), NFW, lk_arr=halo.ln_k[some], a_arr=a)
    expected = theirs.get_spline_arrays()[3][0]
    np.testing.assert_allclose([halo.response(z, some) for z in 1 / a - 1], expected, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("z", [0.1, 1.4])
def test_the_trispectrum_is_pyccl_s_on_the_diagonal_beside_it_and_far_away(z):
    cosmo, tables = curved()
    halo = halo_model(tables)
    some = np.searchsorted(halo.ln_k, np.log([0.003, 0.1, 0.105, 0.12, 1, 8]))
    expected = sum(
        getattr(ccl.halos, f"halomod_trispectrum_{term}")(
            cosmo, calculator(), np.exp(halo.ln_k[some]), 1 / (1 + z), NFW
        )
        for term in ("1h", "2h_13", "2h_22", "3h", "4h")
    )
    np.testing.assert_allclose(halo.trispectrum(z, EVERY)[np.ix_(some, some)], expected, rtol=0.02)


def test_a_long_mode_only_moves_a_short_one():
    """Terms of order (k'/k)^2 must cancel in the trispectrum, here by eight digits."""
    ln_k = np.log(10) * np.arange(5)
    squeezed = angle_averages(ln_k, lambda ln_k: np.exp(-1.5 * ln_k), 24)[2, 0] / np.exp(-1.5 * ln_k)
    assert squeezed[4] == pytest.approx(squeezed[3], rel=1e-3)


def test_camb_is_neither_run_nor_set(monkeypatch):
    monkeypatch.setattr(camb.config, "AccuracyTarget", 1)
    for name in ("get_results", "get_transfer_functions", "CAMBparams"):
        monkeypatch.delattr(camb, name)
    assert np.all(HaloModel(curved()[1], 0.25).response(0.5, EVERY) > 0)
    assert camb.config.AccuracyTarget == 1


@pytest.mark.slow
def test_pyccl_is_imported_only_when_needed():
    program = "import sys, cobaya_flaglet.covariance.non_gaussian; sys.exit('pyccl' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], check=True)
