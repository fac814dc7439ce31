"""Many mocks of one survey, set against the prediction and the covariance in its data file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import stats

import cobaya_flaglet
from cobaya_flaglet.datafile.storage import read_mock
from cobaya_flaglet.fit.null_tests import NullTester
from cobaya_flaglet.pipeline.measure import measure_catalogue
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.survey.survey_file import Survey

FIDUCIAL = {"H0": 67.5, "ombh2": 0.0224, "omch2": 0.12, "ns": 0.965, "sigma8": 0.81}
DES_POLYGON = Path(__file__).resolve().parents[2] / "shared" / "surveys" / "des-round19-poly.txt"


@dataclass
class MockStudy:
    data: cobaya_flaglet.DataVector
    values: dict[str, np.ndarray]  # mode -> [mock, element]

    @classmethod
    def run(cls, survey: dict, number: int, folder: Path) -> "MockStudy":
        """Simulate and measure the survey once in full, then `number` more times. It resumes in `folder`.

        Unless the survey says otherwise, the covariance is the Gaussian term alone, as Gaussian mocks need.
        """
        survey = {"covariance_terms": ["gaussian"]} | survey
        catalogue, data_file = folder / "catalogue.fits", folder / "data.h5"
        if not data_file.exists():
            if "galaxies" in survey:
                cobaya_flaglet.simulate(survey, catalogue, overwrite=True)
                plan = Survey(survey | {"catalogue": {"path": str(catalogue)}})
            else:
                plan = Survey(survey)
            # The mocks have no power beyond their own limit for the mask to bring in.
            measure_catalogue(plan, survey["simulation"].get("ell_max", np.inf)).save(data_file)
        data = cobaya_flaglet.DataVector.load(data_file)
        paths = cobaya_flaglet.measure_mocks(survey, data, folder / "mocks", number)
        fingerprint = data.model.statistic.fingerprint
        values = {
            mode: np.array([read_mock(path, fingerprint, mode)[0] for path in paths])
            for mode in data.measurements
        }
        return cls(data, values)

    def residuals(self, mode: str) -> np.ndarray:
        """Whitened."""
        part = self.data.measurements[mode]
        return (self.values[mode] - part.expected) @ whitener(part.covariance).T

    def chi2_per_dof(self, mode: str) -> float:
        return float(np.mean(self.residuals(mode) ** 2))

    def bias(self, mode: str) -> tuple[float, float]:
        """Chi-squared per degree of freedom of the mean, by the error of the mean, and its p-value.

        The p-value comes from giving the mocks random signs, so it does not rest on the covariance.
        """
        residuals = self.residuals(mode)
        signs = np.random.default_rng(0).choice([-1, 1], (5000, len(residuals)))
        observed, shuffled = np.sum(residuals.sum(axis=0) ** 2), np.sum((signs @ residuals) ** 2, axis=1)
        return observed / np.sum(residuals**2), float(np.mean(shuffled >= observed))

    def error_ratios(self, mode: str) -> np.ndarray:
        """The stated error over the scatter, averaged over each angular scale."""
        part = self.data.measurements[mode]
        ratio = np.sqrt(np.diag(part.covariance)) / self.values[mode].std(axis=0, ddof=1)
        return np.array([ratio[part.elements["i"] == i].mean() for i in np.unique(part.elements["i"])])

    def uniformity(self) -> dict[str, float]:
        """The Kolmogorov-Smirnov p-value that each mode's p-values are uniform."""
        tester = NullTester(self.data)
        tests = [
            tester(dict(zip(self.values, row, strict=True)))
            for row in zip(*self.values.values(), strict=True)
        ]
        return {
            mode: stats.kstest([test[mode].p_value for test in tests], "uniform").pvalue
            for mode in self.values
        }

    def amplitude_pulls(self) -> np.ndarray:
        """The fitted amplitude less 1, in units of its stated error."""
        tester = NullTester(self.data)
        amplitudes, errors = np.transpose([tester.amplitude(values) for values in self.values["EE"]])
        return (amplitudes - 1) / errors

    def report(self) -> str:
        lines, uniformity, pulls = [], self.uniformity(), self.amplitude_pulls()
        for mode in self.values:
            bias, p_value = self.bias(mode)
            lines.append(
                f"  {mode}: chi2/dof {self.chi2_per_dof(mode):.3f}; of the mean {bias:.2f}, p {p_value:.2f}; "
                f"uniform p {uniformity[mode]:.2f}; error/scatter {np.round(self.error_ratios(mode), 2)}"
            )
        count, error = pulls.size, NullTester(self.data).amplitude(self.data.values)[1]
        lines.append(
            f"  amplitude: error {error:.3f}, covered {np.mean(np.abs(pulls) < 1):.3f} +- "
            f"{np.sqrt(0.683 * 0.317 / count):.3f}, bias {pulls.mean():+.2f} +- {count**-0.5:.2f} sigma, "
            f"scatter {pulls.std(ddof=1):.2f} sigma"
        )
        return "\n".join(lines)
