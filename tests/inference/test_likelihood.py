import numpy as np
import pytest
from cobaya.input import update_info
from cobaya.log import LoggedError
from cobaya.model import get_model
from samples import EXAMPLE, chi2

from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet import DataVector

NAME = "cobaya_flaglet.FlagletLikelihood"


def model(params=None, **options):
    likelihood = {NAME: {"data_file": str(EXAMPLE), **options}}
    return get_model(
        {"likelihood": likelihood, "theory": {"camb": None}, "params": FIDUCIAL | (params or {})}
    )


def free(low, high):
    return {"prior": {"min": low, "max": high}}


@pytest.fixture(scope="module")
def data():
    return DataVector.load(EXAMPLE)


def test_the_example_fits_its_truth_and_nuisance_parameters_are_neutral_until_given(data):
    for params in ({}, {"A_IA": 0.5}):
        found = -2 * model(params).loglike({}, return_derived=False)
        assert found == pytest.approx(chi2(data, data.values - data.predict(**params)), abs=0.01)
    assert abs(found - data.values.size) < 3 * np.sqrt(2 * data.values.size)


def test_nuisance_steps_do_not_call_camb_and_bad_points_are_rejected(data):
    run = model({"dz_2": free(-1, 1), "m_1": free(-1, 1), "omch2": free(-1, 1)})
    good = {"dz_2": 0.02, "m_1": 0.01, "omch2": 0.12}
    first = run.loglike(good, return_derived=False)
    likelihood, state = run.likelihood[NAME], run.theory["camb"].current_state
    assert chi2(data, likelihood.prediction - data.predict(dz_2=0.02, m_1=0.01)) < 1e-3
    assert likelihood.residuals @ likelihood.residuals == pytest.approx(-2 * first)
    assert run.loglike(good | {"m_1": 0.02}, return_derived=False) != first
    assert run.theory["camb"].current_state is state
    assert run.loglike(good | {"dz_2": 0.9}, return_derived=False) == -np.inf
    assert run.loglike(good | {"omch2": -0.5}, return_derived=False) == -np.inf
    assert run.loglike(good, return_derived=False) == pytest.approx(first)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"method": "limber"}, {"route": "explicit"}, {"weyl": True}])
def test_methods_routes_and_potentials_nearly_agree(data, options):
    run = model({"A_IA": 0.5}, **options)
    run.loglike({})
    assert 0 < chi2(data, run.likelihood[NAME].prediction - data.predict(A_IA=0.5)) < 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "limbr"}, "Did you mean 'limber'"),
        ({"route": 3}, "route cannot be 3"),
        ({"data_file": "nowhere.h5"}, "nowhere.h5"),
        ({"data_file": None}, "data_file is missing"),
        ({"data_file": __file__}, "not an HDF5 file"),
        ({"ell_max": 5}, "leave no data"),
        ({"angular_scales": [99]}, "which the data lack"),
        ({"ellmax": 100}, "ell_max"),
        ({"accuracy": 0}, "at least 0.5"),
    ],
)
def test_a_wrong_option_stops_at_start_up(options, message):
    with pytest.raises(LoggedError, match=message):
        model(**options)


def test_a_parameter_of_a_slice_that_does_not_exist_is_refused():
    with pytest.raises(LoggedError, match="m_9"):
        model({"m_9": 0.1})


def test_a_run_without_distribution_has_the_options_of_older_chains_and_so_resumes_them():
    for options in ({}, {"distribution": "hamimeche_lewis"}):
        updated = update_info({"likelihood": {NAME: {"data_file": str(EXAMPLE), **options}}})
        assert ("distribution" in updated["likelihood"][NAME]) == bool(options)
