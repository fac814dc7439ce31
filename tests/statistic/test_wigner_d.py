import numpy as np
import pyssht
import pytest

from cobaya_flaglet.statistic.wigner_d import AngleGrid, wigner_d


@pytest.mark.parametrize(("m", "n"), [(0, 0), (2, 2), (2, -2), (0, 2), (3, -1), (1, 0), (-2, 1), (1, 3)])
def test_wigner_d_matches_pyssht(m, n):
    L = 150
    expected = pyssht.generate_dl(0.7, L)[:, m + L - 1, n + L - 1]
    np.testing.assert_allclose(wigner_d(m, n, L - 1, 0.7), expected, atol=1e-12)


def test_projection_inverts_the_series():
    coefficients = np.random.default_rng(0).normal(size=(2, 301)) * (np.arange(301) >= 2)
    grid = AngleGrid(600)
    np.testing.assert_allclose(
        grid.project(grid.series(coefficients, 2, -2), 300, 2, -2), coefficients, atol=1e-10
    )
