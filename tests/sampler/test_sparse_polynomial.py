import numpy as np

from cobaya_flaglet.sampler.sparse_polynomial import SparsePolynomial


def steep(x):
    """Like alignments: an amplitude times a power law, among many parameters that act linearly."""
    return np.column_stack([x[:, 0] * np.exp(x[:, 1]), x[:, 2:].sum(axis=1) + x[:, 3] * x[:, 7]])


def test_it_finds_high_powers_where_a_full_polynomial_would_have_too_many_terms():
    points, unseen = np.random.default_rng(0).uniform(-1.5, 1.5, (2, 500, 15))
    fit = SparsePolynomial.fit(points, steep(points), np.ones(500), 1e-3)
    assert np.std(fit(unseen) - steep(unseen)) < 2e-3
    x = (unseen - fit.centre) / fit.scale
    assert np.allclose(fit(unseen), (x[:, None] ** fit.powers).prod(axis=2) @ fit.coefficients)


def test_noise_is_not_fitted_and_light_points_do_not_count():
    rng = np.random.default_rng(1)
    points, unseen = rng.normal(size=(2, 400, 5))
    values, weights = points[:, :1] + 0.1 * rng.normal(size=(400, 1)), np.ones(400)
    values[:20], weights[:20] = 100, 1e-4
    fit = SparsePolynomial.fit(points, values, weights, 0)
    assert np.std(fit(unseen) - unseen[:, :1]) < 0.05
