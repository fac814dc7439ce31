"""The nuisance parameters, their names and their neutral values."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from cobaya_flaglet.support.arrays import Real

MAX_SHIFT = 0.3
WIDTH_RANGE = (0.1, 10.0)

TATT = ("A2_IA", "eta2_IA", "b_TA")
ALIGNMENTS = ("A_IA", "eta_IA", *TATT)
# Each of these has a value for every slice of observed redshift: m_1, m_2 and so on.
PER_SLICE = ("m", "dz", "A_IA", "mag")
_SHARED = dict.fromkeys(ALIGNMENTS, 0.0) | {"reduced_shear": 0.0, "photoz_scale": 1.0}
_NAME = re.compile(rf"(?:{'|'.join(_SHARED)}|(?:{'|'.join(PER_SLICE)})_\d+)$")


def neutral_values(slices: int) -> dict[str, float]:
    """Every nuisance parameter of a survey with this many slices, at the value where it does nothing."""
    return _SHARED | dict.fromkeys(_slice_names(slices), 0.0)


@cache
def _slice_names(slices: int) -> tuple[str, ...]:
    return tuple(f"{kind}_{number}" for kind in PER_SLICE for number in range(1, slices + 1))


def kind_and_slice(name: str) -> tuple[str, int | None]:
    """("dz", 2) for dz_2. A name that is not that of one slice's parameter gives itself and None."""
    kind, _, number = name.rpartition("_")
    return (kind, int(number)) if kind in PER_SLICE and number.isdecimal() else (name, None)


def is_nuisance(name: object) -> bool:
    """Whether this is the name of a nuisance parameter, for some number of slices."""
    return bool(_NAME.match(str(name)))


def nuisance_part(params: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in params.items() if is_nuisance(name)}


def camb_part(params: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that are not nuisance parameters, and so go to CAMB."""
    return {name: value for name, value in params.items() if not is_nuisance(name)}


def without_prefix(name: str) -> str:
    """A_IA for kids_A_IA. A name that does not end in a nuisance parameter's stays as it is."""
    found = _NAME.search(name)
    return found[0] if found and name[: found.start()].endswith("_") else name


def makes_b_modes(params: Mapping[str, float]) -> bool:
    """Whether the alignments among `params` go beyond NLA."""
    tidal = any(value != 0 for name, value in params.items() if kind_and_slice(name)[0] == "A_IA")
    return params.get("A2_IA", 0) != 0 or (tidal and params.get("b_TA", 0) != 0)


@dataclass(frozen=True, eq=False)
class Nuisance:
    """The values of the nuisance parameters. docs/likelihood.md says what each does.

    The arrays have one entry for each slice: `m` holds m_n, `dz` dz_n, `A_IA_n` A_IA_n and `mag` mag_n.
    """

    A_IA: float
    eta_IA: float
    A2_IA: float
    eta2_IA: float
    b_TA: float
    reduced_shear: float
    photoz_scale: float
    m: Real
    dz: Real
    A_IA_n: Real
    mag: Real

    @classmethod
    def pick(cls, params: Mapping[str, float], slices: int) -> "Nuisance":
        """Pick the nuisance parameters out of `params`, and give the missing ones their neutral values.

        Raises a ValueError if one is out of its range.
        """
        values = [float(params.get(name, neutral)) for name, neutral in neutral_values(slices).items()]
        if not all(map(math.isfinite, values)):
            raise ValueError("Nuisance parameters must be finite.")
        shared = dict(zip(_SHARED, values, strict=False))
        m, dz, A_IA_n, mag = np.array(values[len(shared) :]).reshape(len(PER_SLICE), slices)
        if np.abs(dz).max() > MAX_SHIFT:
            raise ValueError(f"Redshift shifts must lie within +-{MAX_SHIFT}.")
        if not WIDTH_RANGE[0] <= shared["photoz_scale"] <= WIDTH_RANGE[1]:
            raise ValueError(f"photoz_scale must lie between {WIDTH_RANGE[0]} and {WIDTH_RANGE[1]}.")
        return cls(**shared, m=m, dz=dz, A_IA_n=A_IA_n, mag=mag)

    @property
    def shared_keywords(self) -> dict[str, Any]:
        """The keywords of `ShearSpectra` that hold for all galaxies alike."""
        return {name: getattr(self, name) for name in (*ALIGNMENTS, "reduced_shear")}

    @property
    def galaxy_weights(self) -> dict[str, Real]:
        """The slices' alignment amplitudes and responses to magnification, each unless it is zero in all.

        They are keyed by the keyword of `ShearSpectra` whose distributions they weight, nz_IA or nz_mag.
        """
        both = {"nz_IA": self.A_IA_n, "nz_mag": self.mag}
        return {name: values for name, values in both.items() if values.any()}
