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
    """Run CAMB, and tabulate the distances and power spectra that the lensing spectra need.

    The tables are the same as those that the likelihood gets from CAMB within Cobaya.

    Parameters
    ----------
    params : mapping
        The cosmology, with CAMB's names and defaults: `H0` (in km/s/Mpc), `ombh2`, `omch2`, `ns`, `As` or
        `sigma8`, `omk`, `mnu` (in eV), `w`, `wa`, `halofit_version`, `HMCode_logT_AGN` and so on. A `wa`
        other than zero selects the PPF model of dark energy.
    z_max : float
        The highest redshift of the tables. It must lie beyond the true redshifts of all the galaxies.
    weyl : bool
        Whether to tabulate the Weyl potential too. Lensing then follows it, and not the matter density.
    k_max : float
        The highest wavenumber that CAMB computes, in 1/Mpc. The spectra are extrapolated beyond it.
    accuracy : float
        A factor on the number of tabulated redshifts.

    Returns
    -------
    TabulatedCosmology
        The tables, which `DataVector.predict` and `ShearSpectra` take.

    Raises
    ------
    InputError
        If a parameter is unknown, or if CAMB fails at these values.

    Examples
    --------
    >>> from cobaya_flaglet.lensing import camb_cosmology
    >>> params = {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "sigma8": 0.81}
    >>> cosmo = camb_cosmology(params, z_max=2.0, k_max=2.0)
    >>> print(f"{cosmo.comoving_distance(1.0) / 1000:.1f} Gpc")
    3.4 Gpc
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
    """Compute the matter density, sigma8 and S8 of a cosmology.

    Parameters
    ----------
    params : mapping
        The cosmology, as for `camb_cosmology`. If it has no `sigma8`, CAMB is run to find it.

    Returns
    -------
    dict
        The values of `omegam`, which includes massive neutrinos, `sigma8`, and
        ``S8 = sigma8 * sqrt(omegam / 0.3)``.

    Examples
    --------
    >>> from cobaya_flaglet.lensing import derived_parameters
    >>> round(derived_parameters({"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "sigma8": 0.81})["S8"], 2)
    0.83
    """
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
