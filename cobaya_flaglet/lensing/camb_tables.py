"""A cosmology straight from CAMB, without Cobaya."""

import inspect
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.idle_parameters import idle_in_camb
from cobaya_flaglet.lensing.table_request import K_MAX, TableRequest
from cobaya_flaglet.support.checks import number
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.progress import step

CAMB_DEFAULTS = {"omch2": 0.12, "w": -1.0, "wa": 0.0, "mnu": 0.06, "omk": 0.0}
# What Cobaya's camb sets when it is asked for matter power alone.
_SETTINGS = {"WantCls": False, "Want_CMB": False, "Want_cl_2D_array": False, "NonLinear": "NonLinear_pk"}
_OURS = {"redshifts", "kmax", "nonlinear", "silent", "WantTransfer", *_SETTINGS}
_MODELS = [
    f"{part}model" for part in ("dark_energy", "initial_power", "non_linear", "recombination", "reionization")
]


def camb_cosmology(
    params: Mapping[str, Any],
    z_max: float,
    *,
    weyl: bool = False,
    k_max: float = K_MAX,
    accuracy: float = 1.0,
) -> TabulatedCosmology:
    """Tables up to `z_max`, the same as Cobaya's camb gives the likelihood.

    params    CAMB's names and defaults: H0, ombh2, omch2, ns, As or sigma8, omk, mnu, w, wa,
              halofit_version, HMCode_logT_AGN, ... A non-zero wa selects the PPF dark energy.
    weyl      also tabulate the Weyl potential, for lensing to follow
    k_max     in 1/Mpc; the spectra are extrapolated beyond it
    accuracy  scales the density of the redshifts
    """
    request = TableRequest(z_max, weyl, k_max, accuracy)
    with _camb_failures(params), step("Running CAMB"):
        results = _run(params, tuple(request.z_pk[::-1]), request.k_max)
        k, spectra = request.spectra(
            lambda name, nonlinear: results.get_linear_matter_power_spectrum(
                name, name, hubble_units=False, k_hunit=False, nonlinear=nonlinear
            )
        )
        return request.cosmology(
            k,
            spectra,
            results.comoving_radial_distance(request.z),
            H0=results.hubble_parameter(0.0),
            Omega_m=sum(results.get_Omega(name, 0.0) for name in ("baryon", "cdm", "nu")),
            Omega_k=results.Params.omk,
        )


def derived_parameters(params: Mapping[str, Any]) -> dict[str, float]:
    """omegam, sigma8 and S8 = sigma8 sqrt(omegam / 0.3). Without a sigma8 in `params` this runs CAMB."""
    with _camb_failures(params):
        omegam = float(_parameters(params, (0.0,), K_MAX).omegam)
        sigma8 = float(params.get("sigma8") or _run(params, (0.0,), K_MAX).get_sigma8_0())
    return {"omegam": omegam, "sigma8": sigma8, "S8": sigma8 * math.sqrt(omegam / 0.3)}


@contextmanager
def _camb_failures(params: Mapping[str, Any]) -> Iterator[None]:
    from camb.baseconfig import CAMBError, CAMBFortranError

    try:
        yield
    except InputError:
        raise
    except (CAMBError, CAMBFortranError, ValueError, TypeError) as error:
        raise InputError(
            f"CAMB failed for {dict(params)}: {str(error).strip()}. Check these values and their units."
        ) from error


def _parameters(params: Mapping[str, Any], redshifts: tuple[float, ...], k_max: float) -> Any:
    import camb

    given = dict(params)
    if given.get("wa"):
        given.setdefault("dark_energy_model", "ppf")
    known = known_names(**{key: given[key] for key in _MODELS if key in given})
    for name, value in given.items():
        if name not in known and not str(name).startswith(("Accuracy.", "Transfer.")):
            raise InputError(f"CAMB has no parameter '{name}'. {suggestion(name, known)}")
        if isinstance(value, float):
            number(name, value)
    if not {"H0", "cosmomc_theta", "thetastar"} & set(given):
        raise InputError("The cosmology needs H0, in km/s/Mpc (or thetastar, or cosmomc_theta).")
    if "As" in given and "sigma8" in given:
        raise InputError("The cosmology has both As and sigma8. Give one of them.")
    for name in {"As", "sigma8", "ombh2", "omch2"} & set(given):
        given[name] = number(name, given[name], above=0)
    for name, reason in idle_in_camb(given, given, given).items():
        if name.startswith("HMCode"):
            raise InputError(f"{name} has no effect: {reason}. Set that, or remove it.")
    given.pop("sigma8", None)
    return camb.set_params(**given, **_SETTINGS, redshifts=redshifts, kmax=k_max)


@lru_cache
def known_names(**models: str) -> list[str]:
    import camb

    blank = camb.CAMBparams()
    blank.set_classes(**models)
    setters = [blank.set_cosmology, blank.InitPower.set_params, blank.DarkEnergy.set_params]
    setters += [blank.NonLinearModel.set_params, blank.set_classes, blank.set_accuracy]
    setters += [blank.set_matter_power, blank.Reion.set_extra_params, blank.Recomb.set_params]
    names = [name for setter in setters for name in inspect.signature(setter).parameters]
    return [name for name in dict.fromkeys(["sigma8", *names]) if name not in _OURS]


def _run(params: Mapping[str, Any], redshifts: tuple[float, ...], k_max: float) -> Any:
    import camb

    results = camb.get_transfer_functions(_parameters(params, redshifts, k_max))
    results.power_spectra_from_transfer()
    if "sigma8" in params:
        results.Params.InitPower.As *= (float(params["sigma8"]) / results.get_sigma8_0()) ** 2
        results.power_spectra_from_transfer()
    return results
