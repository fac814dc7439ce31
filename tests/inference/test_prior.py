from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model
from cobaya.log import LoggedError
from scipy.stats import multivariate_normal

ROOT = Path(__file__).resolve().parents[2]
NAME = "cobaya_flaglet.CorrelatedPrior"
COVARIANCE = np.array([[4.0, 1.0, -0.5], [1.0, 2.0, 0.3], [-0.5, 0.3, 1.0]]) * 1e-4
NAMES = ["dz_1", "dz_2", "dz_3"]
FREE = {"prior": {"min": -0.3, "max": 0.3}}


def model_of(params=NAMES, **options):
    options = {"names": NAMES, "covariance": COVARIANCE.tolist()} | options
    return get_model({"likelihood": {NAME: options}, "params": dict.fromkeys(params, FREE)})


def assert_gaussian(model, names, mean, covariance):
    gaussian = multivariate_normal(mean, covariance, seed=1)
    for point in gaussian.rvs(5):
        found = model.loglike(dict(zip(names, point, strict=True)), return_derived=False)
        assert found == pytest.approx(gaussian.logpdf(point) - gaussian.logpdf(mean), rel=1e-9)


def test_it_is_a_gaussian_in_the_order_of_names():
    mean = [0.01, -0.02, 0.0]
    assert_gaussian(model_of(NAMES[::-1], mean=mean), NAMES, mean, COVARIANCE)


@pytest.mark.parametrize("name", ["cov.txt", "cov.csv", "cov.npy"])
def test_a_covariance_from_a_file(tmp_path, name):
    path = tmp_path / name
    if path.suffix == ".npy":
        np.save(path, COVARIANCE)
    else:
        np.savetxt(path, COVARIANCE, delimiter="," if path.suffix == ".csv" else " ")
    assert_gaussian(model_of(covariance=str(path)), NAMES, np.zeros(3), COVARIANCE)


@pytest.mark.parametrize(("prefix", "in_file"), [("", ""), ("kids_", ""), ("kids_", "kids_")])
def test_a_covmat_in_another_order(prefix, in_file, tmp_path):
    header, names = " ".join(in_file + name for name in NAMES[::-1]), [prefix + name for name in NAMES]
    np.savetxt(path := tmp_path / "a.covmat", COVARIANCE[::-1, ::-1], header=header)
    assert_gaussian(model_of(names, covariance=str(path), prefix=prefix), names, np.zeros(3), COVARIANCE)


def test_the_kids_shifts(shared):
    path, names = shared / "surveys" / "kids1000_dz_cov.asc", [f"dz_{n}" for n in range(1, 6)]
    assert_gaussian(model_of(names, names=names, covariance=str(path)), names, np.zeros(5), np.loadtxt(path))


@pytest.mark.slow
def test_it_shares_its_parameters_with_the_likelihood():
    ours = "cobaya_flaglet.FlagletLikelihood"
    model = get_model(
        {
            "likelihood": {
                ours: {"data_file": str(ROOT / "data" / "example.h5"), "theory_k_max": 2},
                NAME: {"names": NAMES, "covariance": COVARIANCE.tolist()},
            },
            "theory": {"camb": None},
            "params": {"H0": 67.5, "As": 2.1e-9, "dz_1": FREE, "dz_2": FREE, "dz_3": 0.01},
        }
    )
    before, after = (
        model.loglikes({"dz_1": 0, "dz_2": dz}, as_dict=True, return_derived=False) for dz in (0, 0.02)
    )
    shifts = np.array([0, 0.02, 0.01])
    assert after[NAME] == pytest.approx(-shifts @ np.linalg.solve(COVARIANCE, shifts) / 2)
    assert abs(after[ours] - before[ours]) > 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"names": None}, "names is missing"),
        ({"names": "dz_1"}, "must be a list"),
        ({"names": []}, "must be a list"),
        ({"names": ["dz_1", "dz_1", "dz_2"]}, "each parameter once"),
        ({"mean": [0, 0]}, "mean has shape"),
        ({"covariance": None}, "covariance is missing"),
        ({"covariance": "absent.txt"}, "not a file"),
        ({"covariance": [0.01, 0.01, 0.01]}, "covariance has shape"),
        ({"covariance": [[1, 0, 0], [0, 1], [0, 0, 1]]}, "covariance"),
        ({"covariance": np.linalg.cholesky(COVARIANCE).tolist()}, "not symmetric"),
        ({"covariance": [[1, 0, 0], [0, 1e-6, 0], [0, 5e-7, 1e-6]]}, "not symmetric"),
        ({"covariance": np.ones((3, 3)).tolist()}, "not positive definite"),
    ],
)
def test_bad_options_stop_the_run(options, message):
    with pytest.raises(LoggedError, match=message):
        model_of(**options)


def test_a_name_that_is_no_parameter_stops_the_run():
    with pytest.raises(LoggedError, match="dz_3"):
        model_of(NAMES[:2])
