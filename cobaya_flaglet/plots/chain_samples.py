"""A Cobaya chain as a sample of its posterior: without its burn-in, and at unit temperature."""

import contextlib
import io
import logging
from pathlib import Path

import numpy as np
from getdist import MCSamples
from getdist.chains import WeightedSampleError, chainFiles
from yaml import YAMLError

from cobaya_flaglet.inference.latex_labels import default_label
from cobaya_flaglet.inference.run_file import cobaya_errors
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.support.yaml_reader import load_yaml

log = logging.getLogger(__name__)

_BURN_IN, _FEWEST, _FEW = 0.3, 20, 50


def load_chain(prefix: PathLike, burn_in: float | None = None) -> MCSamples:
    """All the chains of Cobaya's `output` prefix, less the first `burn_in` of each.

    That is 30% by default, but none if `post` has skipped some, or for FastSampler or nested sampling.
    A tempered chain is reweighted to the posterior itself.
    """
    root = Path(prefix)
    if root.suffix == ".txt":  # one of the chain's files
        root = root.with_suffix("").with_suffix("") if root.stem.rpartition(".")[2].isdigit() else root
    burn_in = Section({"burn-in": burn_in}, "contours").number("burn-in", None, at_least=0, below=1)
    if not Path(f"{root}.updated.yaml").is_file():
        raise InputError(
            f"There is no chain {root} (looked for {root}.updated.yaml). Give the `output` of the run file, "
            "after cobaya-run."
        )
    try:
        with contextlib.redirect_stdout(io.StringIO()), cobaya_errors(str(root)):  # both quieten GetDist
            samples, temperature = _read(str(root.absolute()), burn_in)
    except (OSError, ValueError, LookupError, YAMLError, WeightedSampleError) as error:
        reason = " ".join(str(error).split())
        raise InputError(
            f"Cannot read the chain {root} ({reason}). Is it an MCMC, and has it run?"
        ) from error
    if samples.numrows < _FEWEST:
        raise InputError(f"The chain {root} has only {samples.numrows} points. Let it run for longer.")
    if temperature != 1:
        log.info("The chain ran at temperature %g, and is reweighted to 1.", temperature)
        samples.cool(temperature)
        samples.updateBaseStatistics()
    _check_weights(samples, root)
    _check_convergence(root.with_name(root.name.split(".post.")[0]))
    return samples


def _read(root: str, burn_in: float | None) -> tuple[MCSamples, float]:
    """The samples, and their temperature. `post` has always cooled its own."""
    samples = MCSamples(root, settings={"ignore_rows": 0})
    for parameter in samples.paramNames.names:
        if parameter.label == parameter.name:  # the run gave it no latex
            parameter.label = default_label(parameter.name)
    post, samplers = (samples.paramNames.info_dict.get(block) or {} for block in ("post", "sampler"))
    if burn_in is None:
        burn_in = 0.0 if post.get("skip") or samples.sampler in ("nested", "uncorrelated") else _BURN_IN
    samples.ignore_frac = burn_in
    if not (files := chainFiles(root, separator=".")):
        raise OSError("it has no samples")
    temperatures = [(options or {}).get("temperature") or 1 for options in samplers.values() if not post]
    return samples.readChains(files), max(temperatures, default=1)


def _check_weights(samples: MCSamples, root: Path) -> None:
    weights = samples.weights / samples.weights.sum()
    if (effective := 1 / np.sum(weights**2)) < _FEW:
        log.warning(
            f"The weights of the chain {root} leave in effect {effective:.0f} points, too few to trust its "
            "errors. Run it for longer, thin it less, or keep it closer to this posterior."
        )
    # -ln P has a variance of n / 2 in a Gaussian of n parameters.
    typical = np.quantile(samples.loglikes, 0.5, weights=weights, method="inverted_cdf")
    stray = weights[samples.loglikes > typical + 15 + 5 * np.sqrt(samples.n / 2)].sum()
    if stray > 0.002:
        log.warning(
            f"{stray:.1%} of the chain {root} fits far worse than the rest, as burn-in does, and widens the "
            "errors. Drop more with --burn-in."
        )


def _check_convergence(root: Path) -> None:
    checkpoint = Path(f"{root}.checkpoint")
    sampler = (load_yaml(checkpoint).get("sampler") or {}) if checkpoint.is_file() else {}
    if not sampler.get("mcmc", {}).get("converged", True):
        log.warning("The chain %s has not converged. Go on with 'cobaya-run -r %s'.", root, root)
