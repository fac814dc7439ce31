"""How well the fiducial model describes a data vector, and whether its B modes are as predicted."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.stats import chi2 as chi2_distribution

from cobaya_flaglet.conventions.covariance_names import GAUSSIAN
from cobaya_flaglet.datafile.data_vector import BLINDING, DataVector
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.arrays import Real

FAILING_P_VALUE = 0.01


@dataclass(frozen=True)
class NullTest:
    """`p_value` is the chance of a larger chi-squared."""

    chi2: float
    dof: int
    p_value: float


class NullTester:
    """Tests any values against the expectation and covariance in a data file."""

    def __init__(self, data: DataVector) -> None:
        self._data = data
        self._whiten = cache(lambda mode: whitener(data.measurements[mode].covariance))
        expected = data.measurements["EE"].expected
        self._template = self._whiten("EE") @ expected
        own = len(data.covariance_terms) > 1 and len(data.measurements) > 1
        gaussian = whitener(data.covariance_of(GAUSSIAN)) if own else self._whiten("EE")
        weights = gaussian.T @ (gaussian @ expected)
        self._realised = weights / (weights @ expected)

    def amplitude(self, values: Real) -> tuple[float, float]:
        """The factor on the fiducial EE signal that fits best, and its error."""
        precision = self._template @ self._template
        return float(self._template @ (self._whiten("EE") @ values) / precision), float(precision**-0.5)

    def expected(self, mode: str, values: Real) -> Real:
        """A mode's fiducial expectation, scaled by the amplitude of the EE `values`.

        Leaked B modes follow the E power that the footprint happens to hold, and not the cosmic mean. The
        non-Gaussian terms are the scatter between those two, so that amplitude is fitted without them.
        """
        amplitude = self.amplitude(values)[0] if mode == "EE" else self._realised @ values
        return amplitude * self._data.measurements[mode].expected

    def test(self, mode: str, values: Real, ee_values: Real) -> NullTest:
        residual = self._whiten(mode) @ (values - self.expected(mode, ee_values))
        chi2, dof = float(residual @ residual), max(residual.size - (mode == "EE"), 1)
        widening = 1 + self._excess_variance(mode) / (2 * dof)
        return NullTest(chi2, dof, float(chi2_distribution.sf(chi2 / widening, dof / widening)))

    def __call__(self, values: dict[str, Real]) -> dict[str, NullTest]:
        return {mode: self.test(mode, values[mode], values["EE"]) for mode in self._data.measurements}

    def of_data(self) -> dict[str, NullTest]:
        """The `null_tests` of the data's own values."""
        data = self._data
        tests = self({mode: part.values for mode, part in data.measurements.items()})
        if data.record["origin"] == "edited":
            return tests
        if data.blinded:
            tests["EE"] = NullTest(**data.record[BLINDING]["shape_test"])
        for name, entry in data.record.get("templates", {}).items():
            tests[name] = NullTest(**entry.get("after", entry["before"])["whole"])
        return tests

    def _excess_variance(self, mode: str) -> float:
        """Products of a few Gaussian modes are not Gaussian: Wishart's moments widen chi-squared by this."""
        model = self._data.model
        left, right = (np.unique(side).size for side in model.statistic.pairs(mode))
        per_mode = (
            2 * left * right * (left + right + 1) if mode == "EB" else left * (2 * left**2 + 5 * left + 5)
        )
        return float(per_mode * np.sum(1 / model.mode_counts.clip(1)))


def null_tests(data: DataVector) -> dict[str, NullTest]:
    """Chi-squared of BB and EB, and of EE, against the fiducial model with its amplitude fitted to EE.

    Each of the catalogue's templates has a test too, under its name. Blinding changes none of them.
    """
    return NullTester(data).of_data()
