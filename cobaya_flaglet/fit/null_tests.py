"""Whether a data vector's E modes have the fiducial shape, and its B modes are what those E modes predict."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.stats import chi2 as chi2_distribution

from cobaya_flaglet.conventions.covariance_names import GAUSSIAN
from cobaya_flaglet.datafile.data_vector import BLINDING, DataVector
from cobaya_flaglet.fit.covariance_choice import NON_GAUSSIAN_SLOPE
from cobaya_flaglet.fit.measured_power import Rescaling, scale_templates
from cobaya_flaglet.statistic.whitening import bounded_below, whitener
from cobaya_flaglet.support.arrays import Real

FAILING_P_VALUE = 0.01
_ROUNDS = 4  # of a fit whose weights depend on its result
# All that a blinded file tells of the test of EE: the number that stands for each range of its p-value.
COARSE_P_VALUES = {0.3: (0.1, 1.0), 0.03: (0.01, 0.1), 0.003: (0.001, 0.01), 0.0003: (0.0, 0.001)}


@dataclass(frozen=True)
class NullTest:
    """A chi-squared, its degrees of freedom, and the chance `p_value` of a larger one."""

    chi2: float
    dof: int
    p_value: float


def coarse_p_value(p_value: float) -> float:
    """Return the key of `COARSE_P_VALUES` whose range holds this p-value."""
    return next(coarse for coarse, (low, _) in COARSE_P_VALUES.items() if p_value >= low)


class NullTester:
    """Makes the null tests of a data file's own values, or of others from the same survey, such as mocks.

    The file's covariance is rescaled to the E modes in the values that are tested.
    """

    def __init__(self, data: DataVector) -> None:
        self._data, self._fiducial = data, data.measurements["EE"].expected
        self._whiten = cache(lambda mode: whitener(data.measurements[mode].covariance))
        # Files that hold the exact test of EE were blinded for the tests of their own time, which have one
        # amplitude and the fiducial covariance. No other test of their B modes is valid until unblinding.
        self._one_amplitude = data.blinded and "chi2" in data.record[BLINDING]["shape_test"]

    def amplitude(self, values: Real) -> tuple[float, float]:
        """Fit a factor on the fiducial EE signal with the file's covariance, and return it and its error."""
        return _fitted_factor(self._whiten("EE") @ self._fiducial, self._whiten("EE") @ values)

    def expected(self, mode: str, values: Real) -> Real:
        """Return the expected values of EE, BB or EB, given the measured EE `values`."""
        if mode == "EE":
            return self.amplitude(values)[0] * self._fiducial
        return self._signals(values)[mode] if mode == "BB" else self._data.measurements[mode].expected

    def residuals(self, mode: str, values: Real, ee_values: Real) -> Real:
        """Return BB or EB less what the `ee_values` predict, rescaled to have the file's covariance."""
        signals = self._signals(ee_values)
        residuals = values - signals.get(mode, 0.0)
        return residuals if self._one_amplitude else self._rescale(residuals, mode, signals)

    def values(self, mode: str, residuals: Real, ee_values: Real) -> Real:
        """Return the values of BB or EB that have these `residuals`. This inverts the method `residuals`."""
        signals = self._signals(ee_values)
        return self._rescale(residuals, mode, signals, undo=True) + signals.get(mode, 0.0)

    def test(self, mode: str, values: Real, ee_values: Real) -> NullTest:
        """Test the `values` of EE, BB or EB, given the `ee_values` of the same measurement."""
        if mode == "EE":
            residual = self._shape_residuals(values)
        else:
            residual = self._whiten(mode) @ self.residuals(mode, values, ee_values)
        chi2, dof = float(residual @ residual), max(residual.size - (mode == "EE"), 1)
        widening = self._widening(mode, dof)
        return NullTest(chi2, dof, float(chi2_distribution.sf(chi2 / widening, dof / widening)))

    def __call__(self, values: dict[str, Real]) -> dict[str, NullTest]:
        return {mode: self.test(mode, values[mode], values["EE"]) for mode in self._data.measurements}

    def of_data(self) -> dict[str, NullTest]:
        """Test the data file's own values, as `null_tests` describes."""
        data = self._data
        tests = self({mode: part.values for mode, part in data.measurements.items()})
        if data.record["origin"] == "edited":
            return tests
        if data.blinded:
            dof, p_value = tests["EE"].dof, coarse_p_value(data.record[BLINDING]["shape_test"]["p_value"])
            widening = self._widening("EE", dof)
            tests["EE"] = NullTest(
                float(widening * chi2_distribution.isf(p_value, dof / widening)), dof, p_value
            )
        for name, entry in data.record.get("templates", {}).items():
            tests[name] = NullTest(**entry.get("after", entry["before"])["whole"])
        return tests

    @cached_property
    def _templates(self) -> dict[str, Real]:
        return scale_templates(self._data)

    @cached_property
    def _whiten_gaussian(self) -> Real:
        data = self._data
        return (
            whitener(data.covariance_of(GAUSSIAN)) if len(data.covariance_terms) > 1 else self._whiten("EE")
        )

    @cached_property
    def _rescale(self) -> Rescaling:
        return Rescaling(self._data)

    def _signals(self, values: Real) -> dict[str, Real]:
        """The expected EE and BB, with an amplitude for each angular scale fitted to the EE `values`.

        Leaked B modes follow the E power that the footprint happens to hold, and not the cosmic mean. The
        non-Gaussian terms are the scatter between those two, so that power is fitted without them.
        """
        signals = fiducial = {mode: self._data.measurements[mode].expected for mode in ("EE", "BB")}
        whiten = self._whiten_gaussian
        if self._one_amplitude:
            amplitude = _fitted_factor(whiten @ self._fiducial, whiten @ values)[0]
            return {mode: amplitude * expected for mode, expected in fiducial.items()}
        rows = np.vstack([self._templates["EE"], values - self._fiducial])
        for _ in range(_ROUNDS):
            seen = whiten @ self._rescale(rows, "EE", signals).T
            excess = np.linalg.lstsq(seen[:, :-1], seen[:, -1])[0]
            signals = {mode: expected + excess @ self._templates[mode] for mode, expected in fiducial.items()}
        return signals

    def _shape_residuals(self, values: Real) -> Real:
        """EE less the fiducial signal times the best factor, whitened by the covariance at that amplitude."""
        data, rows, whiten = self._data, np.array([self._fiducial, values]), self._whiten_gaussian
        if GAUSSIAN in data.covariance_terms:  # and otherwise the user gave it, and it is taken as it is
            signals = {"EE": self._fiducial}
            for _ in range(_ROUNDS):
                amplitude, error = _fitted_factor(*self._rescale(rows, "EE", signals) @ whiten.T)
                signals = {"EE": amplitude * self._fiducial}
            rows = self._rescale(rows, "EE", signals)
            if len(data.covariance_terms) > 1:
                gaussian = data.covariance_of(GAUSSIAN)
                further = max(amplitude, min(error, 1.0)) ** NON_GAUSSIAN_SLOPE * (data.covariance - gaussian)
                for side in (further, further.T):
                    for block in np.array_split(side, 8):  # to save memory
                        block[:] = self._rescale(block, "EE", signals)
                whiten = whitener(gaussian + bounded_below(further, gaussian))
        signal, measured = rows @ whiten.T
        return measured - _fitted_factor(signal, measured)[0] * signal

    def _widening(self, mode: str, dof: int) -> float:
        """Return the variance of chi-squared, divided by its usual value of twice `dof`.

        It exceeds 1 because an average of a few products of modes has a Wishart distribution.
        """
        model = self._data.model
        left, right = (np.unique(side).size for side in model.statistic.pairs(mode))
        per_mode = (
            2 * left * right * (left + right + 1) if mode == "EB" else left * (2 * left**2 + 5 * left + 5)
        )
        return 1 + float(per_mode * np.sum(1 / model.mode_counts.clip(1))) / (2 * dof)


