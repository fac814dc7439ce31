import numpy as np
import pytest

from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.transform import (
    FourierLaguerre,
    WignerLaguerre,
    convolve_axisymmetric,
    convolve_directional,
    rotate,
)

L, P, TAU = 5, 3, 0.7
ORDER = np.concatenate([np.arange(-ell, ell + 1) for ell in range(L)])


def overlap(literal, flmp, kernel, spin, radius, angles):
    """<f | R T g> by quadrature over the ball, with the rotation done in real space."""
    r, theta, phi, weights = literal.ball_quadrature(L, P, TAU)
    moved = literal.laguerre(P, radius, TAU)[:, None] * kernel
    g = literal.turned_field(moved, spin, TAU, r, theta, phi, angles)
    return np.sum(weights * literal.field(flmp, spin, TAU, r, theta, phi) * g.conj())


@pytest.mark.parametrize("spin", [0, 2, -1, 3])
def test_rotation_against_geometry(spin, noise, literal, mismatch):
    flmp, angles = noise(P, L * L, spin=spin), (0.4, 1.1, -2.3)
    points = literal.ball_quadrature(L, P, TAU)[:3]
    expected = literal.turned_field(flmp, spin, TAU, *points, angles)
    assert mismatch(literal.field(rotate(flmp, *angles), spin, TAU, *points), expected) < 1e-12


@pytest.mark.parametrize("spin", [0, 2, -1])
def test_directional_convolution_against_the_integral(spin, noise, literal):
    flmp, kernel = noise(P, L * L, spin=spin), noise(P, L * L, spin=spin) * (np.abs(ORDER) < 3)
    so3 = WignerLaguerre(L, P, 3, TAU)
    result = so3.inverse(convolve_directional(flmp, kernel, 3))
    for k, g, t, u in [(0, 1, 2, 3), (2, 4, 0, 7), (1, 3, 4, 1)]:
        expected = overlap(
            literal, flmp, kernel, spin, so3.radii[k], (so3.alpha[u], so3.beta[t], so3.gamma[g])
        )
        assert result[k, g, t, u] == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("spin", [0, 2, -1])
def test_axisymmetric_convolution_against_the_integral(spin, noise, literal):
    flmp, kernel = noise(P, L * L, spin=spin), noise(P, L * L, spin=spin) * (np.abs(ORDER) < 1)
    scalar = FourierLaguerre(L, P, 0, TAU)
    result = scalar.inverse(convolve_axisymmetric(flmp, kernel))
    for k, t, u in [(0, 2, 3), (2, 0, 7)]:
        expected = overlap(literal, flmp, kernel, spin, scalar.radii[k], (scalar.phi[u], scalar.theta[t], 0))
        assert result[k, t, u] == pytest.approx(expected, rel=1e-11)


def test_a_kernel_is_never_truncated_silently(noise):
    with pytest.raises(InputError, match="N = 5"):
        convolve_axisymmetric(noise(P, L * L), noise(P, L * L))
    with pytest.raises(InputError, match="N = 5"):
        convolve_directional(noise(P, L * L), noise(P, L * L), 4)
