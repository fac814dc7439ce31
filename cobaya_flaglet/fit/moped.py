"""MOPED compression (Heavens, Jimenez & Lahav 2000): one number for each parameter."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.linalg import orth

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.lensing.camb_tables import CAMB_DEFAULTS, camb_cosmology
from cobaya_flaglet.lensing.cosmology import TabulatedCosmology
from cobaya_flaglet.lensing.nuisance import camb_part, is_nuisance, neutral_values, nuisance_part
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import suggestion
from cobaya_flaglet.support.settings import Section

_STEP = 0.02  # relative, or absolute at zero. A rough derivative costs a little information, and no bias.


def moped_weights(
    options: Section,
    data: DataVector,
    whiten: Real,
    predict: Callable[[TabulatedCosmology, Mapping[str, float]], Real],
) -> Real:
    """The matrix that compresses the data to one number for each parameter in the option `moped`.

    `whiten` cuts the data and gives them independent errors of 1. The rows of the result span
    whiten^T whiten D, where D holds the derivatives of `predict` in the fiducial model. The compressed
    numbers also have independent errors of 1. There are fewer of them if some parameters are degenerate.
    """
    sources, fiducial = data.model.sources, data.record["fiducial"]
    centre = {**CAMB_DEFAULTS, **neutral_values(sources.slices), **fiducial}
    prefix = options.text("prefix", "")
    known = {
        prefix * is_nuisance(name) + name: name
        for name, value in centre.items()
        if isinstance(value, int | float)
    }
    names = options.get("moped")
    if not isinstance(names, list | tuple) or not names:
        raise options.error("moped", f"must be a list of parameters. Choose from: {', '.join(known)}.")

    def at(name: str, value: float) -> Real:
        params = {**fiducial, name: value}
        cosmo = (
            data.model.cosmology if is_nuisance(name) else camb_cosmology(camb_part(params), sources.z_max)
        )
        return predict(cosmo, nuisance_part(params))

    slopes = []
    for listed in map(str, names):
        if (name := known.get(listed, listed)) not in known.values():
            raise options.error(
                "moped", f"lists {listed!r}, which has no fiducial value. {suggestion(listed, known)}"
            )
        step = _STEP * (abs(centre[name]) or 1.0)
        slope = whiten @ (at(name, centre[name] + step) - at(name, centre[name] - step))
        if not slope.any():
            raise options.error(
                "moped", f"lists {listed}, on which the fiducial model does not depend. Remove it."
            )
        slopes.append(slope / np.linalg.norm(slope))
    return orth(np.transpose(slopes), rcond=1e-6).T @ whiten
