import mpmath
import numpy as np
import pytest
from scipy.special import roots_genlaguerre

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform import SphericalLaguerre, laguerre_functions, tau_for_radius
from cobaya_flaglet.transform.laguerre import laguerre_nodes, scaled_laguerre_functions


@pytest.mark.parametrize("alpha", [0, 2])
def test_functions_and_nodes_match_scipy(alpha, literal, mismatch):
    r = np.linspace(0.1, 40, 40000).reshape(200, 200)
    assert mismatch(laguerre_functions(20, r, 0.7, alpha), literal.laguerre(20, r, 0.7, alpha)) < 1e-13
    np.testing.assert_allclose(laguerre_nodes(20, 0.7, alpha), 0.7 * roots_genlaguerre(20, alpha)[0], 1e-13)
    assert laguerre_nodes(20, tau_for_radius(5.0, 20, alpha), alpha)[-1] == pytest.approx(5.0, rel=1e-15)


def test_high_orders_match_mpmath_where_the_exponential_underflows():
    x = [0.0, 1e-3, 30.0, 1300.0, 3000.0, 4090.0, 1e30]
    with mpmath.workdps(40):
        expected = [float(mpmath.exp(-v / 2) * mpmath.laguerre(1023, 0, v)) for v in x]
    np.testing.assert_allclose(scaled_laguerre_functions(1024, x, 1.0)[-1], expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("alpha", [0, 2])
@pytest.mark.parametrize("P", [1, 2, 33, 1024])
def test_transform_is_exact(P, alpha, noise):
    radial, fp = SphericalLaguerre(P, 0.3, alpha), noise(P, 3)
    f = radial.inverse(fp)
    assert np.abs(radial.forward(f) - fp).max() < 1e-13
    np.testing.assert_allclose(radial.weights @ np.abs(f) ** 2, np.sum(np.abs(fp) ** 2, axis=0), rtol=1e-13)


def test_a_known_function_is_evaluated_between_the_nodes():
    radial, r = SphericalLaguerre(6, 2.0, alpha=2), np.array([0.0, 0.3, 11.0])
    fp = radial.forward((1 + radial.radii**3) * np.exp(-radial.radii / 4))
    np.testing.assert_allclose(radial.evaluate(fp, r), (1 + r**3) * np.exp(-r / 4), rtol=1e-10)


def test_c_code(c_code, mismatch):
    c = c_code("radial")
    P, tau = int(c["P"]), float(c["tau"])
    radial = SphericalLaguerre(P, tau)
    assert mismatch(radial.radii, c["nodes"]) < 1e-11
    assert mismatch(radial.weights / (tau * radial.radii**2), c["weights"]) < 1e-11
    assert mismatch(radial.inverse_matrix * radial.radii[:, None] * tau**0.5, c["K"]) < 1e-11
    assert mismatch(scaled_laguerre_functions(P, c["r_eval"], tau).T * tau**0.5, c["K_eval"]) < 1e-11
    assert mismatch(tau_for_radius(1, P), c["tau_for_unit_R"]) < 1e-11


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0, 1.0, 1.0), "P must be at least 1"),
        ((4.5, 1.0, 1.0), "P must be an integer"),
        ((4, 0.0, 1.0), "diverges"),
        ((4, -1.0, 1.0), "negative"),
        ((4, np.nan, 1.0), "NaN"),
        ((4, 1.0, 0.0), "tau"),
        ((4, 1.0, 1.0, 1), "alpha must be 0 or 2"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        laguerre_functions(*arguments)
