"""What a whole run is checked for when it starts: idle parameters, neglected effects, and cut priors."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cobaya_flaglet.fit.log_likelihood import LogLikelihood
from cobaya_flaglet.inference.camb_refusals import refusal_warnings
from cobaya_flaglet.lensing.idle_parameters import CMB_ONLY, idle_in_camb
from cobaya_flaglet.lensing.nuisance import is_nuisance, kind_and_slice, neutral_values, without_prefix
from cobaya_flaglet.support.errors import InputError

_CMB = {"Cl", "unlensed_Cl", "lensed_scal_Cl", "source_Cl", "CAMBdata"}
# The change of the whole prediction, in sigma, that gets a warning. It bounds the bias of any parameter, and
# that of S8 is usually several times smaller.
_TOLERATED = 1.0


def refuse_idle_parameters(model: Any) -> None:
    """Raise an InputError for a sampled parameter on which no component of a Cobaya model depends."""
    idle, used = _idle(model), {name for part in model.components for name in _inputs(part)}
    for sampled, followers in model.parameterization.sampled_input_dependence().items():
        reached = sorted({sampled, *followers} & used)
        if reached and all(name in idle for name in reached):
            through = "" if reached == [sampled] else f" through {reached[0]}"
            raise InputError(
                f"{sampled} is sampled, but changes nothing{through}: {idle[reached[0]]}. "
                f"Mend that, or remove {sampled} from params."
            )


def start_up_warnings(model: Any) -> list[str]:
    """The warnings to show when a run starts, for a Cobaya model that `refuse_idle_parameters` has passed.

    They concern parameters that change nothing, blinded data, neglected reduced shear, and priors that reach
    values which CAMB refuses.
    """
    constants = model.parameterization.constant_params()
    warnings = [
        f"{name} changes nothing: {reason}."
        for name, reason in _idle(model).items()
        if name not in constants or constants[name] != _neutral(name)
    ]
    warnings += [f"{name} is BLINDED, and so is all that this run finds." for name in blinded_files(model)]
    warnings += _neglected_reduced_shear(model)
    for code, parts, names in _cambs(model):
        varied = [name for name in names if name not in constants]
        if _CMB.isdisjoint(parts[0].requested()):
            warnings += [
                f"{name} varies, but changes nothing: it acts on the CMB alone, which no likelihood uses."
                for name in varied
                if name in CMB_ONLY
            ]
        if varied:
            warnings += refusal_warnings(model, code, names)
    return warnings


def blinded_files(model: Any) -> list[str]:
    """The paths of the blinded data files that the likelihoods of a Cobaya model use."""
    return [str(part.data_file) for part in model.likelihood.values() if getattr(part, "blinded", False)]


def _neglected_reduced_shear(model: Any) -> Iterator[str]:
    """A warning for each flaglet likelihood of a catalogue that needs `reduced_shear` and lacks it."""
    for part in model.likelihood.values():
        fit = getattr(part, "_log_likelihood", None)
        if not isinstance(fit, LogLikelihood) or fit.data.record["origin"] != "catalogue":
            continue
        if (name := (part.prefix or "") + "reduced_shear") in part.input_params:
            continue
        cosmo, fiducial = fit.data.model.cosmology, fit.data.record["fiducial"]
        without, included = (fit.predict(cosmo, fiducial | {"reduced_shear": x}) for x in (0.0, 1.0))
        if (size := float(np.linalg.norm(fit.whiten @ (included - without)))) > _TOLERATED:
            yield (
                f"Galaxy shapes measure the reduced shear, which changes the prediction for {part.data_file} "
                f"by {size:.1f} sigma, but {name} is not set. Add `{name}: 1` to params, or `{name}: 0` if "
                "the data are simulated without it."
            )


def _neutral(name: str) -> float | None:
    kind, number = kind_and_slice(without_prefix(name))
    return neutral_values(1).get(kind if number is None else f"{kind}_1")


def _inputs(component: Any) -> set[str]:
    return {*component.input_params, *component.input_params_extra}


def _cambs(model: Any) -> Iterator[tuple[Any, list[Any], list[str]]]:
    """For each theory that is CAMB or emulates it: that CAMB, its Cobaya components, and their inputs."""
    for name, theory in model.theory.items():
        code = getattr(theory, "stands_in_for", theory)
        if hasattr(code, "nonlin_args"):
            parts = [theory, *(part for key, part in model.theory.items() if key == f"{name}.transfers")]
            yield code, parts, [parameter for part in parts for parameter in part.input_params]


def _idle(model: Any) -> dict[str, str]:
    """The input parameters that every component which takes them finds idle, with the reason."""
    constants = model.parameterization.constant_params()
    verdicts = {
        part: part.idle_parameters(model) for part in model.components if hasattr(part, "idle_parameters")
    }
    for code, parts, names in _cambs(model):
        fixed = {**code.extra_args, **constants}
        found = idle_in_camb([*names, *code.extra_args, *code.nonlin_args], fixed, code.nonlin_args)
        verdicts |= dict.fromkeys(parts, found)
    idle = {
        name: reason
        for found in verdicts.values()
        for name, reason in found.items()
        if all(name in verdicts.get(part, ()) for part in model.components if name in _inputs(part))
    }
    return idle | _priors_on_nothing(model)


def _priors_on_nothing(model: Any) -> dict[str, str]:
    """Nuisance parameters that only a CorrelatedPrior takes, as happens when a `prefix` is forgotten."""
    follow, reasons = model.parameterization.sampled_input_dependence(), dict[str, str]()
    for prior in (part for part in model.components if type(part).__name__ == "CorrelatedPrior"):
        names = _inputs(prior)
        reached = names.union(*(follow.get(name, ()) for name in names))
        if all(is_nuisance(without_prefix(name)) for name in names) and not any(
            reached & _inputs(part) for part in model.components if part is not prior
        ):
            reasons |= dict.fromkeys(names, f"only {prior.get_name()} takes it, so check each `prefix`")
    return reasons
