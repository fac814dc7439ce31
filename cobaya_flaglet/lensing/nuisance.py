"""The nuisance parameters, their names and their neutral values."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from cobaya_flaglet.support.arrays import Real

MAX_SHIFT = 0.3
WIDTH_RANGE = (0.1, 10.0)


def neutral_values(slices: int) -> dict[str, float]:
    """Every nuisance parameter of a survey with this many slices, at the value where it does nothing."""
    per_slice = [f"{name}_{number}" for name in ("m", "dz") for number in range(1, slices + 1)]
    return {"A_IA": 0.0, "eta_IA": 0.0, "photoz_scale": 1.0} | dict.fromkeys(per_slice, 0.0)


def is_nuisance(name: object) -> bool:
    """Whether this is the name of a nuisance parameter, for some number of slices."""
    return name in neutral_values(0) or bool(re.fullmatch(r"(m|dz)_\d+", str(name)))


@dataclass(frozen=True, eq=False)
class Nuisance:
    """Alignments; shear times (1 + m) and true redshifts plus dz per slice; a factor on photo-z widths."""

    A_IA: float
    eta_IA: float
    photoz_scale: float
    m: Real
    dz: Real

    @classmethod
    def pick(cls, params: Mapping[str, float], slices: int) -> "Nuisance":
        """From those of `params` that are nuisance parameters. Raises ValueError outside their range."""
        values = [float(params.get(name, neutral)) for name, neutral in neutral_values(slices).items()]
        A_IA, eta_IA, photoz_scale, *per_slice = values
        m, dz = np.array(per_slice).reshape(2, slices)
        if not all(map(math.isfinite, values)):
            raise ValueError("Nuisance parameters must be finite.")
        if max(map(abs, per_slice[slices:])) > MAX_SHIFT:
            raise ValueError(f"Redshift shifts must lie within +-{MAX_SHIFT}.")
        if not WIDTH_RANGE[0] <= photoz_scale <= WIDTH_RANGE[1]:
            raise ValueError(f"photoz_scale must lie between {WIDTH_RANGE[0]} and {WIDTH_RANGE[1]}.")
        return cls(A_IA, eta_IA, photoz_scale, m, dz)
