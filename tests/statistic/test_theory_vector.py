from dataclasses import replace

import numpy as np
import pytest

from cobaya_flaglet.statistic.mask_terms import MaskTerms
from cobaya_flaglet.statistic.multipoles import interpolation_matrix

TATT = {"A_IA": 0.7, "A2_IA": -3.0, "b_TA": 1.0}


@pytest.mark.parametrize(("mode", "other"), [("EE", "BB"), ("BB", "EE")])
def test_each_mode_keeps_itself_and_takes_the_other_s_leakage(small_data, mode, other):
    """Through the common mask and through random terms beyond it, by the literal sums."""
    rng, model = np.random.default_rng(0), small_data.model
    statistic, ells = model.statistic, np.array([10, 30, 70])
    size, windows = len(statistic.matrix), len(statistic.windows)
    weights = {x: rng.normal(size=(1, 1, windows, 2, 2, ells.size)) for x in ("EE", "BB")}
    extra, mixing = rng.random((1, model.sources.z_obs.size)), rng.normal(size=(2, size, size + 1))
    terms = MaskTerms(ells, extra, np.eye(size + 1), mixing, weights)
    theory_vector = replace(model, mask_terms=terms).theory_vector("limber")
    feature_spectra, bands = theory_vector.feature_spectra, []
    for source, route in ((mode, "EE"), (other, "BB")):
        nodes = feature_spectra.all_spectra(model.cosmology, TATT, mode=source)
        cl = np.tensordot(interpolation_matrix(feature_spectra.ells, 2, 2), nodes, 1)
        bands.append(np.einsum("wl,lfg->wfg", model.response[route][0, 0], cl[:, :size, :size]))
        bands.append(
            np.einsum("wstl,sfa,lab,tgb->wfg", weights[route][0, 0], terms.mixing, cl[ells], terms.mixing)
        )
    assert all(np.any(part) for part in bands)
    found = theory_vector(model.cosmology, TATT, mode)
    np.testing.assert_allclose(found, statistic.flatten(sum(bands), mode), rtol=1e-9)
