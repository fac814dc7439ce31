"""The measured values against TreeCorr's sums over every pair of galaxies."""

import numpy as np
import pytest
import treecorr
from astropy.table import Table
from samples import small_survey
from scipy.special import eval_jacobi

from cobaya_flaglet import measure, simulate
from cobaya_flaglet.covariance import exact_traces

pytestmark = pytest.mark.slow


def pair_sums(first, second, windows):
    """EE, BB and EB in each of windows[window, l], from xi_+ and xi_- in bins of ten arcseconds.

    The spectra C^EE +- C^BB are the sums over distinct pairs of w w' xi_+- d^l_{2,+-2}(theta) / 4 pi.
    """
    pairs = treecorr.GGCorrelation(
        min_sep=1e-7, max_sep=0.6, nbins=12_000, bin_type="Linear", bin_slop=0, angle_slop=0, metric="Arc"
    )
    pairs.process(first, second, num_threads=1)
    theta, degree = pairs.meanr, np.arange(windows.shape[1] - 2)[:, None]
    same = windows[:, 2:] @ (np.cos(theta / 2) ** 4 * eval_jacobi(degree, 0, 4, np.cos(theta)))
    opposite = windows[:, 2:] @ (np.sin(theta / 2) ** 4 * eval_jacobi(degree, 4, 0, np.cos(theta)))
    plus = same @ (pairs.weight * (pairs.xip + 1j * pairs.xip_im)) / (8 * np.pi)
    minus = opposite @ (pairs.weight * (pairs.xim + 1j * pairs.xim_im)) / (8 * np.pi)
    return {"EE": (plus + minus).real, "BB": (plus - minus).real, "EB": (plus - minus).imag}


def test_flaglet_covariances_are_treecorr_s_pair_sums(tmp_path, monkeypatch):
    monkeypatch.setattr(exact_traces, "_MODES_DRAWN", 100)  # since the errors serve only as a unit
    survey = small_survey(
        flaglets={"P": 2, "ell_min": 20, "ell_max": 64, "mask_ell_max": 64, "dtheta": [0, 4]},
        footprint={"cap": {"ra": 10, "dec": -50, "radius": 16}},
        galaxies={"number": 1500, "sigma_e": 0.005},
    )
    simulate(survey, tmp_path / "simulated.fits")
    table = Table.read(tmp_path / "simulated.fits")
    ra, dec, z, e1, e2 = (np.array(table[name], dtype=float) for name in ("RA", "DEC", "Z", "E1", "E2"))
    weight = np.random.default_rng(0).uniform(0.5, 1.5, z.size)
    columns = {"ra": ra, "dec": dec, "z": z, "e1": e1, "e2": e2, "weight": weight}
    data = measure(survey | {"catalogue": {"data": columns, "columns": {name: name for name in columns}}})

    statistic = data.model.statistic
    assert len(data.record["means"]["z_edges"]) == 2
    e1, e2 = (e - np.average(e, weights=weight) for e in (e1, e2))
    position = {"ra": ra, "dec": dec, "ra_units": "deg", "dec_units": "deg"}
    # TreeCorr measures angles from the west, and HEALPix from the south, which changes the sign of e1.
    catalogues = [
        treecorr.Catalog(**position, g1=-radial * e1, g2=radial * e2, w=4 * np.pi * weight / weight.sum())
        for radial in statistic.features.matrix @ statistic.basis(z)
    ]
    sums = [[pair_sums(a, b, statistic.windows.weights) for b in catalogues] for a in catalogues]
    for mode, part in data.measurements.items():
        expected = np.transpose(
            [sums[f][g][mode] for f, g in zip(*statistic.pairs(mode), strict=True)]
        ).ravel()
        errors = np.sqrt(np.diag(part.covariance))
        assert np.abs(expected / errors).max() > 1
        np.testing.assert_allclose(part.values / errors, expected / errors, rtol=0, atol=0.01, err_msg=mode)
