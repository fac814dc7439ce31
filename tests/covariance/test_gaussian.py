"""The mixing and the covariance against dense matrices, at a band limit where those fit."""

from dataclasses import replace

import numpy as np
import pytest
from samples import small_survey

from cobaya_flaglet import forecast
from cobaya_flaglet.inputs.footprint.coverage import read_footprint
from cobaya_flaglet.pipeline.fiducial_model import FiducialModel
from cobaya_flaglet.sky.harmonics import SphereGrid, alm_multipoles, alm_size
from cobaya_flaglet.sky.mask import SkyMask, fold
from cobaya_flaglet.support.settings import Section

TOP, MASK, LAST = 24, 24, 48
FOOTPRINT = {"cap": {"ra": 10, "dec": -30, "radius": 60}, "holes": {"number": 6, "radius": 8, "seed": 2}}


def real_modes(alm, ell_max):
    return np.concatenate(
        [alm[..., : ell_max + 1].real, np.sqrt(2) * alm[..., ell_max + 1 :].view(float)], -1
    )


def real_multipoles(ell_max):
    ell = alm_multipoles(ell_max)
    return np.concatenate([ell[: ell_max + 1], np.repeat(ell[ell_max + 1 :], 2)])


def masking(mask_alm, spin, last):
    """[E or B, pseudo mode, true E mode], one column at a time."""
    grid = SphereGrid(TOP + MASK + last)
    weight, columns = grid.synthesis(mask_alm[None]), []
    for index in range(alm_size(last)):
        for value in [1] if index <= last else [0.5**0.5, 0.5**0.5 * 1j]:
            alm = np.zeros((1, alm_size(last)), dtype=complex)
            alm[0, index] = value
            columns.append(real_modes(grid.analysis(weight * grid.synthesis(alm, spin), TOP, spin), TOP))
    return np.stack(columns, axis=-1)


@pytest.fixture(scope="module")
def mask():
    return SkyMask.of_footprint(read_footprint(Section(FOOTPRINT)), MASK)


@pytest.fixture(scope="module")
def matrices(mask):
    return {spin: masking(mask.alm, spin, LAST) for spin in (0, 1, 2)}


def test_folded_windows_are_the_expectation_of_masked_modes(mask, matrices):
    window = np.random.default_rng(0).random((1, TOP + 1))
    per_mode = (window[0] / (2 * np.arange(TOP + 1) + 1))[real_multipoles(TOP)]
    folded = fold(window, mask.spectrum, (0, 1, 2), LAST)
    for a, b, part in [(0, 0, 0), (0, 2, 0), (1, 2, 0), (2, 2, 0), (2, 2, 1), (1, 2, 1), (1, 1, 1)]:
        expected = np.bincount(real_multipoles(LAST), per_mode @ (matrices[a][part] * matrices[b][part]))
        np.testing.assert_allclose(folded[part][a, b, 0], expected, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sigma_e", "accuracy"),
    [(0.001, {"EE": 0.03, "BB": 0.05, "EB": 0.1}), (0.2, {"EE": 1e-3, "BB": 1e-3, "EB": 1e-3})],
)
def test_covariance_matches_the_dense_one(mask, matrices, sigma_e, accuracy, monkeypatch):
    """Noise is exact. The other case is the hardest: the largest scales, all far above the noise."""

    def with_b_modes(self, values, *rest):
        return data_vector(self, {mode: self.expected(mode) for mode in self.modes}, *rest)

    data_vector = FiducialModel.data_vector
    monkeypatch.setattr(FiducialModel, "data_vector", with_b_modes)
    options = {"ell_min": 6, "ell_max": TOP, "P": 2, "mask_ell_max": MASK}
    data = forecast(small_survey(flaglets=options, footprint=FOOTPRINT, galaxies={"sigma_e": sigma_e}))
    model, feature_spectra = data.model, data.model.feature_spectra()
    each_ell = feature_spectra.on_nodes(np.eye(LAST + 1)[None, None])
    signal = feature_spectra.bands(each_ell, feature_spectra.spectra(model.cosmology, {}))[
        real_multipoles(LAST)
    ]
    noise = masking(mask.alm, 2, TOP)

    def pseudo(x, y):
        """[feature, feature, mode, mode] between the parts x and y."""
        white = noise[0] if x == y else (noise[1] if x else -noise[1])
        first, second = matrices[2][x], matrices[2][y]
        return np.array(
            [[first * signal[:, f, g] @ second.T + model.noise[f, g] * white for g in (0, 1)] for f in (0, 1)]
        )

    weights = (model.statistic.windows.weights / (2 * np.arange(TOP + 1) + 1))[:, real_multipoles(TOP)]
    for mode, part in data.measurements.items():
        x, y = ("EB".index(letter) for letter in mode)
        a, b = model.statistic.pairs(mode)
        xx, yy, xy, yx = pseudo(x, x), pseudo(y, y), pseudo(x, y), pseudo(y, x)
        products = xx[a[:, None], a] * yy[b[:, None], b] + xy[a[:, None], b] * yx[b[:, None], a]
        dense = np.einsum("wm,efmn,vn->wevf", weights, products, weights, optimize=True).reshape(
            part.covariance.shape
        )
        assert np.trace(np.linalg.solve(part.covariance, dense)) / len(dense) == pytest.approx(
            1, abs=accuracy[mode]
        )
        ratio = np.sqrt(np.diag(part.covariance) / np.diag(dense)).reshape(len(weights), -1)
        np.testing.assert_allclose(ratio.mean(axis=1), 1, atol=0.07)


def test_mode_counting_is_the_knox_formula():
    survey = small_survey(flaglets={"bins": 1, "ell_max": 400, "mask_ell_max": None}, covariance="fsky")
    data = forecast(survey)
    model, ell = data.model, np.arange(401)
    signal = replace(model, response={"EE": np.eye(401)[None, None]})
    feature_spectra = signal.feature_spectra()
    spectrum = feature_spectra.bands(
        feature_spectra.on_nodes(signal.response["EE"]), feature_spectra.spectra(model.cosmology, {})
    )
    total = spectrum[:, 0, 0] + 0.01**2 * np.pi / 20_000
    weights = model.statistic.windows.weights
    expected = weights * 2 * total**2 / ((2 * ell + 1) * 0.25) @ weights.T
    np.testing.assert_allclose(
        data.covariance, expected, rtol=5e-3, atol=1e-10 * expected.min(where=expected > 0, initial=1)
    )
