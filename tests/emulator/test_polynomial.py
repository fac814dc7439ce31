from math import comb

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from cobaya_flaglet.emulator.polynomial import Polynomial, PolynomialVariables, exponents, monomials
from cobaya_flaglet.emulator.polynomial_prior import PolynomialPrior, _cost
from cobaya_flaglet.emulator.region import TrainingRegion
from cobaya_flaglet.emulator.table_layout import BoltzmannTable, TableLayout, wavenumbers


@pytest.mark.parametrize(("count", "degree"), [(1, 5), (3, 2), (5, 4)])
def test_every_monomial_appears_once(count, degree):
    powers = exponents(count, degree)
    assert len({tuple(row) for row in powers}) == len(powers) == comb(count + degree, degree)
    assert powers.sum(axis=1).max() == degree
    u = np.random.default_rng(0).normal(size=(4, count))
    assert np.allclose(monomials(u, powers), [[np.prod(x**row) for row in powers] for x in u])


def test_smooth_tables_of_either_sign_are_fitted():
    def tables(u):
        a, b, c = u.T
        return np.stack([np.exp(np.sin(a + b) + c), -np.exp(a * b * c), a - b**2, 0 * a], axis=1)

    rng = np.random.default_rng(1)
    u, unseen = rng.uniform(-0.4, 0.4, (90, 3)), rng.uniform(-0.3, 0.3, (50, 3))
    fit, _ = Polynomial.fit(u, tables(u), np.array([1.0, -1, 0, 0]), np.ones(90), np.arange(90))
    assert np.abs(fit(unseen) - tables(unseen)).max() < 2e-5


def test_noise_shared_by_a_group_is_not_fitted():
    rng = np.random.default_rng(2)
    groups = np.repeat(np.arange(25), 5)
    u = np.column_stack([rng.uniform(-0.3, 0.3, (25, 2))[groups], rng.uniform(-0.3, 0.3, 125)])
    values = np.exp(u.sum(axis=1, keepdims=True) + 1e-3 * rng.normal(size=(25, 20))[groups])
    fit, _ = Polynomial.fit(u, values, np.ones(20), np.ones(125), groups)
    unseen = rng.uniform(-0.3, 0.3, (200, 3))
    assert np.std(np.log(fit(unseen)) - unseen.sum(axis=1, keepdims=True)) < 1e-3


def test_scales_are_taken_in_logarithm():
    inputs = np.array([[2e-9, 0.9, 3.0], [8e-9, 1.0, 5.0]])
    variables = PolynomialVariables.choose(["As", "ns", "other"], inputs, np.ones(2))
    assert variables.logarithmic.tolist() == [True, False, False]
    assert np.allclose(variables(np.array([4e-9, 0.95, 5.0])), [0, 0, 0.5])


def test_the_region_follows_a_banana():
    rng = np.random.default_rng(3)
    x = rng.uniform(-1, 1, 300)
    banana = np.column_stack([x, x**2 + 0.02 * rng.normal(size=300)])
    region = TrainingRegion.around(banana[:100])
    assert (region.reach(banana[100:]) <= 1).mean() > 0.98
    assert (region.reach(np.array([[0, 0.7], [1.3, 1.69], [0.9, 0.1]])) > 1).all()


def test_the_region_of_tied_parameters_holds_only_points_with_that_tie():
    x = np.linspace(-1, 1, 20)
    region = TrainingRegion.around(np.column_stack([x, 2 * x]))
    assert region.reach(np.array([0.33, 0.66])) <= 1 < region.reach(np.array([0.33, 0.67]))


def test_wavenumbers_end_at_k_max():
    k = wavenumbers(7.3)
    assert k[-1] == 7.3 and k[0] <= 1e-4 and (np.diff(k) > 0).all()


