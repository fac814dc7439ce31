"""A quick best fit of a few parameters, which linearises the prediction and needs no sampler."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.lensing.camb_tables import CAMB_DEFAULTS, camb_cosmology, derived_parameters
from cobaya_flaglet.lensing.nuisance import (
    camb_part,
    is_nuisance,
    kind_and_slice,
    neutral_values,
    nuisance_part,
)
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError, suggestion

# Gaussian priors about the fiducial values, wide enough to matter only where the data say nothing.
_WIDTHS = {"sigma8": 0.5, "omch2": 0.5, "H0": 0.1, "ombh2": 0.1, "ns": 0.05, "w": 0.3, "HMCode_logT_AGN": 0.3}
_WIDTHS |= {"wa": 1.0, "omk": 0.05}
_WIDTHS |= {"A_IA": 2.0, "eta_IA": 2.0, "A2_IA": 2.0, "eta2_IA": 2.0, "b_TA": 1.0}
_WIDTHS |= {"reduced_shear": 1.0, "mag": 2.0}  # A_IA_n and mag_n go by the names of their kinds
_LOGARITHMIC = ("sigma8", "omch2", "H0", "ombh2")
_STEP, _FARTHEST = 0.05, 2.0  # in widths
_MOST_ROUNDS = 4
_NEARLY_LINEAR = 1.0  # a move's length in errors, times that in widths, is some times what linearity neglects


class LinearModel:
    """The EE prediction as a function of the `free` parameters, for the fits of a split test.

    Each parameter is measured from its fiducial value, in units of the width of its Gaussian prior. If sigma8
    is not among them, an overall factor on the signal is free in its place.
    """

    def __init__(self, data: DataVector, free: Sequence[str] | None = None) -> None:
        self._data, self._fiducial = data, dict(data.record["fiducial"])
        if free is None:
            free = ["sigma8", "omch2", *["A_IA"] * ("shear" in data.model.statistic.observables)]
        self.free = list(dict.fromkeys([free] if isinstance(free, str) else free))
        self._centre = CAMB_DEFAULTS | neutral_values(data.model.sources.slices) | self._fiducial
        known = [
            name for name in dict.fromkeys(["sigma8", *self._centre]) if kind_and_slice(name)[0] in _WIDTHS
        ]
        for name in self.free:
            if name not in known:
                raise InputError(f"{name} cannot be free in a split test. {suggestion(name, known)}")
        if "sigma8" in self.free and "sigma8" not in self._fiducial:
            camb = camb_part(self._fiducial)
            self._centre["sigma8"] = self._fiducial["sigma8"] = derived_parameters(camb)["sigma8"]
            self._fiducial.pop("As", None)

    def _predict(self, x: Real) -> Real:
        """Predict EE at x, which holds the logarithm of the overall factor and then the free parameters."""
        moved = {}
        for name, move in zip(self.free, x[1:], strict=True):
            if move:
                centre, change = self._centre[name], move * _WIDTHS[kind_and_slice(name)[0]]
                moved[name] = centre * np.exp(change) if name in _LOGARITHMIC else centre + change
        params, z_max = self._fiducial | moved, self._data.model.sources.z_max
        cosmo = None if all(map(is_nuisance, moved)) else camb_cosmology(camb_part(params), z_max)
        return np.exp(x[0]) * self._data.predict(cosmo, **nuisance_part(params))

    def _slopes(self, x: Real, prediction: Real) -> Real:
        steps = _STEP * np.eye(x.size)[1:]
        plain = prediction * ("sigma8" not in self.free)
        return np.transpose([plain, *((self._predict(x + step) - prediction) / _STEP for step in steps)])

    @cached_property
    def _start(self) -> tuple[Real, Real, Real]:
        x, prediction = np.zeros(1 + len(self.free)), self._data.measurements["EE"].expected
        return x, prediction, self._slopes(x, prediction)

    def fit(self, values: Real, whiten: Real) -> tuple[Real, Real]:
        """Fit the `values`, after `whiten` has cut them and given them independent errors of 1.

        Returns the best-fitting prediction before that cut, and its whitened derivatives as
        [datum, parameter]. If the fit moves far, the prediction is linearised again about the new point.
        """
        x, prediction, slopes = self._start
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            seen = whiten @ slopes
            move = np.linalg.solve(
                seen.T @ seen + np.eye(x.size), seen.T @ (whiten @ (values - prediction)) - x
            )
            if not rounds_left or np.linalg.norm(seen @ move) * np.abs(move).max() < _NEARLY_LINEAR:
                break
            x = np.clip(x + move, -_FARTHEST, _FARTHEST)
            prediction = self._predict(x)
            slopes = self._slopes(x, prediction)
        return prediction + slopes @ move, seen
