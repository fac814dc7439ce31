"""The model that a figure compares the data with."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.lensing.camb_tables import camb_cosmology
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.nuisance import camb_part, is_nuisance, nuisance_part
from cobaya_flaglet.support import checks
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.survey.survey_file import overlay


class PlottedModel:
    """The fiducial model of a data file, with the parameters in `changes` replaced, and its predicted EE.

    CAMB is run only if a cosmological parameter is among the changes.
    """

    def __init__(self, data: DataVector, changes: Mapping[str, Any]) -> None:
        params = overlay(data.record["fiducial"], changes)
        self.nuisance = nuisance_part(params)
        self.cosmology: TabulatedCosmology | None = None
        if not all(map(is_nuisance, changes)):
            self.cosmology = camb_cosmology(camb_part(params), data.model.sources.z_max)
        given = ", ".join(f"{name} = {value}" for name, value in changes.items())
        self.label = f"model at {given}" if given else "fiducial model"
        self.values = (
            data.predict(self.cosmology, **self.nuisance) if changes else data.measurements["EE"].expected
        )


Parameters = Mapping[str, Any] | PlottedModel | None
Prediction = Parameters | ArrayLike


def point_of(data: DataVector, params: Parameters) -> PlottedModel:
    return params if isinstance(params, PlottedModel) else PlottedModel(data, params or {})


def predicted(data: DataVector, prediction: Prediction) -> tuple[Real, str]:
    """The expected EE values, and a label for the legend, from parameters or from an array of values."""
    if prediction is None or isinstance(prediction, Mapping | PlottedModel):
        point = point_of(data, prediction)
        return point.values, point.label
    return checks.real("prediction", prediction, data.values.shape, "[element]"), "model"
