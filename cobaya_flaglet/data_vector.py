"""Measured or forecast flaglet covariances, with all that it takes to predict them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cobaya_flaglet.arrays import Real
from cobaya_flaglet.errors import InputError, suggestion
from cobaya_flaglet.files import PathLike
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.nuisance import Nuisance, neutral_values
from cobaya_flaglet.lensing.sources import Sources
from cobaya_flaglet.statistic.fourier_bessel import SampleSpectra
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.statistic.prediction import Predictor
from cobaya_flaglet.transform import checks


@dataclass(frozen=True, eq=False)
class Measurement:
    """One mode (EE, BB or EB): its values, their covariance, and their expectation in the fiducial model."""

    values: Real
    covariance: Real
    expected: Real
    elements: np.ndarray


@dataclass(frozen=True, eq=False)
class Model:
    """What turns a cosmology into a data vector.

    `response` maps "EE" and "BB" to windows with the mask folded in, [observable, observable, window, l].
    `cosmology` is the fiducial one, `noise[f, g]` the spectrum of the self-pairs, and `modes[window]` the
    number of independent modes that each window averages.
    """

    statistic: Statistic
    sources: Sources
    response: dict[str, Real]
    cosmology: TabulatedCosmology
    noise: Real
    modes: Real

    def predictor(self, method: str = "exact", route: str = "contracted", accuracy: float = 1.0) -> Predictor:
        return Predictor(
            self.statistic, self.sources, self.response["EE"].shape[-1] - 1, method, route, accuracy
        )


@dataclass(frozen=True, eq=False)
class DataVector:
    """The content of a data file. `values` and `covariance` are the EE part, which the likelihood fits.

    `measurements` maps "EE", and "BB" and "EB" if they were measured, to a `Measurement`. `record` tells how
    the file was made: its `origin`, `settings`, `fiducial` parameters, row `counts` and `warnings`.
    """

    measurements: dict[str, Measurement]
    record: dict[str, Any]
    _model: Model

    @property
    def values(self) -> Real:
        return self.measurements["EE"].values

    @property
    def covariance(self) -> Real:
        return self.measurements["EE"].covariance

    @property
    def elements(self) -> np.ndarray:
        """A record for each value: spin, i, j, r and orientation, the same ending in 2, dtheta and ell."""
        return self.measurements["EE"].elements

    def _measurement(self, mode: str) -> Measurement:
        if mode not in self.measurements:
            raise InputError(
                f"This data has no {mode}, only {', '.join(self.measurements)}. "
                "BB and EB come from `measure`, on shapes with noise."
            )
        return self.measurements[mode]

    @classmethod
    def load(cls, path: PathLike) -> "DataVector":
        from cobaya_flaglet.data_file import read_data

        return read_data(path)

    def save(self, path: PathLike, overwrite: bool = False) -> None:
        from cobaya_flaglet.data_file import write_data

        write_data(self, path, overwrite)

    def with_values(self, values: ArrayLike, covariance: ArrayLike | None = None) -> "DataVector":
        """A copy with other EE values, and perhaps another covariance. It has no BB or EB."""
        size, old = self.values.size, self.measurements["EE"]
        new = replace(old, values=checks.real("values", values, (size,), "[element]"))
        if covariance is not None:
            new = replace(
                new, covariance=checks.real("covariance", covariance, (size, size), "[element, element]")
            )
        return replace(self, measurements={"EE": new}, record={**self.record, "origin": "edited"})

    def predict(
        self, cosmo: TabulatedCosmology | None = None, *, mode: str = "EE", **nuisance: float
    ) -> Real:
        """The expected values, by the exact method, for a cosmology (default: the fiducial one).

        Nuisance parameters that are not given are neutral.
        """
        model = self._model
        self._check_nuisance(nuisance)
        if mode not in model.statistic.modes:
            raise InputError(f"mode cannot be {mode!r}. {suggestion(mode, model.statistic.modes)}")
        if mode == "EB":
            return np.zeros(model.statistic.size(mode))
        spectra = self._predictor.spectra(cosmo or model.cosmology, nuisance)
        bands = self._predictor.bands(self._predictor.on_nodes(model.response[mode]), spectra)
        return model.statistic.flatten(bands, mode)

    def cl_kk(
        self, ells: ArrayLike, k: ArrayLike, cosmo: TabulatedCosmology | None = None, **nuisance: float
    ) -> Real:
        """C[ell, k, k'] in Mpc^2, for k in 1/Mpc: the first observable's expected spectrum, with no mask.

        The other arguments are those of `predict`.
        """
        model = self._model
        self._check_nuisance(nuisance)
        return SampleSpectra(model.statistic, model.sources, ells, k)(cosmo or model.cosmology, nuisance)

    def k_response(self, k: ArrayLike) -> Real:
        """[k, element]: the part of each fiducial EE value due to power below k (1/Mpc), by Limber."""
        model, predictor = self._model, self._predictor
        weights = predictor.on_nodes(model.response["EE"])
        parts = (
            predictor.spectra(model.cosmology, self.record["fiducial"], limit) for limit in np.atleast_1d(k)
        )
        return np.array([model.statistic.flatten(predictor.bands(weights, part)) for part in parts])

    def _check_nuisance(self, nuisance: dict[str, float]) -> None:
        known = neutral_values(self._model.sources.slices)
        for name in nuisance.keys() - known.keys():
            raise InputError(f"{name} is not a nuisance parameter of this data. {suggestion(name, known)}")
        try:
            Nuisance.pick(nuisance, self._model.sources.slices)
        except ValueError as error:
            raise InputError(f"Cannot predict at {nuisance}: {error}") from error

    @cached_property
    def _predictor(self) -> Predictor:
        return self._model.predictor()
