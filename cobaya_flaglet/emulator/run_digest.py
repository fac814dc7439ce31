"""What of a run matters to an emulator, in a form that can be stored and compared."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.model import Model

from cobaya_flaglet.inference.likelihood import FlagletLikelihood

# Options that change no number. `path` may, but what counts is the code found there, as `build_of` tells.
_INCIDENTAL = {"speed", "stop_at_error", "version", "path", "python_path", "ignore_obsolete", "renames"}
_INCIDENTAL |= {"input_params", "output_params", "type", "data_file"}


def plain(tree: Any) -> Any:
    """As JSON would give it back, with a function or a class replaced by its name."""

    def convert(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            return value.tolist()
        return getattr(value, "__qualname__", type(value).__qualname__) if callable(value) else str(value)

    return json.loads(json.dumps(tree, default=convert, sort_keys=True))


def settings_of(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """The options of a component that matter, with those under `extra_args` brought to the top."""
    own = {key: value for key, value in (options or {}).items() if key not in _INCIDENTAL and value}
    extra = own.pop("extra_args", {})
    return plain(own | dict(extra))


def posterior_digest(model: Model, blinding: bool = False) -> str:
    """Changes with the likelihoods, their options, our data or the priors.

    With `blinding`, it leaves out the values of data that are or were blinded, so `unblind` does not change
    it.
    """
    info, digest = model.info(), hashlib.sha256()
    priors = {name: entry["prior"] for name, entry in model.parameterization.sampled_params_info().items()}
    likelihoods = {name: settings_of(options) for name, options in info["likelihood"].items()}
    digest.update(json.dumps(plain([priors, likelihoods, info.get("prior") or None])).encode())
    for likelihood in model.likelihood.values():
        if isinstance(likelihood, FlagletLikelihood):
            hidden = blinding and (likelihood.blinded or likelihood.data.record.get("unblinded"))
            digest.update(
                (b"" if hidden else likelihood.values.tobytes()) + likelihood.data.covariance.tobytes()
            )
    return digest.hexdigest()[:16]
