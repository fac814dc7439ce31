"""A cheap analytic Boltzmann code and a likelihood with a lensing-like banana, to exercise the logic."""

import os
from pathlib import Path

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.theories.cosmo import BoltzmannBase

K, Z = np.geomspace(5e-5, 3, 150), np.array([0.0, 1.0])
PROBED = np.geomspace(0.01, 1, 12)
TRUTH = {"omch2": 0.15, "sigma8": 0.7, "gain": 1.0}


def power(k, omch2, sigma8, ns=0.96, bend=1.0):
    x, pivot = k / (0.3 * omch2 + 0.01), 0.2 / (0.3 * omch2 + 0.01)
    linear = 1e3 * sigma8**2 * (x / pivot) ** ns * ((1 + pivot**2) / (1 + x**2)) ** 1.5
    return linear * np.sqrt(1 + bend * linear * k**3 / 20)


def growth(w, wa):
    """Early dark energy takes power away, and ever faster as w + wa nears 0."""
    return np.exp((6.0 ** (3 * (w + wa)) - 6.0**-3) / -2)


def omegam(omch2):
    return (omch2 + 0.022) / 0.49


class Code(BoltzmannBase):
    """extra_args: `bend` of the spectrum, numerical `noise`, and the omch2 `limit` above which it fails."""

    extra_args: dict = {}
    calls = 0

    def get_can_support_params(self):
        return ["omch2", "sigma8", "ns", "mnu", "w", "wa"]

    def get_can_provide_params(self):
        return ["sigma8", "omegam"]

    def get_allow_agnostic(self):
        return False

    def get_version(self):
        return "1"

    def calculate(self, state, want_derived=True, *, omch2, sigma8, ns=0.96, mnu=0.0, w=-1.0, wa=0.0):
        Code.calls += 1
        if str(Code.calls) == os.environ.get("TOY_KILLED_AT"):
            raise KeyboardInterrupt
        if omch2 > self.extra_args.get("limit", np.inf):
            return False
        noise = 1 + self.extra_args.get("noise", 0) * np.sin(1e7 * omch2)
        pk = (
            noise
            * growth(w, wa)
            * power(K, omch2, sigma8, ns, self.extra_args.get("bend", 1.0))
            / (1 + Z[:, None]) ** 2
        )
        state["Pk_grid", True, "delta_tot", "delta_tot"] = K, Z, pk
        state.update(Omega_b=0.022 / 0.49, Omega_cdm=omch2 / 0.49, Omega_nu_massive=0.0)
        state.update(derived={"omegam": omegam(omch2)}, derived_extra={})
        return True

    def _get_z_dependent(self, quantity, z, pool=None):
        return np.full(len(z), self.current_state[quantity])


def signal(pk, omega_m, gain):
    return np.log(pk * omega_m * gain)


class Like(Likelihood):
    error: float = 0.05
    k_max: float = 2.0
    also: dict = {}

    def get_requirements(self):
        densities = {name: {"z": [0.0]} for name in ("Omega_b", "Omega_cdm")}
        return {"Pk_grid": {"z": Z.copy(), "k_max": self.k_max}, "gain": None, **densities, **self.also}

    def logp(self, gain, **_):
        k, _, pk = self.provider.get_Pk_grid()
        omega_m = self.provider.get_Omega_b([0.0])[0] + self.provider.get_Omega_cdm([0.0])[0]
        nearest = np.abs(np.log(k[:, None] / PROBED)).argmin(axis=0) + np.array([[-1], [0], [1]])
        x = np.log(k[nearest] / PROBED)
        lagrange = np.roll(x, 1, 0) * np.roll(x, 2, 0) / (x - np.roll(x, 1, 0)) / (x - np.roll(x, 2, 0))
        probed = np.exp((lagrange * np.log(pk[0, nearest])).sum(axis=0))
        return -chi2(probed, omega_m, gain, self.error) / 2


def chi2(pk, omega_m, gain, error=0.05):
    true = signal(power(PROBED, TRUTH["omch2"], TRUTH["sigma8"]), omegam(TRUTH["omch2"]), 1.0)
    errors = error * np.where(np.abs(np.log(PROBED / 0.2)) < 0.3, 0.5, 8)
    return np.sum(((signal(pk, omega_m, gain) - true) / errors) ** 2, axis=-1)


def run(**extra_args):
    """A run that starts far from the truth."""
    here = {"python_path": str(Path(__file__).parent)}
    return {
        "theory": {"toy.Code": {**here, "extra_args": extra_args}},
        "likelihood": {"toy.Like": dict(here)},
        "params": {
            "omch2": {"prior": {"min": 0.03, "max": 0.4}, "ref": 0.07},
            "sigma8": {"prior": {"min": 0.3, "max": 1.5}, "ref": 1.2},
            "gain": {"prior": {"dist": "norm", "loc": 1, "scale": 0.01}},
            "ns": 0.96,
        },
        "sampler": {"mcmc": {"seed": 1}},
    }


class Lensing(Code):
    """With all that the flaglet likelihood needs: a flat universe with H0 = 70, and spectra that grow."""

    def calculate(self, state, want_derived=True, *, omch2, sigma8, **_):
        Code.calls += 1
        z = np.array(self.requested()["Pk_grid", True, "delta_tot", "delta_tot"]["z"])
        for nonlinear in (False, True):
            pk = power(K, omch2, 3 * sigma8 / (1 + z[:, None]), bend=float(nonlinear))
            state["Pk_grid", nonlinear, "delta_tot", "delta_tot"] = K, z, pk
        state.update(
            Omega_b=0.022 / 0.49, Omega_cdm=omch2 / 0.49, Omega_nu_massive=0.0, Hubble=70 / 299792.458
        )
        state.update(derived={"omegam": omegam(omch2)}, derived_extra={}, matter=omegam(omch2))
        return True

    def _get_z_dependent(self, quantity, z, pool=None):
        if not quantity.endswith("distance"):
            return super()._get_z_dependent(quantity, z)
        nodes, weights = np.polynomial.legendre.leggauss(20)
        z, matter = np.asarray(z), self.current_state["matter"]
        rates = np.sqrt(matter * (1 + np.outer(z, nodes + 1) / 2) ** 3 + 1 - matter)
        chi = z / 2 * (weights / rates).sum(axis=1) / self.current_state["Hubble"]
        return chi / (1 + z) if quantity.startswith("angular") else chi
