"""Weighed draws as a Cobaya chain."""

from pathlib import Path
from typing import Any

import numpy as np
from cobaya.collection import SampleCollection
from cobaya.model import Model

from cobaya_flaglet.sampler.importance import WeightedDraws
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.files import atomic_path

BLINDED_NOTE = "BLINDED: this comes from data that are shifted by a hidden cosmology."
_MEAN_WEIGHT = 20


def as_collection(model: Model, draws: WeightedDraws) -> SampleCollection:
    """The draws, in a random order so that any part of them is a fair sample.

    Cobaya and GetDist thin a chain only if its weights are whole numbers. So they are scaled to a mean of
    `_MEAN_WEIGHT` and rounded up or down at random, which is unbiased and costs 0.04% of the effective
    samples.
    """
    rng = np.random.default_rng(0)
    weights = np.floor(draws.weights * _MEAN_WEIGHT * len(draws.found) + rng.random(len(draws.found)))
    rows = rng.permutation(np.flatnonzero(weights))
    collection, found = SampleCollection(model, name="1"), draws.found[rows]
    for row, weight in enumerate(weights[rows]):
        parts: Any = {name: list(getattr(found, name)[row]) for name in ("logpriors", "loglikes", "derived")}
        collection.add(found.points[row], weight=weight, **parts)
    return collection


def write_table(path: Path, table: Real, names: list[str], blinded: bool) -> None:
    """A chain or a covariance. Cobaya reads the names from the first line, and passes over later comments."""
    with atomic_path(path, overwrite=True) as partial:
        np.savetxt(partial, table, fmt="%17.10g", header=" ".join(names) + f"\n{BLINDED_NOTE}" * blinded)


def mark_yaml(path: Path) -> None:
    """Head one of Cobaya's own files with the note of blinding."""
    if path.is_file():
        text = path.read_text(encoding="utf-8")
        with atomic_path(path, overwrite=True) as partial:
            partial.write_text(f"# {BLINDED_NOTE}\n" * (BLINDED_NOTE not in text) + text, encoding="utf-8")