def test_only_tables_that_stay_away_from_zero_are_logged():
    tables = (
        BoltzmannTable("Omega_nu_massive", (0.0,)),
        BoltzmannTable("comoving_radial_distance", (0.0, 1.0)),
        BoltzmannTable("omk"),
    )
    vectors = np.array([[1e-3, 0, 3000, -0.1], [2e-3, 0, 3300, 0.1]])
    assert TableLayout(tables).signs(vectors).tolist() == [0, 0, 1, 0]


def test_the_prior_learns_which_variable_bends_and_its_gradient_is_right():
    rng = np.random.default_rng(4)
    u, weights, groups = rng.uniform(-0.5, 0.5, (60, 3)), rng.uniform(0.5, 1, 60), np.arange(60) // 2
    targets = np.sin(4 * u[:, :1]) + u[:, 1:]
    rates = PolynomialPrior.tuned(u, targets, weights, groups, 6).rates
    assert rates[0] > 3 * rates[1:].max()
    logs = np.array([0.2, -0.1, 0.3, -1, -2, -6, -7])
    arguments = (0 * logs, u, targets, weights, groups)
    slopes = approx_fprime(logs, lambda x: _cost(x, *arguments)[0], 1e-6)
    assert np.allclose(_cost(logs, *arguments)[1], slopes, atol=1e-4)


@pytest.mark.parametrize(("names", "fixed"), [(["w", "wa"], {}), (["wa"], {"w": -0.8})])
def test_the_share_of_early_dark_energy_is_cambs(names, fixed):
    import camb

    inputs = np.array([-0.8, 0.7])[-len(names) :]
    variables = PolynomialVariables.choose(names, np.array([inputs, 0.5 * inputs]), np.ones(2), fixed)
    cosmology = {"H0": 70, "ombh2": 0.022, "omch2": 0.125, "mnu": 0, "dark_energy_model": "ppf"}
    background = camb.get_background(camb.set_params(w=-0.8, wa=0.7, **cosmology), no_thermo=True)
    dark, *matter = (background.get_Omega(x, variables.early_redshifts) for x in ("de", "cdm", "baryon"))
    assert np.allclose(variables.extended(inputs)[len(names) :], dark / (dark + sum(matter)), rtol=0.005)


@pytest.mark.slow
def test_cambs_transfer_function_is_nearly_linear_in_the_earliest_share_of_dark_energy():
    """So a few training points near w + wa = 0 are enough."""
    import camb

    def power(w, wa):
        """At k = 0.02 h/Mpc, for a fixed sigma8."""
        cosmology = {"H0": 70, "ombh2": 0.022, "omch2": 0.125, "mnu": 0, "dark_energy_model": "ppf"}
        results = camb.get_results(
            camb.set_params(w=w, wa=wa, **cosmology, WantCls=False, redshifts=[0], kmax=1)
        )
        return results.get_matter_power_spectrum(0.02, 1, 6)[2][0, 0] / results.get_sigma8_0() ** 2

    inputs = np.array([[-1.2, 1.1], [-1.2, 1.198], [-1.6, 1.58], [-0.9, 0.85]])
    shares = PolynomialVariables.choose(["w", "wa"], inputs, np.ones(4)).extended(inputs)[:, -1]
    slopes = np.log(np.array([power(*row) for row in inputs]) / power(-1.0, 0.0)) / shares
    assert 0 < slopes.max() < 1.5 * slopes.min()


def test_leaving_out_a_group_is_the_same_as_fitting_without_it():
    rng = np.random.default_rng(5)
    u, weights, groups = rng.normal(size=(30, 2)), rng.uniform(0.5, 1, 30), np.arange(30) // 3
    targets, rest = np.sin(u), groups != 4
    prior = PolynomialPrior(np.array([1.0, 0.5]), np.array([1, 1, 0.3, 0.1]), np.array([1e-3, 2e-3]))
    pulls = prior.solve(u[rest], targets[rest], weights[rest], groups[rest])[0]
    products = (u[~rest] * [1, 0.25]) @ u[rest].T
    expected = (1 + products + 0.3 * products**2 + 0.1 * products**3) @ pulls
    assert np.allclose(prior.solve(u, targets, weights, groups)[1][~rest], expected)
