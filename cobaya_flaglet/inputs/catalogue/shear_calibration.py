"""Additive terms and shear responses of a catalogue."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cobaya_flaglet.conventions.slices import EDGE_TOLERANCE, nearest_slice
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section

# Each term's neutral value, and the bounds on it where it is given as numbers.
_TERMS: dict[str, tuple[float, dict[str, float]]] = {
    "c1": (0.0, {"above": -1, "below": 1}),
    "c2": (0.0, {"above": -1, "below": 1}),
    "R": (1.0, {"above": 0}),
    "R11": (1.0, {"above": 0}),
    "R22": (1.0, {"above": 0}),
    "R_selection": (0.0, {}),
    "m": (0.0, {"above": -1, "below": 1}),
    "e_rms": (0.0, {"at_least": 0, "below": 1}),
}


class ShearCalibration:
    """The model e = D [(1 + m) (R + R_selection) gamma + c], in the file's own signs.

    R is given, or is (R11 + R22) / 2. D is 1, or 2 (1 - e_rms^2) for distortions. Each term is a column, a
    number, or a list with one number for each slice z_edges[i] < z <= z_edges[i + 1] of observed redshift.
    """

    def __init__(self, section: Section) -> None:
        section.allow(*_TERMS, "z_edges")
        self.columns: dict[str, str] = {}
        self._edges = section.edges("z_edges") if "z_edges" in section else [-np.inf, np.inf]
        self._numbers: dict[str, Real] = {}
        if ("R11" in section) != ("R22" in section) or ("R" in section and "R11" in section):
            raise section.error("", "needs either R, or both R11 and R22.")
        for key, (_, bounds) in _TERMS.items():
            if isinstance(section.get(key, None), str):
                self.columns[key] = section.text(key)
            elif key in section:
                self._numbers[key] = np.array(section.numbers(key, **bounds))
                count = len(self._numbers[key])
                if count not in (1, len(self._edges) - 1):
                    raise section.error(key, f"has {count} values, so z_edges must list {count + 1} edges.")

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest redshift that a slice holds."""
        return self._edges[0] - EDGE_TOLERANCE, self._edges[-1] + EDGE_TOLERANCE

    def evaluate(self, values: Mapping[str, Real]) -> tuple[Any, Any, Real | None]:
        """What to subtract from e1 and from e2, and the response. `values` holds z and `columns`."""
        z = values["z"]
        given: dict[str, Any] = {key: values[key] for key in self.columns}
        slices = nearest_slice(np.array(self._edges), z)
        for key, numbers in self._numbers.items():
            given[key] = numbers.take(slices) if len(numbers) > 1 else numbers[0]
        term = {key: given.get(key, neutral) for key, (neutral, _) in _TERMS.items()}
        distortion = 2 * (1 - term["e_rms"] ** 2) if "e_rms" in given else 1.0
        response = None
        if given.keys() - {"c1", "c2"}:
            shear = (term["R11"] + term["R22"]) / 2 if "R11" in given else term["R"]
            response = np.full(len(z), distortion * (1 + term["m"]) * (shear + term["R_selection"]))
        return distortion * term["c1"], distortion * term["c2"], response
