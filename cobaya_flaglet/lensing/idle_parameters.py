"""Finds the parameters that have no effect in a run, and says why.

A user who sampled such a parameter would wrongly believe that they had marginalised over its effect. In both
functions, `given` names the run's parameters, and `constants` holds the values of those that are fixed.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from cobaya_flaglet.lensing.nuisance import kind_and_slice
from cobaya_flaglet.lensing.sources import Sources

# An alignment parameter does nothing where the amplitude that it multiplies is zero.
_MULTIPLIES = {"eta_IA": "A_IA", "b_TA": "A_IA", "eta2_IA": "A2_IA"}
_ON_ALL_OBSERVABLES = ("dz", "photoz_scale")
_BARYON_MODELS = {
    "HMCode_logT_AGN": ("mead2020_feedback",),
    **dict.fromkeys(("HMCode_A_baryon", "HMCode_eta_baryon"), ("mead2016", "mead2015", "mead")),
}
CMB_ONLY = ("tau", "zrei", "deltazrei", "Alens", "r", "nt", "ntrun")


def idle_nuisance(
    given: Collection[str], constants: Mapping[str, Any], sources: Sources, shear: bool, prefix: str = ""
) -> dict[str, str]:
    """Find the nuisance parameters that have no effect, and give the reason for each.

    Their names all start with `prefix`. `shear` says whether any shear is fitted.
    """
    reasons = {}
    by_slice = [prefix + f"A_IA_{index + 1}" for index in np.unique(sources.slice_of)]
    aligned_by_slice = not all(_is(name, 0, given, constants) for name in by_slice)
    for name in given:
        plain = name.removeprefix(prefix)
        kind, number = kind_and_slice(plain)
        if not shear and kind not in _ON_ALL_OBSERVABLES:
            reasons[name] = "it acts on shear alone, and none is used"
        elif plain == "b_TA" and aligned_by_slice:
            continue
        elif plain in _MULTIPLIES and _is(amplitude := prefix + _MULTIPLIES[plain], 0, given, constants):
            reasons[name] = f"{amplitude} is 0 until it has another value, or a prior"
        elif number and not sources.weight[:, sources.slice_of == number - 1].any():
            reasons[name] = f"slice {number} holds no galaxies"
        elif plain == "photoz_scale" and not _scattered(sources):
            reasons[name] = "the data file's redshifts have no scatter for it to widen"
    return reasons


def idle_in_camb(
    given: Collection[str], constants: Mapping[str, Any], settings: Mapping[str, Any]
) -> dict[str, str]:
    """Find CAMB's parameters that have no effect under its `settings`, and give the reason for each."""
    reasons = {
        name: f"only halofit_version: {versions[0]} has it"
        for name, versions in _BARYON_MODELS.items()
        if name in given and settings.get("halofit_version") not in versions
    }
    if "cs2" in given and _is("w", -1, given, constants) and _is("wa", 0, given, constants):
        reasons["cs2"] = "dark energy with w = -1 does not cluster"
    return reasons


def _is(name: str, default: float, given: Collection[str], constants: Mapping[str, Any]) -> bool:
    """Whether a parameter stays at its default."""
    return name not in given or constants.get(name) == default


def _scattered(sources: Sources) -> bool:
    z_obs, z = sources.z_obs[:: 1 + sources.z_obs.size // 20], np.linspace(0, sources.z_max, 1000)
    plain, doubled = (sources.redshifts.fractions(z_obs, z, scale) for scale in (1.0, 2.0))
    return not np.allclose(plain, doubled, rtol=0, atol=1e-12)
