"""CosmoStat's lenspack catalogue (simulated, 1 square degree, no shape noise): sigma8, and its B modes."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.mock_study import DES_POLYGON, FIDUCIAL
from cobaya_flaglet import DataVector, measure, null_tests
from cobaya_flaglet.fit.null_tests import NullTester
from cobaya_flaglet.lensing import camb_cosmology
from cobaya_flaglet.statistic.whitening import whitener

COLUMNS = {"ra": "ra", "dec": "dec", "z": "z_cgal", "e1": "gamma1", "e2": "gamma2"}


def sigma8(data: DataVector) -> tuple[float, float]:
    """The posterior's mean and error, with all else fixed."""
    nodes, grid = np.linspace(0.4, 1.0, 5), np.linspace(0.4, 1.0, 601)
    models = [data.predict(camb_cosmology(FIDUCIAL | {"sigma8": x}, data.model.sources.z_max)) for x in nodes]
    chi2 = np.sum(
        ((data.values - CubicSpline(nodes, models)(grid)) @ whitener(data.covariance).T) ** 2, axis=1
    )
    weights = np.exp((chi2.min() - chi2) / 2)
    return np.average(grid, weights=weights), np.sqrt(np.cov(grid, aweights=weights, ddof=0))


def b_modes(data: DataVector) -> str:
    """Where they come from: the field's edge, which one mask predicts, and the clustering of its galaxies."""
    one_mask = replace(data.model, mask_terms=None)
    part, tester = data.measurements["BB"], NullTester(data)
    parts = {
        mode: replace(x, expected=one_mask.theory_vector()(one_mask.cosmology, {}, mode))
        for mode, x in data.measurements.items()
    }
    plain = NullTester(DataVector(parts, data.record, one_mask))
    edge, whole = plain.expected("BB", data.values), tester.expected("BB", data.values)

    def whitened(difference):
        return whitener(part.covariance) @ tester.residuals("BB", whole + difference, data.values)

    factors, chi2 = np.linalg.lstsq(
        np.transpose([whitened(edge), whitened(whole - edge)]), whitened(part.values)
    )[:2]
    return (
        f"BB with one mask: chi2 = {np.sum(whitened(part.values - edge) ** 2):.0f}. With a factor fitted "
        f"to the edge's leakage, {factors[0]:.2f}, and to the masks' terms, {factors[1]:.2f}: chi2 = "
        f"{chi2[0]:.0f}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "catalogue", nargs="?", type=Path, default=DES_POLYGON.with_name("lenspack_gal_cat.fits")
    )
    survey = {
        "catalogue": {"path": str(parser.parse_args().catalogue.resolve()), "columns": COLUMNS},
        "flaglets": {"ell_min": 512, "ell_max": 4096, "P": 4, "lam": 2},
        "redshifts": {"photoz_sigma": 0.0},
        "fiducial": FIDUCIAL,
    }
    start = time.process_time()
    data = measure(survey)
    print(
        f"measure: {time.process_time() - start:.0f} s of CPU",
        *null_tests(data).items(),
        b_modes(data),
        sep="\n",
    )
    print("sigma8 = {:.3f} +- {:.3f}".format(*sigma8(data)))


if __name__ == "__main__":
    main()
