import io

import numpy as np
import pytest

from cobaya_flaglet.transform import Flaglets, FourierLaguerre, h_kernel, plots


def rendered(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def test_the_drawn_kernels_tile_both_lines():
    for axes in rendered(plots.plot_tiling(64, 30, lam=1.5, nu=3, J0=1)).axes:
        np.testing.assert_allclose(sum(line.get_ydata() ** 2 for line in axes.lines), 1, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("spin", "panels"), [(0, 2), (2, 6)])
def test_a_flaglet_is_drawn_where_it_was_put(spin, panels):
    figure = rendered(plots.plot_flaglet(Flaglets(16, 16, spin, N=3), (3, 3), 10.0))
    assert len(figure.axes) == panels + 1
    sky = np.abs(figure.axes[-2].collections[0].get_array())
    assert np.unravel_index(sky.argmax(), sky.shape) == (90, 90)


def test_a_basis_function_has_its_nodal_lines():
    sky = plots.plot_basis_function(FourierLaguerre(8, 8, 0), 5, 0, 3).axes[1].collections[0].get_array()
    assert np.count_nonzero(np.diff(np.sign(sky[1::2, 0]))) == 5


def test_h_kernels():
    k = np.geomspace(0.1, 10, 50)
    exact, limber, _ = rendered(plots.plot_h_kernels(8, k, 5.0, [(3, 2)], 8, 1.0)).axes[0].lines
    np.testing.assert_array_equal(exact.get_ydata(), h_kernel(8, k, 5.0, 3, 2, 8, 1.0))
    np.testing.assert_array_equal(limber.get_ydata(), h_kernel(8, k, 5.0, 3, 2, 8, 1.0, method="limber"))
