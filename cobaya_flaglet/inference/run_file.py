"""The file that cobaya-run takes, and its model, for commands that evaluate it without a sampler."""

import logging
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from cobaya import mpi
from cobaya.component import ComponentNotFoundError
from cobaya.input import update_info
from cobaya.log import LoggedError
from cobaya.model import Model
from cobaya.tools import deepcopy_where_possible
from cobaya.typing import InputDict, partags
from cobaya.yaml import InputImportError, InputSyntaxError

from cobaya_flaglet.inference.own_camb import load_camb
from cobaya_flaglet.inference.run_yaml import read_run_file
from cobaya_flaglet.lensing.camb_tables import known_names
from cobaya_flaglet.lensing.nuisance import is_nuisance, neutral_values, without_prefix
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.file_kinds import RUN_FILE, SURVEY_FILE, kind_by_keys
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.support.ranks import is_lone_task
from cobaya_flaglet.support.settings import Section

log = logging.getLogger(__name__)

RunLike = PathLike | Mapping[str, Any]

_MODEL_KEYS = ("params", "likelihood", "prior", "theory", "auto_params")
_UNCLAIMED = re.compile(
    r"Could not find (?:anything to use input|whom to assign output) parameter[^'\n]*(.*)"
)


def run_name(run: RunLike) -> str:
    """What messages call this run."""
    return "run" if isinstance(run, Mapping) else str(run)


def load_run(run: RunLike) -> dict[str, Any]:
    """A fresh copy of a run file, or of a mapping like one, with its keys and the form of its blocks checked.

    As for cobaya-run, paths in it are relative to the working folder. If the run has a CAMB of its own,
    this imports it.
    """
    info = deepcopy_where_possible(dict(run)) if isinstance(run, Mapping) else read_run_file(Path(run))
    if kind_by_keys(info) == SURVEY_FILE:
        raise InputError(
            f"{run_name(run)} is {SURVEY_FILE}. Give {RUN_FILE} here, with the blocks likelihood, theory "
            "and params; 'cobaya-flaglet example DIR' writes some."
        )
    for key in [key for key in info if key not in InputDict.__annotations__]:
        if not get_close_matches(str(key).lower(), InputDict.__annotations__, cutoff=0.6):
            log.warning("%s: Cobaya has no use for the key %s, so it is ignored.", run_name(run), key)
            del info[key]
    top = Section(info, run_name(run)).allow(*InputDict.__annotations__)
    for block in ("likelihood", "theory"):
        components = top.section(block, required=block == "likelihood")
        for name, options in components.values.items():
            if isinstance(options, list | int | float):
                components.section(name)
    top.section("prior")
    params = top.section("params")
    for name, entry in params.values.items():
        if isinstance(entry, Mapping):
            params.section(name).allow(*sorted(partags)).text("latex", None)
        elif isinstance(entry, str) and not re.search(r"lambda|import_module", entry):
            raise params.error(name, f"is {entry!r}, but must be a number, a mapping or a lambda function.")
        if not isinstance(name, str):
            raise params.error(name, "cannot name a parameter. Start it with a letter.")
    if is_lone_task() and "mpi4py.MPI" not in sys.modules:
        mpi.set_mpi_disabled()
    load_camb(info, run_name(run))
    return info


def _camb_errors() -> tuple[type[Exception], ...]:
    """The exception classes of the loaded CAMB. Importing CAMB here would displace the user's own build."""
    module = sys.modules.get("camb.baseconfig")
    return (module.CAMBError, module.CAMBFortranError) if module else ()


@contextmanager
def cobaya_errors(source: str = "run") -> Iterator[None]:
    """Silence all logging in the block, and turn what Cobaya and CAMB refuse into one InputError."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        yield
    except (LoggedError, ComponentNotFoundError, InputSyntaxError, InputImportError) as error:
        raise InputError(f"{source}: {_explain(str(error).strip())}") from error
    except _camb_errors() as error:
        raise InputError(f"{source}: CAMB failed: {' '.join(str(error).split())}") from error
    finally:
        logging.disable(before)


def _explain(message: str) -> str:
    """Cobaya's message, with the nearest known name for each parameter that no component claims."""
    unclaimed = _UNCLAIMED.search(message)
    known = {name.lower(): name for name in [*known_names(), *neutral_values(9), "omegam", "omegab"]}
    for name in re.findall(r"'(\w+)'", unclaimed[1]) if unclaimed else []:
        if is_nuisance(plain := without_prefix(name)):
            message += f" 'cobaya-flaglet info' tells whether the data file has {plain}."
            message += " Check the likelihood's `prefix` too."
        elif (near := get_close_matches(name.lower(), known, n=1)) and known[near[0]] != name:
            message += f" For '{name}', did you mean '{known[near[0]]}'?"
    return message


def quiet_model(info: Mapping[str, Any], source: str = "run") -> Model:
    """The model of a loaded run. Unlike `cobaya.get_model`, this prints nothing and leaves logging alone.

    With `stop_at_error: true` in `info`, a point that fails raises its error, and is not just rejected.
    """
    with cobaya_errors(source):
        try:
            full = update_info({key: info[key] for key in _MODEL_KEYS if info.get(key) is not None})
            return Model(
                full["params"],
                full["likelihood"],
                full.get("prior"),
                full.get("theory"),
                packages_path=info.get("packages_path"),
                stop_at_error=bool(info.get("stop_at_error")),
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"{source}: {error}") from error
