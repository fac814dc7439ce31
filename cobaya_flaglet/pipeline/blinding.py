"""Blinding by the difference between two predictions (Muir et al. 2020). docs/blinding.md has the method."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from cobaya_flaglet.datafile.blinding_bounds import SET_BY_THE_SHIFT, omegam_bound
from cobaya_flaglet.datafile.data_vector import BLINDING, DataVector
from cobaya_flaglet.fit.null_tests import NullTester, coarse_p_value
from cobaya_flaglet.lensing.camb_tables import CAMB_DEFAULTS, camb_cosmology, derived_parameters
from cobaya_flaglet.lensing.nuisance import camb_part, is_nuisance, nuisance_part
from cobaya_flaglet.pipeline.blinding_key import BlindingKey
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.files import PathLike
from cobaya_flaglet.survey.survey_file import Survey

logger = logging.getLogger(__name__)

# Few and far apart, so that the variants of one analysis share a hidden cosmology.
WIDTHS = (0.05, 0.1, 0.2, 0.4)
_AMPLITUDE_ERRORS = 3.0  # about seven errors of ln S8 with all else fixed, or three to five marginalised
_SLOPE = 2.3  # of the signal's logarithm against ln S8
_JITTER = 0.1  # of the errors of BB and EB


@dataclass(frozen=True)
class Blinding:
    """The settings of a survey file's `blind` section. Calling it blinds a data vector.

    `width` is the largest shift of ln S8, or None to choose that from the errors. `also` gives the largest
    shifts of further parameters of CAMB.
    """

    key: BlindingKey
    width: float | None
    also: dict[str, float]

    @classmethod
    def of(cls, plan: Survey) -> "Blinding | None":
        """Read the survey's `blind` section, or return None if it has none."""
        if not plan.blind:
            return None
        section = plan.settings.section("blind").allow("key_file", "width", "also")
        also = section.section("also")
        known = [
            name
            for name, value in (CAMB_DEFAULTS | plan.fiducial).items()
            if not (isinstance(value, str) or is_nuisance(name) or name in (*SET_BY_THE_SHIFT, "H0"))
        ]
        return cls(
            BlindingKey(section.path("key_file"), to_blind=True),
            section.number("width", None, at_least=0.01, at_most=0.5),
            {name: also.number(name, above=0) for name in also.allow(*known).values},
        )

    def hidden_cosmology(self, data: DataVector, width: float) -> dict[str, Any]:
        """Return CAMB's parameters for the hidden cosmology.

        Each width has its own random draw. If they shared one, the difference between data that were blinded
        with two widths would reveal it.
        """
        params = camb_part(data.record["fiducial"])
        known, H0 = derived_parameters(params), data.model.cosmology.H0

        def shift(name: str, bound: float) -> float:
            return bound * self.key.draw(f"{name} {width:.6g}")

        omegam = known["omegam"] * math.exp(shift("omegam", omegam_bound(width)))
        hidden = {name: value for name, value in params.items() if name not in SET_BY_THE_SHIFT}
        hidden |= {
            name: (CAMB_DEFAULTS | params)[name] + shift(name, bound) for name, bound in self.also.items()
        }
        return hidden | {
            "H0": H0,
            "omch2": (CAMB_DEFAULTS | params)["omch2"] + (omegam - known["omegam"]) * (H0 / 100) ** 2,
            "sigma8": known["S8"] * math.exp(shift("S8", width)) / math.sqrt(omegam / 0.3),
        }

    def _shift(self, data: DataVector, width: float) -> Real:
        """Return the EE prediction of the hidden cosmology less that of the fiducial one."""
        nuisance = nuisance_part(data.record["fiducial"])
        try:
            cosmology = camb_cosmology(self.hidden_cosmology(data, width), data.model.sources.z_max)
            return data.predict(cosmology, **nuisance) - data.measurements["EE"].expected
        except (InputError, ValueError):
            pass  # its message would name the hidden cosmology, as would a chained traceback
        raise InputError("CAMB failed for the hidden cosmology. Narrow blind.also or blind.width.")

    def _b_modes(self, data: DataVector, tester: NullTester, shifted: Real) -> dict[str, Real]:
        """BB and EB with the leakage and the scatter of the `shifted` EE, and so with unchanged null tests.

        Left as they were, they would tell the true E power. Each residual is also jittered, at a fixed
        chi-squared, or else two variants that share some angular scales could be solved for the shift.
        """
        moved = {}
        for mode in ("BB", "EB"):
            part, label = data.measurements[mode], f"{mode} {data.model.statistic.fingerprint}"
            whiten = whitener(part.covariance)
            residuals = whiten @ tester.residuals(mode, part.values, data.values)
            draws = np.array([self.key.draw(f"{label} {index}") for index in range(residuals.size)])
            jittered = residuals + _JITTER * math.sqrt(3) * draws
            jittered *= np.linalg.norm(residuals) / np.linalg.norm(jittered)
            moved[mode] = tester.values(mode, solve_triangular(whiten, jittered, lower=True), shifted)
        return moved

    def __call__(self, data: DataVector) -> DataVector:
        tester, true = NullTester(data), {mode: part.values for mode, part in data.measurements.items()}
        error = tester.amplitude(data.values)[1]
        width = self.width or next((x for x in WIDTHS if x >= _AMPLITUDE_ERRORS * error), WIDTHS[-1])
        warnings = list(data.record["warnings"])
        if (sigmas := width * _SLOPE / error) < 3:
            warnings.append(
                f"The blinding moves S8 by at most {sigmas:.1f} of this survey's errors, so it hides little. "
                + ("Raise blind.width." if width < WIDTHS[-1] else "The data themselves say little of S8.")
            )
            logger.warning(warnings[-1])
        moved = {"EE": data.values + self._shift(data, width)}
        if "BB" in true:
            moved |= self._b_modes(data, tester, moved["EE"])
        blinded = {mode: replace(part, values=moved[mode]) for mode, part in data.measurements.items()}
        # An exact chi-squared would be an equation for the shift, and two variants would give two of them.
        shape_test = tester.test("EE", data.values, data.values)
        entry = {
            "width": width,
            "also": self.also,
            "shape_test": {"p_value": coarse_p_value(shape_test.p_value)},
            "sealed": self.key.seal(np.concatenate(list(true.values())).astype("<f8").tobytes()),
        }
        return DataVector(blinded, {**data.record, "warnings": warnings, BLINDING: entry}, data.model)


