"""The redshift models, against catalogues and tables that do not share their assumptions.

    python -m benchmarks.redshifts [glass] [inferred] [tables] [calibration]

glass        simulated catalogues whose observed redshifts come from glass.gaussian_phz, fitted both ways
inferred     LSST Y10 with its true n(z) inferred, or its scatter taken the wrong way, against the true model
tables       photoz_scale and dz_n against the same table changed by hand; needs ../shared
calibration  5,000 pairs with outliers against their own histograms of true redshifts
"""

import logging
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import glass
import numpy as np
from astropy.table import Table
from scipy import stats

from benchmarks.fisher import print_cost
from benchmarks.mock_study import DES_POLYGON, FIDUCIAL
from cobaya_flaglet import forecast, simulate
from cobaya_flaglet.inputs.nz.distributions import read_distributions
from cobaya_flaglet.lensing import camb_cosmology
from cobaya_flaglet.lensing.redshifts import GaussianRedshifts
from cobaya_flaglet.pipeline.measure import measure_catalogue
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.survey_file import Survey
from cobaya_flaglet.survey.true_nz import ObservedCounts, infer_true_nz

MOCKS, SIGMA = 40, 0.08
ALIGNED = {**FIDUCIAL, "A_IA": 1.0}
FORECAST = {"covariance": "fsky", "covariance_terms": ["gaussian"], "fiducial": ALIGNED}
SCALES = {"ell_min": 20, "ell_max": 2000}


def with_model(data, model):
    return replace(data, model=replace(data.model, sources=replace(data.model.sources, redshifts=model)))


def chi2(data, difference):
    return float(np.sum((whitener(data.covariance) @ difference) ** 2))


def fit(data, cosmo):
    """Chi-squared per element, and the pulls of an amplitude and of A_IA, fitted together."""
    none, expected, twice = (data.predict(cosmo, A_IA=A_IA) for A_IA in range(3))
    whiten = whitener(data.covariance)
    slopes = whiten @ np.transpose([expected, (twice - none) / 2])
    residuals, covariance = whiten @ (data.values - expected), np.linalg.inv(slopes.T @ slopes)
    return [np.mean(residuals**2), *(covariance @ slopes.T @ residuals / np.sqrt(np.diag(covariance)))]


def glass_mocks(folder):
    """Each has galaxies of its own, and is measured in full, with its true n(z) inferred."""
    path, fits = folder / "catalogue.fits", {"about_true": [], "about_observed": []}
    common = {"flaglets": {"ell_min": 16, "ell_max": 64, "P": 6, "lam": 2, "mask_ell_max": 96}}
    common |= {"fiducial": ALIGNED, "covariance_terms": ["gaussian"]}
    exact = common | {
        "redshifts": {"photoz_sigma": 0},
        "footprint": {"cap": {"ra": 0, "dec": 0, "radius": 90}},
        "galaxies": {"number": 200_000, "sigma_e": 0.004, "nz": {"z0": 0.5, "alpha": 1.5, "z_max": 2.0}},
        "simulation": {"ell_max": 96, "shells": 40},
    }
    survey = common | {"redshifts": {"photoz_sigma": SIGMA, "scatter": "about_true"}}
    cosmo = camb_cosmology(FIDUCIAL, 3.2)
    for seed in range(MOCKS):
        simulate(exact, path, seed=seed, overwrite=True)
        table = Table.read(path)
        table["Z"] = glass.gaussian_phz(np.array(table["Z"], float), SIGMA, rng=np.random.default_rng(seed))
        table[table["Z"] < 1.8].write(path, overwrite=True)
        data = measure_catalogue(Survey(survey | {"catalogue": {"path": str(path)}}), band_limit=96)
        fits["about_true"].append(fit(data, cosmo))
        fits["about_observed"].append(fit(with_model(data, GaussianRedshifts(SIGMA)), cosmo))
    size = data.values.size
    print(f"{MOCKS} mocks of {size} elements: means, with their errors")
    for name, rows in fits.items():
        cells = zip(("chi2/dof", "amplitude", "A_IA"), np.mean(rows, 0), stats.sem(rows), strict=True)
        print(f"  {name:15}", *(f"{label} {mean:+.3f} +- {error:.3f};" for label, mean, error in cells))


def inferred(_):
    for slices in ([0, 3.5], [0.2, 1.2]):
        survey = FORECAST | {"preset": "lsst_y10", "flaglets": SCALES, "redshifts": {"slices": slices}}
        data, plan = forecast(survey), Survey(survey)
        errors, counts = plan.redshifts.model, ObservedCounts.of(plan.population.histogram())
        cosmo = camb_cosmology(FIDUCIAL, 5.0)
        models = {
            "inferred": plan.redshifts.with_true_nz(*infer_true_nz(errors, counts)),
            "wrong way": errors,
        }
        for name, model in models.items():
            difference = with_model(data, model).predict(cosmo, A_IA=1.0) - data.predict(cosmo, A_IA=1.0)
            print(f"z_obs in {slices}, {name}: chi2 {chi2(data, difference):.2g}")


