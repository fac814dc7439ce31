"""Additive terms and shear responses of a catalogue."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from cobaya_flaglet.conventions.slices import EDGE_TOLERANCE, nearest_slice
from cobaya_flaglet.inputs.catalogue.sheared_copies import KEY, ShearedCopies
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section

logger = logging.getLogger(__name__)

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
    Without z_edges those are the survey's own `slices`, which for bin labels hold one label each.

    If the sheared `copies` are wanted, they give R + R_selection, which is then left out here.
    """

    def __init__(self, section: Section, slices: Real | None = None) -> None:
        self._section = section.allow(*_TERMS, "z_edges", KEY)
        self.copies = ShearedCopies(section)
        self.columns: dict[str, str] = {}
        self._edges = np.array([-np.inf, np.inf]) if slices is None else slices
        if "z_edges" in section:
            self._edges = np.array(section.edges("z_edges"))
        self._numbers: dict[str, Real] = {}
        if ("R11" in section) != ("R22" in section) or ("R" in section and "R11" in section):
            raise section.error("", "needs either R, or both R11 and R22.")
        self.has_response = "R" in section or "R11" in section
        for key in ("R_selection", "e_rms"):
            if key in section and self.copies.wanted:
                raise section.error(key, f"would be counted twice, as {KEY} includes it. Remove one of them.")
        for key, (_, bounds) in _TERMS.items():
            if isinstance(section.get(key, None), str):
                self.columns[key] = section.text(key)
            elif key in section:
                self._numbers[key] = np.array(section.numbers(key, **bounds))
                self._check_length(key)

    def _check_length(self, key: str) -> None:
        count, slices = len(self._numbers[key]), len(self._edges) - 1
        if count in (1, slices):
            return
        if "z_edges" in self._section or slices == 1:
            raise self._section.error(key, f"has {count} values, so z_edges must list {count + 1} edges.")
        raise self._section.error(
            key,
            f"has {count} values, but redshifts has {slices} labels or slices. Give one value for each, in "
            "their order, or give z_edges of its own.",
        )

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest redshift that z_edges allows."""
        if "z_edges" not in self._section:
            return -np.inf, np.inf
        return self._edges[0] - EDGE_TOLERANCE, self._edges[-1] + EDGE_TOLERANCE

    def terms(self, values: Mapping[str, Real]) -> dict[str, Any]:
        """Each term that is given, as one number or one for each galaxy. `values` holds z and `columns`."""
        given: dict[str, Any] = {key: values[key] for key in self.columns}
        slices = nearest_slice(self._edges, values["z"]) if self._lists else None
        for key, numbers in self._numbers.items():
            given[key] = numbers[slices] if len(numbers) > 1 else numbers[0]
        return given

    @property
    def _lists(self) -> list[str]:
        return [key for key, numbers in self._numbers.items() if len(numbers) > 1]

    def evaluate(self, given: Mapping[str, Any], rows: int) -> tuple[Any, Any, Real | None]:
        """From the `terms`: what to subtract from e1 and from e2, and each galaxy's response."""
        term = {key: given.get(key, neutral) for key, (neutral, _) in _TERMS.items()}
        distortion = 2 * (1 - term["e_rms"] ** 2) if "e_rms" in given else 1.0
        response = None
        if given.keys() - {"c1", "c2"}:
            shear = (term["R11"] + term["R22"]) / 2 if "R11" in given else term["R"]
            shear = 1.0 if self.copies.wanted else shear + term["R_selection"]
            response = np.full(rows, distortion * (1 + term["m"]) * shear)
        return distortion * term["c1"], distortion * term["c2"], response

    def check_means(self, means: Mapping[str, float]) -> None:
        """Refuse, or warn of, terms whose weighted means over the sample show that they are misread."""
        if "R11" in means and min(means["R11"], means["R22"]) < 0:
            key = "R22" if means["R22"] < 0 else "R11"
            name = self.columns[key]
            flipped = name[1:] if name[0] == "-" else f"-{name}"
            raise self._section.error(
                "",
                f"gives mean responses of R11 = {means['R11']:.3g} and R22 = {means['R22']:.3g}, but both "
                "must be positive. A negative one means that the shape has the other sign convention than "
                f"the applied shear. Write '{key}: {flipped}', and set the shape's own sign in columns.",
            )
        prefix = self._section.prefix
        if "R11" in means and abs(means["R11"] - means["R22"]) > 0.25 * (means["R11"] + means["R22"]):
            logger.warning(
                f"{prefix}R11 has a mean of {means['R11']:.3g} and R22 of {means['R22']:.3g}. Their mean is "
                "used, but they should nearly agree. Check that both are diagonal elements of the response."
            )
        if "m" in self.columns and means["m"] > 0.5:
            logger.warning(f"{prefix}m has a mean of {means['m']:.3g}. Check that it is m, and not 1 + m.")

    def check_slices(self, z: Real, labelled: bool, selected: bool) -> None:
        """Refuse a list with a value that no galaxy takes, unless the sample is just part of the survey.

        `z` holds the sample's observed redshifts, which may be `labelled` bins, and `selected` says whether
        the settings leave rows out.
        """
        taken = np.isin(np.arange(len(self._edges) - 1), nearest_slice(self._edges, z))
        if not self._lists or taken.all():
            return
        key, edges, first = self._lists[0], self._edges, taken.argmin()
        problem = f"has the value {self._numbers[key][first]:g}, which no galaxy takes"
        if labelled and "z_edges" in self._section:
            if np.all(edges % 1 != 0) and np.all(np.diff(np.floor(edges)) == 1):  # one label in each slice
                return
            raise self._section.error(
                key,
                f"{problem}: z_edges is compared with the bin labels, "
                f"{', '.join(f'{label:g}' for label in z)}, so bins would take each other's values. Remove "
                "z_edges, and give one value for each of redshifts.labels.",
            )
        if labelled and not selected:
            raise self._section.error(key, f"{problem}. Check redshifts.labels against the catalogue.")
        if not selected:
            logger.warning(
                f"{self._section.prefix}{key} {problem}, as none has a redshift between {edges[first]:g} and "
                f"{edges[first + 1]:g}. Check the edges."
            )
