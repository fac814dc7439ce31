"""The run file that uses a new emulator."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from cobaya.tools import deepcopy_where_possible

from cobaya_flaglet.emulator.exploration import PosteriorSample
from cobaya_flaglet.emulator.run_posterior import ExactPosterior
from cobaya_flaglet.inference.run_file import RunLike
from cobaya_flaglet.sampler.chain_files import write_table
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike, atomic_path

FAST_SAMPLER = "cobaya_flaglet.FastSampler"
_DERIVED = {"omegam": r"\Omega_\mathrm{m}", "sigma8": r"\sigma_8", "S8": "S_8"}


@dataclass(frozen=True)
class EmulatorFiles:
    """The emulator, its run file and proposal covariance, and the folder of a training under way."""

    emulator: Path
    run: Path
    covmat: Path
    points: Path

    @classmethod
    def named(cls, run: RunLike, prefix: PathLike | None) -> "EmulatorFiles":
        """The paths that begin with `prefix`. Without one, run.yaml gives run.emulated.h5 and so on."""
        if prefix is None:
            if isinstance(run, Mapping):
                raise InputError("A run that is not a file needs `output`, the prefix of the files to write.")
            prefix = Path(run).with_suffix(".emulated")
        stem = Path(prefix)
        if stem.is_dir() or str(prefix).endswith("/"):
            raise InputError(
                f"{prefix} is a folder. Give a prefix for the files, such as {stem / 'emulated'}."
            )
        if stem.suffix in (".h5", ".hdf5", ".yaml", ".yml"):
            stem = stem.with_suffix("")
        outputs = cls(*(Path(f"{stem}.{ending}") for ending in ("h5", "yaml", "covmat", "points")))
        if not isinstance(run, Mapping) and outputs.run.resolve() == Path(run).resolve():
            raise InputError(f"The prefix {prefix} would overwrite the run file itself. Choose another.")
        return outputs


def samplers_of(run: Mapping[str, Any]) -> dict[str, Any]:
    """The run's sampler block, as a mapping."""
    return {run["sampler"]: None} if isinstance(run.get("sampler"), str) else run.get("sampler") or {}


def emulated_run(
    info: Mapping[str, Any], problem: ExactPosterior, posterior: PosteriorSample, outputs: EmulatorFiles
) -> dict[str, Any]:
    """`info` with the emulator for its Boltzmann code. A chain or a minimiser starts from the posterior."""
    run, code = deepcopy_where_possible(dict(info)), problem.setup.code
    replaced = {code: run["theory"].pop(code)}
    run["theory"]["cobaya_flaglet.Emulator"] = {"file": str(outputs.emulator), "replaces": replaced}
    params = run["params"] = run.get("params") or {}
    taken = problem.model.info()["params"]
    params.update({name: {"latex": label} for name, label in _DERIVED.items() if name not in taken})

    samplers = samplers_of(run)
    if FAST_SAMPLER in samplers:  # its search begins at the `ref`, which has to be in the emulator's region
        for parameter, value in zip(problem.names, posterior.central, strict=True):
            if isinstance(params.get(parameter), dict):
                params[parameter] = params[parameter] | {"ref": float(value)}
    for name in {"mcmc", "minimize"} & set(samplers):
        options = samplers[name] = samplers[name] or {}
        options["covmat"] = (
            options.get("covmat") if options.get("covmat") is not None else str(outputs.covmat)
        )
        widths = np.diag(np.linalg.inv(posterior.covariance)) ** -0.5
        start = posterior.central if name == "mcmc" else posterior.best
        for parameter, value, width in zip(problem.names, start, widths, strict=True):
            if isinstance(params.get(parameter), dict):
                ref = {"dist": "norm", "loc": float(f"{value:.6g}"), "scale": float(f"{width:.2g}")}
                params[parameter] = params[parameter] | {"ref": ref}
        run["sampler"] = samplers
    return run


def write_run(
    run: Mapping[str, Any], problem: ExactPosterior, posterior: PosteriorSample, outputs: EmulatorFiles
) -> None:
    """Write the posterior's covariance, and also the run file unless the run holds Python objects."""
    write_table(outputs.covmat, posterior.covariance, problem.names, problem.blinded)
    try:
        text = yaml.safe_dump(dict(run), sort_keys=False, default_flow_style=None, width=110)
    except yaml.representer.RepresenterError:
        outputs.run.unlink(missing_ok=True)
        return
    with atomic_path(outputs.run, overwrite=True) as partial:
        heading = f"# {problem.source} with an emulator in place of {problem.setup.code}.\n"
        heading += "# Its data are BLINDED.\n" * problem.blinded
        partial.write_text(heading + text, encoding="utf-8")
