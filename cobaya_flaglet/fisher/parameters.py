"""The sampled parameters of a forecast: their reference values, their steps and their own priors."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cobaya_flaglet.lensing.nuisance import ALIGNMENTS, without_prefix
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section

# Long enough to stand clear of CAMB's numerical noise, and short enough for the model to be near linear.
_STEPS = {
    **dict.fromkeys(("w", "w0", "w0_fld"), 0.04),
    **dict.fromkeys(("wa", "wa_fld"), 0.12),
    **dict.fromkeys(("omk", "Omega_k", "nrun"), 0.01),
    **dict.fromkeys((*ALIGNMENTS, "A_IA_", "HMCode_logT_AGN"), 0.05),
    **dict.fromkeys(("reduced_shear", "mag_"), 0.2),
    **dict.fromkeys(("mnu", "logA"), 0.03),
    **dict.fromkeys(("ombh2", "omega_b"), 0.001),
    **dict.fromkeys(("theta_MC_100", "theta_s_100"), 0.004),
    "m_": 0.01,
    "dz_": 0.002,
}
_RELATIVE_STEP = 0.02


@dataclass(frozen=True)
class Parameter:
    """One sampled parameter, whose reference value is `centre`.

    `offsets` are the distances from it of the two points of a full step. They lie on either side, or both on
    one side at the edge of a prior. `precision` is the curvature of -ln prior, which is 1 / sigma^2 for a
    Gaussian. `width` is the prior's whole range, or twice its central 99% if that range is infinite.
    """

    name: str
    centre: float
    offsets: tuple[float, float]
    precision: float
    width: float

    @property
    def step(self) -> float:
        return abs(self.offsets[0])


def read_parameters(model: Any, steps: Mapping[str, float], source: str) -> tuple[Parameter, ...]:
    """Read the parameters that a Cobaya model samples. `steps` replaces the default steps that it names."""
    infos = model.parameterization.sampled_params_info()
    if not infos:
        raise InputError(f"{source}: no parameter is sampled. Give those to forecast a prior and a ref.")
    chosen = Section(steps, "steps").allow(*infos)
    parameters = []
    for (name, info), prior, ref in zip(infos.items(), model.prior.pdf, model.prior.ref_pdf, strict=True):
        where = f"{source}: params.{name}"
        low, high = map(float, prior.support())
        centre = _centre(ref, prior, where)
        if not low <= centre <= high:
            raise InputError(f"{where} has ref = {centre:g}, outside its prior. Move one of them.")
        width = high - low if math.isfinite(high - low) else 2 * float(prior.ppf(0.995) - prior.ppf(0.005))
        room = (high - low) / 4
        default = min(_default_step(name, centre, info.get("proposal"), width), room)
        step = chosen.number(name, default, above=0, at_most=room)
        offsets = (step, -step)
        if centre - step <= low or centre + step >= high:
            step *= 1 if centre - step <= low else -1
            offsets = (step, 2 * step)
        parameters.append(Parameter(name, centre, offsets, _precision(prior, centre), width))
    return tuple(parameters)


def _centre(ref: Any, prior: Any, where: str) -> float:
    if not isinstance(ref, float):
        return float(ref.median())
    if not math.isnan(ref):
        return ref
    if prior.dist.name == "norm":
        return float(prior.mean())
    raise InputError(f"{where} has no ref. Add one: it is the value about which the forecast is made.")


def _default_step(name: str, centre: float, proposal: float | None, width: float) -> float:
    if known := _STEPS.get(re.sub(r"_\d+$", "_", without_prefix(name))):
        return known
    if abs(centre) > 1e-3 * width:
        return _RELATIVE_STEP * abs(centre)
    return proposal or 1e-3 * width


def _precision(prior: Any, centre: float) -> float:
    """The curvature of -ln prior. It is taken as 0 where it is negative, as for a log-uniform prior."""
    reach = 1e-3 * float(prior.ppf(0.75) - prior.ppf(0.25))
    low, high = prior.support()
    centre = min(max(centre, low + 2 * reach), high - 2 * reach)
    below, middle, above = prior.logpdf([centre - reach, centre, centre + reach])
    return max(float(2 * middle - below - above) / reach**2, 0.0)
