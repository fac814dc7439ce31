import numpy as np
import pytest
from cobaya.likelihood import Likelihood
from cobaya.model import get_model
from lensing.oracles import ccl_cosmology, laguerre_rows, mismatch

from cobaya_flaglet.inference.provider import CosmologySource
from cobaya_flaglet.lensing import ShearSpectra, camb_cosmology
from cobaya_flaglet.support.errors import InputError

BASE = {"ombh2": 0.0224, "omch2": 0.12, "ns": 0.965}
Z = np.linspace(0, 2, 401)
SPECTRA = ShearSpectra(np.geomspace(2, 2000, 30), Z, laguerre_rows(Z, 6))


def model_with(source, params, other=None, **extra_args):
    """A model, and the list to which each step appends its cosmology."""
    seen = []

    class Ours(Likelihood):
        params = {"nuisance": 0.0}

        def get_requirements(self):
            return source.requirements()

        def logp(self, **_):
            seen.append(source.cosmology(self.provider))
            return 0.0

    likelihoods = {"ours": Ours}
    if other:
        likelihoods["other"] = {"external": lambda _self: 0.0, "requires": other}
    theory = {"camb": {"extra_args": extra_args, "stop_at_error": True}}
    return get_model({"params": params, "theory": theory, "likelihood": likelihoods}), seen


def evaluate(*args, **kwargs):
    model, seen = model_with(*args, **kwargs)
    model.logposterior({})
    return seen[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "params",
    [
        {"H0": 67.5, "sigma8": 0.81},
        {"thetastar": 0.0104, "As": 2.1e-9, "omk": -0.03, "mnu": 0.2},
        {"H0": 70, "As": 2.1e-9, "omk": 0.2, "w": -0.9, "wa": -0.4},
    ],
    ids=str,
)
def test_cobaya_and_camb_give_the_same_cosmology(params):
    settings = {"weyl": "omk" in params, "k_max": 3.0}
    extra = {"dark_energy_model": "ppf"} if "wa" in params else {}
    found = evaluate(CosmologySource(2.0, **settings), BASE | params, **extra)
    expected = camb_cosmology(BASE | params, 2.0, **settings)
    assert found.Omega_k == pytest.approx(params.get("omk", 0), abs=1e-10)
    assert (found.pk_weyl is not None) == settings["weyl"]
    assert mismatch(SPECTRA(found, A_IA=1), SPECTRA(expected, A_IA=1)).max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(("k_max", "tolerance"), [(1.0, 1e-5), (20.0, 2e-4)])
def test_another_likelihood_leaves_our_result_alone(k_max, tolerance):
    params = BASE | {"H0": 67.5, "As": 2.1e-9}
    z = [0.0, 0.123, 0.77, 4.5]
    other = {"Pk_grid": {"z": z, "k_max": k_max}, "angular_diameter_distance": {"z": z}, "Hubble": {"z": z}}
    found, alone = evaluate(CosmologySource(2.0), params, other), camb_cosmology(params, 2.0)
    assert np.array_equal(found.z_pk, alone.z_pk)
    assert found.k[-1] == alone.k[-1]
    error = mismatch(SPECTRA(found, A_IA=1), SPECTRA(alone, A_IA=1)).max()
    print(f"largest change: {error:.1e}")
    assert error < tolerance


@pytest.mark.slow
def test_an_unchanged_theory_gives_the_very_same_object():
    free = {"prior": [0, 2]}
    params = BASE | {"H0": 67.5, "sigma8": free, "nuisance": free}
    model, seen = model_with(CosmologySource(1.0, k_max=2.0), params)
    for step, sigma8 in enumerate([0.8, 0.8, 0.9, 0.8, 0.9]):
        model.logposterior({"sigma8": sigma8, "nuisance": step / 10})
    assert [seen.index(cosmo) for cosmo in seen] == [0, 0, 2, 0, 2]
    np.testing.assert_allclose(seen[2].pk_linear, seen[0].pk_linear * (0.9 / 0.8) ** 2, rtol=1e-5)


class OtherTheory:
    """Answers on grids of its own, as CLASS does, and in fresh arrays, as an emulator may."""

    def __init__(self, z_max):
        self.ccl, self.z = ccl_cosmology(Omega_k=0.05), np.linspace(0, z_max, 53)

    def get_Pk_grid(self, var_pair, nonlinear):
        k = np.geomspace(1e-4, 30, 500 if nonlinear else 700)
        power = self.ccl.nonlin_matter_power if nonlinear else self.ccl.linear_matter_power
        return k, self.z, power(k, 1 / (1 + self.z))

    def __getattr__(self, name):
        answers = {
            "get_comoving_radial_distance": self.ccl.comoving_radial_distance,
            "get_angular_diameter_distance": lambda a: a * self.ccl.comoving_angular_distance(a),
            "get_Hubble": lambda a: 68 * self.ccl.h_over_h0(a),
            "get_Omega_b": lambda a: 0.05 * a,
            "get_Omega_cdm": lambda a: 0.26 * a,
            "get_Omega_nu_massive": lambda a: 0 * a,
        }
        return lambda z: answers[name](1 / (1 + np.asarray(z)))


def test_a_theory_with_grids_of_its_own():
    source, theory = CosmologySource(2.0), OtherTheory(2.1)
    cosmo = source.cosmology(theory)
    assert source.cosmology(theory) is cosmo
    assert (cosmo.H0, cosmo.Omega_m, cosmo.Omega_k) == pytest.approx((68, 0.31, 0.05), rel=1e-6)
    a = 1 / (1 + cosmo.z_pk)
    np.testing.assert_allclose(cosmo.pk, theory.ccl.nonlin_matter_power(cosmo.k, a), rtol=1e-4)
    np.testing.assert_allclose(cosmo.pk_linear, theory.ccl.linear_matter_power(cosmo.k, a), rtol=1e-4)
    with pytest.raises(InputError, match="stops at z = 1.5"):
        source.cosmology(OtherTheory(1.5))


def test_requirements_are_fresh():
    source = CosmologySource(2.0)
    taken = source.requirements()["Pk_grid"]
    taken.pop("z")[:] = 0
    assert source.requirements()["Pk_grid"]["z"][-1] == 2.0
