"""What each of our CAMB settings costs, and what it buys.

    python -m benchmarks.camb_settings

The measure is the Gaussian chi-squared between two predictions for a Stage IV survey (12 radial modes,
27 galaxies per square arcminute, 40% of the sky, every multipole from 10 up), with no parameter refitted.
"""

import resource
import time

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.spectra import FIDUCIAL, stage_four_rows
from cobaya_flaglet.lensing import ShearSpectra, camb_cosmology

Z = np.linspace(0, 3.5, 701)
ELLS = np.geomspace(10, 5000, 80)
LIMITS = (300, 1000, 2000, 5000)


class Survey:
    def __init__(self):
        density = Z**2 * np.exp(-((Z / 0.11) ** 0.68))
        rows = stage_four_rows(Z) / np.trapezoid(density, Z)
        modes = stage_four_rows(Z)[:, 1:] / density[1:]
        per_steradian = 27 * (180 * 60 / np.pi) ** 2
        self.noise = 0.26**2 / per_steradian * np.trapezoid(modes[:, None] * rows[:, 1:], Z[1:])
        self.spectra = ShearSpectra(ELLS, Z, rows)

    def predict(self, params=FIDUCIAL, **settings):
        """The spectra, and the seconds that CAMB took."""
        start = time.process_time()
        cosmo = camb_cosmology(params, Z[-1], **settings)
        taken = time.process_time() - start
        return self.spectra(cosmo, A_IA=1.0), taken

    def chi_squared(self, found, expected):
        """Up to each of LIMITS."""
        ratio = np.linalg.solve(expected + self.noise, found - expected)
        terms = 0.4 * (ELLS + 0.5) * np.gradient(ELLS) * np.einsum("lab,lba->l", ratio, ratio)
        return "".join(f"{terms[limit * 1.001 >= ELLS].sum():10.2g}" for limit in LIMITS)


def main():
    with threadpool_limits(1):
        survey = Survey()
        survey.predict()
        default, taken = survey.predict()
        print(f"{'':40}{'seconds':>8}  chi-squared up to ell = {', '.join(map(str, LIMITS))}")
        print(f"{'default (against no signal at all)':40}{taken:8.2f}{survey.chi_squared(0, default)}")
        far, taken = survey.predict(k_max=50)
        print(f"{'k_max = 50':40}{taken:8.2f}")
        for k_max in (3, 5, 10, 20):
            found, taken = survey.predict(k_max=k_max)
            print(f"{f'k_max = {k_max}, against 50':40}{taken:8.2f}{survey.chi_squared(found, far)}")
        feedback = FIDUCIAL | {"halofit_version": "mead2020_feedback"}
        far, _ = survey.predict(feedback, k_max=30)
        for k_max in (5, 10):
            found, taken = survey.predict(feedback, k_max=k_max)
            print(
                f"{f'feedback: k_max = {k_max}, against 30':40}{taken:8.2f}{survey.chi_squared(found, far)}"
            )
        dense, taken = survey.predict(accuracy=6)
        print(f"{'6 times the redshifts':40}{taken:8.2f}")
        for accuracy in (0.5, 1, 2):
            found, taken = survey.predict(accuracy=accuracy)
            label = f"{accuracy:g} times the redshifts, against 6"
            print(f"{label:40}{taken:8.2f}{survey.chi_squared(found, dense)}")
        for label, (found, taken) in {
            "Weyl potential, against default": survey.predict(weyl=True),
            "AccuracyBoost = 2, against default": survey.predict(FIDUCIAL | {"AccuracyBoost": 2}),
        }.items():
            print(f"{label:40}{taken:8.2f}{survey.chi_squared(found, default)}")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
