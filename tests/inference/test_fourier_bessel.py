from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model
from cobaya.log import LoggedError
from lensing.oracles import mismatch
from scipy.special import spherical_jn

from cobaya_flaglet import DataVector, InputError
from cobaya_flaglet.lensing import ShearSpectra
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.sources import SourceDistributions

EXAMPLE = str(Path(__file__).resolve().parents[2] / "data" / "example.h5")
OURS = "cobaya_flaglet.FlagletLikelihood"
ELLS, K = [10, 30], np.geomspace(3e-3, 3e-2, 8).tolist()


@pytest.fixture(scope="module")
def data():
    return DataVector.load(EXAMPLE)


def model_of(params, likelihoods=(), **options):
    """A model with a likelihood that requires Cl_kk, and the list of what that was given."""
    seen = []

    def user(_self):
        seen.append(_self.provider.get_Cl_kk())
        return 0.0

    theory = {"data_file": EXAMPLE, "ells": ELLS, "k": K} | options
    info = {
        "likelihood": {"user": {"external": user, "requires": ["Cl_kk"]}, **dict(likelihoods)},
        "theory": {"camb": None, "cobaya_flaglet.FourierBesselTheory": theory},
        "params": params,
    }
    return get_model(info), seen


@pytest.mark.slow
def test_a_likelihood_can_require_it_beside_ours(data):
    free = {"prior": [-1, 1]}
    params = data.record["fiducial"] | {"A_IA": free, "dz_2": free}
    model, seen = model_of(params, {OURS: {"data_file": EXAMPLE}})
    for point in ({"A_IA": 0.0, "dz_2": 0.0}, {"A_IA": 0.8, "dz_2": 0.03}):
        assert np.isfinite(model.logpost(point))
        ells, k, cl = seen[-1]
        assert (ells.tolist(), k.tolist()) == (ELLS, K)
        assert mismatch(cl, data.cl_kk(ELLS, K, **point)).max() < 2e-3
        shift = model.likelihood[OURS].prediction - data.predict(**point)
        assert shift @ np.linalg.solve(data.covariance, shift) < 0.01
    assert mismatch(seen[0][2], seen[1][2]).min() > 0.02
    assert not seen[0][2].flags.writeable
    assert model.logpost({"A_IA": 0.0, "dz_2": 0.9}) == -np.inf


@pytest.mark.slow
@pytest.mark.parametrize("ell", [10, 100])
def test_it_is_the_spectrum_of_bessel_weighted_galaxies(data, ell):
    model, k = data.model, ell * np.geomspace(2e-4, 6e-4, 6)
    r = model.statistic.basis.radius(model.sources.z_obs)
    rows = SourceDistributions(
        model.sources, np.sqrt(2 / np.pi) * r * spherical_jn(ell, np.outer(k, r)), [True]
    )
    nz = rows(Nuisance.pick({"m_1": 0.1}, model.sources.slices))
    expected = ShearSpectra([ell], rows.z, nz)(model.cosmology, A_IA=1)
    assert np.abs(data.cl_kk([ell], k, A_IA=1, m_1=0.1) - expected).max() < 2e-3 * expected.max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data_file": "absent.h5"}, "not a file"),
        ({"ells": None}, "ells is missing"),
        ({"ells": [1]}, "at least 2"),
        ({"ells": [10.5]}, "whole numbers"),
        ({"k": [0.0]}, "above 0"),
        ({"k": [1e5]}, "between 1e-7 and 1e4"),
        ({"method": "limbre"}, "Did you mean 'limber'"),
    ],
)
def test_bad_options_stop_the_run(data, options, message):
    with pytest.raises(LoggedError, match=message):
        model_of(data.record["fiducial"], **options)


@pytest.mark.parametrize(("params", "message"), [({"A_AI": 1}, "Did you mean"), ({"dz_1": 2}, "within")])
def test_bad_nuisance_parameters_are_refused(data, params, message):
    with pytest.raises(InputError, match=message):
        data.cl_kk(ELLS, K, **params)
