"""Reads the survey file, and fills in its preset. docs/survey-file.md describes the keys."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from cobaya_flaglet.conventions.covariance_names import read_terms
from cobaya_flaglet.conventions.observables import SPINS
from cobaya_flaglet.conventions.slices import EDGE_TOLERANCE
from cobaya_flaglet.inputs.footprint.coverage import FOOTPRINT_KEYS, Footprint, read_footprint
from cobaya_flaglet.inputs.tables.memory_table import without_tables
from cobaya_flaglet.lensing.camb_tables import camb_cosmology
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.nuisance import Nuisance, camb_part, is_nuisance, neutral_values
from cobaya_flaglet.statistic.options import FlagletOptions
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.photoz import RedshiftSettings
from cobaya_flaglet.survey.population import GALAXY_KEYS, Population
from cobaya_flaglet.survey.survey_presets import SURVEY_PRESETS

SurveyLike = PathLike | Mapping[str, Any]

_SECTIONS = (
    "preset",
    "catalogue",
    "field",
    "observables",
    "flaglets",
    "redshifts",
    "fiducial",
    "truth",
    "footprint",
    "galaxies",
    "simulation",
    "covariance",
    "covariance_terms",
    "position_cut",
    "blind",
)
# A user's key on the left displaces the preset's keys on the right.
_DISPLACES = {
    **dict.fromkeys(("map", "polygon", "cap"), ("area",)),
    **dict.fromkeys(("table", "calibration"), ("photoz_sigma", "scatter")),
    **dict.fromkeys(("path", "fractions"), ("z0", "alpha", "beta", "z_min", "z_max")),
    "number": ("density",),
    "sigma8": ("As",),
    "As": ("sigma8",),
}


def overlay(base: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Merge two nested mappings, with the values of `own` replacing those of `base`.

    A key of `own` also removes the keys of `base` that it is an alternative to, as `sigma8` removes `As`.
    """
    displaced = {key for name in own for key in _DISPLACES.get(name, ())}
    merged = {key: value for key, value in base.items() if key not in displaced}
    for key, value in own.items():
        nested = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = overlay(merged[key], value) if nested else value
    return merged


@lru_cache(8)
def _cosmology(params: tuple[tuple[str, Any], ...], z_max: float) -> TabulatedCosmology:
    return camb_cosmology(dict(params), z_max)


@dataclass(frozen=True)
class CutSettings:
    """The `position_cut` section. The trusted sky is the footprint, less the regions to exclude."""

    tolerance: float
    footprint: Footprint
    excluded: list[Footprint]


class Survey:
    """A survey file, or a mapping like one, with its preset filled in.

    The sections that every command needs are checked at once. The footprint and the galaxies are read only
    when they are first used.
    """

    def __init__(self, survey: SurveyLike | Section) -> None:
        if not isinstance(survey, Section):
            survey = Section(survey, "survey") if isinstance(survey, Mapping) else Section.load(survey)
        preset = SURVEY_PRESETS.get(survey.allow(*_SECTIONS).choice("preset", SURVEY_PRESETS, ""), {})
        self.settings = settings = Section(overlay(preset, survey.values), survey.source, survey.folder)
        self.options = FlagletOptions.read(settings.section("flaglets", required=True))
        self.observables = _read_observables(settings)
        self.redshifts = RedshiftSettings.read(settings.section("redshifts", required=True))
        self.fiducial = self._parameters(settings.section("fiducial", required=True))
        self.truth = overlay(self.fiducial, self._parameters(settings.section("truth")))
        self.covariance = settings.choice("covariance", ("mask", "fsky"), "mask")
        self.blind = "blind" in settings.values  # even if it is empty, which must never show the data
        self.covariance_terms = read_terms(settings)
        settings.section("simulation").allow("seed", "field", "ell_max", "shells", "clustering", "depth")
        settings.section("footprint").allow(*FOOTPRINT_KEYS)
        settings.section("galaxies").allow(*GALAXY_KEYS)
        if self.options.ell_min < (spin := max(SPINS[name] for name in self.observables)):
            raise settings.error("flaglets.ell_min", f"is below the highest spin. Raise it to {spin}.")
        self.cut = self._cut(settings.section("position_cut")) if "position_cut" in settings.values else None

    def _cut(self, section: Section) -> CutSettings:
        regions = section.allow("tolerance", "exclude").get("exclude", [])
        if self.covariance == "fsky":
            raise section.error("", "needs the footprint's shape. Set covariance: mask.")
        return CutSettings(
            section.number("tolerance", 0.02, above=0, below=1),
            self.footprint,
            [
                read_footprint(replace(section, values={"exclude": region}).section("exclude"))
                for region in (regions if isinstance(regions, list) else [regions])
            ],
        )

    def _parameters(self, section: Section) -> dict[str, Any]:
        known = neutral_values(self.redshifts.slices)
        for name, value in section.values.items():
            if not isinstance(value, int | float | str | np.number):
                raise section.error(
                    name, f"is {value!r}, but must be one number, or a name such as mead2020."
                )
            if is_nuisance(name) and name not in known:
                raise section.error(name, f"is not a parameter of this survey. {suggestion(name, known)}")
        values = {name: section.number(name) for name in section.values if name in known}
        try:
            Nuisance.pick(values, self.redshifts.slices)
        except ValueError as error:
            raise section.error("", f"is out of range. {error}") from error
        return {**section.values, **values}

    def cosmology(self, which: str, z_max: float) -> TabulatedCosmology:
        """The `fiducial` or the `truth` cosmology, from CAMB."""
        params = camb_part(getattr(self, which))
        try:
            return _cosmology(tuple(params.items()), z_max)
        except InputError as error:
            raise InputError(f"{self.settings.source}, in {which}: {error}") from error

    @property
    def recorded_settings(self) -> dict[str, Any]:
        """The settings as a data file keeps them, with a line of text in place of any table in memory."""
        values = self.settings.values
        return {key: without_tables(value) if key == "catalogue" else value for key, value in values.items()}

    @cached_property
    def footprint(self) -> Footprint:
        return read_footprint(self.settings.section("footprint", required=True))

    @cached_property
    def population(self) -> Population:
        section = self.settings.section("galaxies", required=True)
        return Population.read(section, self.footprint.area, self.observables, self.redshifts)

    @property
    def edges(self) -> Real:
        """The observed redshifts that no cell of the sample may straddle."""
        bins = self.options.bins
        # The first bin holds its lower edge, so galaxies on that edge need a cell of their own.
        own = (bins[0] - 2 * EDGE_TOLERANCE, *bins) if isinstance(bins, tuple) else ()
        return np.union1d(self.redshifts.edges, own)


def _read_observables(settings: Section) -> tuple[str, ...]:
    names = settings.get("observables", ["shear"])
    names = list(names) if isinstance(names, list | tuple) else [names]
    for name in names:
        if not isinstance(name, str) or name not in SPINS:
            raise settings.error("observables", f"cannot hold {name!r}. {suggestion(name, SPINS)}")
    if not names or len(set(names)) < len(names):
        raise settings.error(
            "observables", f"must name each observable once. Choose from: {', '.join(SPINS)}."
        )
    return tuple(names)