def unblind(data: DataVector, key_file: PathLike) -> DataVector:
    """Restore the measured values of a blinded data vector.

    The values are decrypted from the data's record, so they come back to the last bit, and CAMB is not run.

    Parameters
    ----------
    data : DataVector
        The blinded data, which are left as they are.
    key_file : str or Path
        The file that holds the key, which the survey file named as `blind.key_file`.

    Returns
    -------
    DataVector
        The data with their true EE, BB and EB values. Its method `save` writes them to a file.

    Raises
    ------
    InputError
        If the data are not blinded, if their values were replaced after blinding, or if the key is wrong or
        cannot be read.
    """
    if not data.blinded:
        raise InputError("This data is not blinded, so it can be used as it is.")
    if data.record["origin"] == "edited":
        raise InputError("This data's values were replaced after blinding. Unblind the original instead.")
    record = dict(data.record)
    content = BlindingKey(key_file).open(record.pop(BLINDING)["sealed"])
    if content is None:
        raise InputError(f"{key_file} does not hold the key that blinded this data. Give its blind.key_file.")
    ends = np.cumsum([part.values.size for part in data.measurements.values()])
    parts = zip(data.measurements.items(), np.split(np.frombuffer(content, "<f8"), ends[:-1]), strict=True)
    restored = {mode: replace(part, values=values.astype(float)) for (mode, part), values in parts}
    return DataVector(restored, record | {"unblinded": True}, data.model)