def _fitted_factor(signal: Real, values: Real) -> tuple[float, float]:
    """The factor on a whitened signal that fits whitened values best, and its error."""
    precision = signal @ signal
    return float(signal @ values / precision), float(precision**-0.5)


def null_tests(data: DataVector) -> dict[str, NullTest]:
    """Test a data vector for B modes, for the shape of its E modes, and against its templates.

    BB is compared with what the mask leaks from the measured E modes, scale by scale, and EB with zero. Their
    errors follow the measured E modes too. EE is compared with the fiducial model times a fitted amplitude.

    Parameters
    ----------
    data : DataVector
        The data, blinded or not.

    Returns
    -------
    dict
        A result for each of "EE", "BB" and "EB" that the data hold, and for each template by its name. A
        result has the attributes `chi2`, `dof` and `p_value`, which is the chance of a larger chi-squared.

    Notes
    -----
    Blinding changes only the result for EE. Its p-value is then 0.3, 0.03 or 0.003, for the decade in which
    the true one lies, or 0.0003 for any below 0.001. Its `chi2` is the one that has that p-value.

    Examples
    --------
    >>> from cobaya_flaglet import DataVector, null_tests
    >>> tests = null_tests(DataVector.load("data/example.h5"))
    >>> {mode: test.dof for mode, test in tests.items()}
    {'EE': 209, 'BB': 210, 'EB': 360}
    >>> tests["BB"].p_value > 0.01
    True
    """
    return NullTester(data).of_data()
