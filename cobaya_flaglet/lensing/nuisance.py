"""The nuisance parameters, their names and their neutral values."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cobaya_flaglet.lensing.alignments import Alignments
from cobaya_flaglet.support.arrays import Real

MAX_SHIFT = 0.3
WIDTH_RANGE = (0.1, 10.0)

TATT = ("A2_IA", "eta2_IA", "b_TA")
ALIGNMENTS = ("A_IA", "eta_IA", *TATT)
_NAME = re.compile(rf"(?:{'|'.join(ALIGNMENTS)}|photoz_scale|(?:m|dz)_\d+)$")


def neutral_values(slices: int) -> dict[str, float]:
    """Every nuisance parameter of a survey with this many slices, at the value where it does nothing."""
    per_slice = [f"{name}_{number}" for name in ("m", "dz") for number in range(1, slices + 1)]
    return dict.fromkeys(ALIGNMENTS, 0.0) | {"photoz_scale": 1.0} | dict.fromkeys(per_slice, 0.0)


def is_nuisance(name: object) -> bool:
    """Whether this is the name of a nuisance parameter, for some number of slices."""
    return bool(_NAME.match(str(name)))


def nuisance_part(params: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in params.items() if is_nuisance(name)}


def camb_part(params: Mapping[str, Any]) -> dict[str, Any]:
    """All that are not nuisance parameters."""
    return {name: value for name, value in params.items() if not is_nuisance(name)}


def without_prefix(name: str) -> str:
    """A_IA for kids_A_IA. A name that does not end in a nuisance parameter's stays as it is."""
    found = _NAME.search(name)
    return found[0] if found and name[: found.start()].endswith("_") else name


def makes_b_modes(params: Mapping[str, float]) -> bool:
    """Whether the alignments among `params` go beyond NLA."""
    return Alignments(**{name: params[name] for name in ALIGNMENTS if name in params}).beyond_nla


@dataclass(frozen=True, eq=False)
class Nuisance:
    """Alignments; shear times (1 + m) and true redshifts plus dz per slice; a factor on photo-z widths."""

    A_IA: float
    eta_IA: float
    photoz_scale: float
    m: Real
    dz: Real
    A2_IA: float = 0.0
    eta2_IA: float = 0.0
    b_TA: float = 0.0

    @classmethod
    def pick(cls, params: Mapping[str, float], slices: int) -> "Nuisance":
        """From those of `params` that are nuisance parameters. Raises ValueError outside their range."""
        values = [float(params.get(name, neutral)) for name, neutral in neutral_values(slices).items()]
        photoz_scale, *per_slice = values[len(ALIGNMENTS) :]
        m, dz = np.array(per_slice).reshape(2, slices)
        if not all(map(math.isfinite, values)):
            raise ValueError("Nuisance parameters must be finite.")
        if max(map(abs, per_slice[slices:])) > MAX_SHIFT:
            raise ValueError(f"Redshift shifts must lie within +-{MAX_SHIFT}.")
        if not WIDTH_RANGE[0] <= photoz_scale <= WIDTH_RANGE[1]:
            raise ValueError(f"photoz_scale must lie between {WIDTH_RANGE[0]} and {WIDTH_RANGE[1]}.")
        return cls(photoz_scale=photoz_scale, m=m, dz=dz, **dict(zip(ALIGNMENTS, values, strict=False)))

    @property
    def alignments(self) -> dict[str, Any]:
        """The keywords for `ShearSpectra`."""
        return {name: getattr(self, name) for name in ALIGNMENTS}
