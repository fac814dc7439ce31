"""Slow, literal twins of the transforms' building blocks, which share no code with them."""

from math import factorial

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import eval_genlaguerre, roots_genlaguerre


class Literal:
    @staticmethod
    def small_d(ell, m, n, beta):
        """Wigner's sum for d^l_mn(beta)."""
        c, s = np.cos(beta / 2), np.sin(beta / 2)
        norm = float(factorial(ell + m) * factorial(ell - m) * factorial(ell + n) * factorial(ell - n)) ** 0.5
        return norm * sum(
            (-1) ** (m - n + k)
            * c ** (2 * ell + n - m - 2 * k)
            * s ** (m - n + 2 * k)
            / (factorial(ell + n - k) * factorial(k) * factorial(m - n + k) * factorial(ell - m - k))
            for k in range(max(0, n - m), min(ell + n, ell - m) + 1)
        )

    def harmonics(self, L, spin, theta, phi):
        """sY_lm as [l*l + l + m, *directions]."""
        out = np.zeros((L * L, *np.broadcast(theta, phi).shape), complex)
        for ell in range(abs(spin), L):
            for m in range(-ell, ell + 1):
                norm = (-1) ** spin * np.sqrt((2 * ell + 1) / (4 * np.pi))
                out[ell * ell + ell + m] = norm * self.small_d(ell, m, -spin, theta) * np.exp(1j * m * phi)
        return out

    @staticmethod
    def laguerre(P, r, tau, alpha=0):
        """K_p(r) as [p, *r.shape]."""
        common = np.exp(-r / 2 / tau) * r ** (alpha / 2 - 1) / tau ** ((alpha + 1) / 2)
        norms = [np.sqrt(factorial(p) / factorial(p + alpha)) for p in range(P)]
        return np.array([norms[p] * common * eval_genlaguerre(p, alpha, r / tau) for p in range(P)])

    def field(self, flmp, spin, tau, r, theta, phi, alpha=0):
        """The field of flmp as [r, *directions]."""
        shells = self.laguerre(len(flmp), r, tau, alpha).T @ flmp
        return np.tensordot(shells, self.harmonics(round(flmp.shape[1] ** 0.5), spin, theta, phi), 1)

    def turned_field(self, flmp, spin, tau, r, theta, phi, angles):
        """The rotated field, from geometry: looked up at R^-1 n, with its frame carried along."""

        def frame(a, b, g):
            """Rz(a) Ry(b) Rz(g): at (phi, theta, 0), its columns are e_theta, e_phi and n."""
            return Rotation.from_euler("ZYZ", np.stack(np.broadcast_arrays(a, b, g), -1).reshape(-1, 3))

        a, b, g = (frame(*angles).inv() * frame(phi, theta, 0.0)).as_euler("ZYZ").T
        values = self.field(flmp, spin, tau, r, b, a) * np.exp(-1j * spin * g)
        return values.reshape(len(r), *np.broadcast(theta, phi).shape)

    @staticmethod
    def ball_quadrature(L, P, tau):
        """r, theta, phi and the weights [r, theta, phi] that integrate products of two fields exactly."""
        x, radial = roots_genlaguerre(P + 1, 0)
        mu, polar = np.polynomial.legendre.leggauss(L + 1)
        weights = np.outer(radial * np.exp(x) * x**2 * tau**3, polar)[..., None] * np.pi / L
        return tau * x, np.arccos(mu)[:, None], np.arange(2 * L) * np.pi / L + 0.1, weights


@pytest.fixture(scope="session")
def literal():
    return Literal()


@pytest.fixture
def noise():
    """Seeded complex arrays, both parts uniform in [-1, 1]; `spin` clears l < |spin|."""
    generator = np.random.default_rng(1)

    def draw(*shape, spin=0):
        values = generator.uniform(-1, 1, shape) + 1j * generator.uniform(-1, 1, shape)
        values[..., : spin**2] = 0
        return values

    return draw


@pytest.fixture(scope="session")
def mismatch():
    """The largest difference over the largest modulus of the expected array."""

    def measure(actual, expected):
        assert np.shape(actual) == np.shape(expected)
        return np.abs(actual - expected).max() / np.abs(expected).max()

    return measure


@pytest.fixture
def c_code(shared):
    return lambda name: dict(np.load(shared / "reference" / "flaglet-c" / f"{name}.npz"))
