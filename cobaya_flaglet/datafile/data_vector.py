"""Measured or forecast flaglet covariances, with all that it takes to predict them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.conventions.covariance_names import GAUSSIAN
from cobaya_flaglet.datafile.contents import Measurement, SurveyModel
from cobaya_flaglet.datafile.packed_covariance import sum_of_terms
from cobaya_flaglet.datafile.storage import read_data, write_data
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.nuisance import Nuisance, neutral_values
from cobaya_flaglet.statistic.all_features import AllFeatures
from cobaya_flaglet.statistic.sample_spectra import SampleSpectra
from cobaya_flaglet.statistic.theory_vector import TheoryVector
from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.files import PathLike

BLINDING = "blinding"  # the record's entry


@dataclass(frozen=True, eq=False)
class DataVector:
    """The content of a data file. `values` and `covariance` are the EE part, which the likelihood fits.

    `measurements` maps "EE", and "BB" and "EB" if they were measured, to a `Measurement`. `record` tells how
    the file was made: its `origin`, `settings`, `fiducial` parameters, row `counts` and `warnings`.
    `model`, `theory_vector`, `measurement` and `all_features` are for this package's own use.
    """

    measurements: dict[str, Measurement]
    record: dict[str, Any]
    model: SurveyModel

    @property
    def values(self) -> Real:
        return self.measurements["EE"].values

    @property
    def covariance(self) -> Real:
        return self.measurements["EE"].covariance

    @property
    def blinded(self) -> bool:
        """Whether the values are shifted by a hidden cosmology, until `unblind` restores them."""
        return BLINDING in self.record

    @property
    def covariance_terms(self) -> tuple[str, ...]:
        """The terms that make up `covariance`. One that was given to `with_values` has none."""
        return tuple(self.record.get("covariance_terms", [GAUSSIAN]))

    def covariance_of(self, *terms: str) -> Real:
        """The sum of some of the `covariance_terms`."""
        if not terms or any(name not in self.covariance_terms for name in terms):
            raise InputError(
                f"Cannot sum the terms {list(terms)}. Choose from this data's: {list(self.covariance_terms)}."
            )
        return sum_of_terms(self.measurements["EE"], terms)

    @property
    def elements(self) -> np.ndarray:
        """A record for each value: spin, i, j, r and orientation, the same ending in 2, dtheta and ell."""
        return self.measurements["EE"].elements

    def measurement(self, mode: str) -> Measurement:
        if mode not in self.measurements:
            raise InputError(
                f"This data has no {mode}, only {', '.join(self.measurements)}. "
                "BB and EB come from `measure`, on shapes with noise."
            )
        return self.measurements[mode]

    @classmethod
    def load(cls, path: PathLike) -> "DataVector":
        return cls(*read_data(path))

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        write_data(self.measurements, self.record, self.model, path, overwrite)

    def with_values(self, values: ArrayLike, covariance: ArrayLike | None = None) -> "DataVector":
        """A copy with other EE values, and perhaps another covariance. It has no BB or EB."""
        size, old = self.values.size, self.measurements["EE"]
        new = replace(old, values=checks.real("values", values, (size,), "[element]"))
        record = {**self.record, "origin": "edited"}
        if covariance is not None:
            covariance = checks.real("covariance", covariance, (size, size), "[element, element]")
            new, record["covariance_terms"] = replace(new, covariance=covariance, terms={}), []
        return replace(self, measurements={"EE": new}, record=record)

    def predict(
        self, cosmo: TabulatedCosmology | None = None, *, mode: str = "EE", **nuisance: float
    ) -> Real:
        """Predict the values, by the exact method.

        Parameters
        ----------
        cosmo : TabulatedCosmology, optional
            The cosmology. By default it is the file's fiducial one.
        mode : str
            "EE", "BB" or "EB".
        **nuisance : float
            Nuisance parameters, such as `A_IA`, `A_IA_1`, `reduced_shear`, `mag_1`, `m_1` and `dz_1`. Those
            that are not given are neutral, whatever their fiducial values.

        Returns
        -------
        ndarray
            The expected value of each element.
        """
        model = self.model
        self._check_nuisance(nuisance)
        if mode not in model.statistic.modes:
            raise InputError(f"mode cannot be {mode!r}. {suggestion(mode, model.statistic.modes)}")
        return self.theory_vector(cosmo or model.cosmology, nuisance, mode)

    def cl_kk(
        self, ells: ArrayLike, k: ArrayLike, cosmo: TabulatedCosmology | None = None, **nuisance: float
    ) -> Real:
        """C[ell, k, k'] in Mpc^2, for k in 1/Mpc: the first observable's expected spectrum, with no mask.

        The other arguments are those of `predict`.
        """
        model = self.model
        self._check_nuisance(nuisance)
        return SampleSpectra(model.statistic, model.sources, ells, k)(cosmo or model.cosmology, nuisance)

    def k_response(self, k: ArrayLike) -> Real:
        """[k, element]: the part of each fiducial EE value due to power below k (1/Mpc), by Limber."""
        cosmo, fiducial = self.model.cosmology, self.record["fiducial"]
        return np.array([self.theory_vector(cosmo, fiducial, "EE", limit) for limit in np.atleast_1d(k)])

    def _check_nuisance(self, nuisance: dict[str, float]) -> None:
        known = neutral_values(self.model.sources.slices)
        for name in nuisance.keys() - known.keys():
            raise InputError(f"{name} is not a nuisance parameter of this data. {suggestion(name, known)}")
        try:
            Nuisance.pick(nuisance, self.model.sources.slices)
        except ValueError as error:
            raise InputError(f"Cannot predict at {nuisance}: {error}") from error

    @cached_property
    def all_features(self) -> AllFeatures:
        return AllFeatures(self.model.statistic, self.model.sources, self.record["settings"])

    @cached_property
    def theory_vector(self) -> TheoryVector:
        return self.model.theory_vector()