def binned(preset, table, count):
    redshifts = {"table": {"path": str(table)}, "labels": list(range(1, count + 1))}
    survey = {"preset": preset, "flaglets": {**SCALES, "bins": count}, "redshifts": redshifts}
    return forecast(FORECAST | survey | {"galaxies": {"nz": {"fractions": [1] * count}}})


def changed_by_hand(edges, table, scale, shift):
    """Rows of (z_low, z_high, n_1, ...): stretched about each mean, shifted, and cut off at zero."""
    fine, means = np.arange(0, 5, 0.0005), table @ (edges[1:] + edges[:-1]) / 2
    rows = [
        np.diff(np.interp(fine, mean + scale * (edges - mean) + shift, np.append(0, np.cumsum(row))))
        for mean, row in zip(means, table, strict=True)
    ]
    return np.column_stack([fine[:-1], fine[1:], *rows])


def save_table(path, rows):
    np.savetxt(path, rows, header="z_low z_high " + " ".join(f"n{i}" for i in range(1, rows.shape[1] - 1)))
    return path


def tables(folder):
    changes = ((1.3, 0), (0.8, -0.02), (1, -0.0523), (1, 0.0137), (1.3, 0.031), (1.5, -0.1))
    cosmo = camb_cosmology(FIDUCIAL, 5.5)
    for name, own in (("des_y3_nz.txt", "des"), ("kids1000_nz.fits", "kids")):
        path = DES_POLYGON.with_name(name)
        edges, table = read_distributions(Section({"path": path}))
        surveys = {preset: binned(preset, path, len(table)) for preset in (own, "lsst_y10")}
        for scale, shift in changes:
            hand = Section(
                {"path": save_table(folder / "nz.txt", changed_by_hand(edges, table, scale, shift))}
            )
            moves, cells = {f"dz_{i + 1}": shift for i in range(len(table))}, []
            for preset, data in surveys.items():
                new = dict(zip(("edges", "table"), read_distributions(hand), strict=True))
                other = with_model(data, replace(data.model.sources.redshifts, **new)).predict(cosmo, A_IA=2)
                found = chi2(data, data.predict(cosmo, A_IA=2, photoz_scale=scale, **moves) - other)
                cells.append(f"{found:.1e} with the noise of {preset}")
            print(f"{name}, scale {scale}, shift {shift}: chi2", ", ".join(cells))


def calibration_pairs(rng, number):
    """Observed and true redshifts, of which 3% are nearby galaxies that were put at any distance."""
    true = 0.5 * rng.gamma(2, size=number) ** (1 / 1.5)
    observed = glass.gaussian_phz(true, 0.05, rng=rng)
    return observed, np.where(rng.random(number) < 0.03, rng.uniform(0, 0.2, number), true)


def calibration(folder):
    """The galaxies are distributed in z_obs as the calibrators are."""
    slices, edges = [0, 0.4, 0.65, 0.95, 3.0], np.arange(0, 3.5, 0.02)
    for seed in range(3):
        observed, true = calibration_pairs(np.random.default_rng(seed), 5000)
        np.savetxt(folder / "pairs.txt", np.c_[observed, true], header="z_observed z_true")
        rows = np.histogram2d(observed, true, [slices, edges])[0]
        own = save_table(folder / "own.txt", np.column_stack([edges[:-1], edges[1:], *rows]))
        fine = np.arange(0, 3.001, 0.005)
        nz = save_table(folder / "nz.txt", np.c_[fine[:-1], fine[1:], np.histogram(observed, fine)[0]])
        survey = FORECAST | {"preset": "des", "flaglets": {**SCALES, "bins": slices}}
        survey |= {"galaxies": {"nz": {"path": str(nz)}}}
        pairs, table = (
            forecast(survey | {"redshifts": {"slices": slices, key: {"path": str(path)}}})
            for key, path in (("calibration", folder / "pairs.txt"), ("table", own))
        )
        difference = pairs.predict(A_IA=2.0) - table.predict(A_IA=2.0)
        print(f"sample {seed}: chi2 {chi2(table, difference):.2f}; signal {chi2(table, table.values):.0f}")


def main():
    logging.disable(logging.WARNING)
    parts = {"glass": glass_mocks, "inferred": inferred, "tables": tables, "calibration": calibration}
    with TemporaryDirectory() as folder:
        for name in sys.argv[1:] or parts:
            parts[name](Path(folder))
    print_cost()


if __name__ == "__main__":
    main()
