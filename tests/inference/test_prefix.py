from dataclasses import replace

import numpy as np
import pytest
from samples import EXAMPLE, chi2

from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet import DataVector, InputError, fisher_forecast
from cobaya_flaglet.inference.prefix import as_in_run
from cobaya_flaglet.inference.run_file import quiet_model
from cobaya_flaglet.lensing.nuisance import without_prefix

FREE = {"prior": {"min": -0.25, "max": 0.25}, "ref": 0}
PRIOR = {"class": "cobaya_flaglet.CorrelatedPrior", "names": ["dz_1"], "covariance": [[1e-4]]}


def survey(prefix, **options):
    return {
        "class": "cobaya_flaglet.FlagletLikelihood",
        "data_file": str(EXAMPLE),
        "prefix": prefix,
        **options,
    }


def run(likelihoods, params, **theories):
    return {"likelihood": likelihoods, "theory": {"camb": None, **theories}, "params": FIDUCIAL | params}


@pytest.mark.slow
def test_each_component_takes_the_parameters_of_its_own_prefix(tmp_path):
    data, own = DataVector.load(EXAMPLE), {"A_IA": 1.0, "A2_IA": 3.0, "dz_1": 0.02}
    sources, few = data.model.sources, slice(20, None, 30)  # cells, which make C_l(k, k') cheap
    sources = replace(
        sources, z_obs=sources.z_obs[few], weight=sources.weight[:, few], slice_of=sources.slice_of[few]
    )
    thin = replace(data, model=replace(data.model, sources=sources, mask_terms=None))
    thin.save(tmp_path / "thin.h5")
    spectrum = survey("kids_", ells=[100], k=[0.05], data_file=str(tmp_path / "thin.h5")) | {
        "class": "cobaya_flaglet.FourierBesselTheory"
    }
    likelihoods = {"kids": survey("kids_"), "des": survey(None), "prior": PRIOR | {"prefix": "kids_"}}
    likelihoods["asker"] = {"external": lambda _self: 0.0, "requires": ["Cl_kk"]}
    params = {f"kids_{name}": value for name, value in own.items()} | {"A_IA": -1.0, "m_2": 0.05}
    model = quiet_model(run(likelihoods, params, spectrum=spectrum))
    assert model.loglikes({}, as_dict=True)[0]["prior"] == pytest.approx(-2)
    for name, expected in (("kids", data.predict(**own)), ("des", data.predict(A_IA=-1.0, m_2=0.05))):
        assert chi2(data, model.likelihood[name].prediction - expected) < 1e-3
    found = model.provider.get_Cl_kk()[2]
    np.testing.assert_allclose(found, thin.cl_kk([100], [0.05], **own), rtol=1e-3)
    assert abs(found / thin.cl_kk([100], [0.05], **own | {"A2_IA": 0.0}) - 1) > 5e-3


def test_a_forecast_steps_and_constrains_prefixed_parameters_like_plain_ones():
    params = dict.fromkeys(["dz_2", "A2_IA", "kids_dz_2", "kids_A2_IA"], FREE)
    result = fisher_forecast(run({"kids": survey("kids_"), "des": survey(None)}, params))
    for name, step in (("dz_2", 0.002), ("A2_IA", 0.05)):
        assert result.steps[f"kids_{name}"] == result.steps[name] == step
        assert result.errors[f"kids_{name}"] == pytest.approx(result.errors[name])
    assert result.covariance("dz_2", "kids_dz_2")[0, 1] == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(
    ("likelihoods", "params", "message"),
    [
        ({"kids": survey("kids")}, {}, "ends in an underscore"),
        ({"kids": survey("kids_")}, {"A_IA": FREE}, "A_IA"),
        ({"kids": survey("kids_")}, {"kids_eta_IA": FREE}, "kids_A_IA is 0"),
        (
            {"kids": survey("kids_"), "prior": PRIOR},
            {"dz_1": FREE},
            "only prior takes it, so check each `prefix`",
        ),
    ],
)
def test_a_forgotten_prefix_is_refused(likelihoods, params, message):
    with pytest.raises(InputError, match=message):
        quiet_model(run(likelihoods, params))


def test_names_lose_their_prefix_and_nothing_else():
    names = ["kids_eta2_IA", "a_b_m_12", "des_y3_A2_IA", "omegam", "Omega_m", "gum_1", "dz_1"]
    assert list(map(without_prefix, names)) == [
        "eta2_IA",
        "m_12",
        "A2_IA",
        "omegam",
        "Omega_m",
        "gum_1",
        "dz_1",
    ]


def test_a_file_s_truth_takes_the_prefix_of_the_likelihood_that_reads_it():
    truth = {"sigma8": 0.8, "A_IA": 0.5}
    blocks = {name: {"data_file": f"{name}.h5", "prefix": f"{name}_", "theory_k_max": None} for name in "ab"}
    both, one = {"likelihood": blocks}, {"likelihood": {"a": blocks["a"], "other": None}}
    assert as_in_run(truth, both, "./b.h5") == {"sigma8": 0.8, "b_A_IA": 0.5}
    assert as_in_run(truth, both, "survey.yaml") == {"sigma8": 0.8}
    assert as_in_run(truth, one, "survey.yaml") == {"sigma8": 0.8, "a_A_IA": 0.5}
    assert as_in_run(truth, {}, "survey.yaml") == truth


@pytest.mark.slow
def test_the_real_sky_s_parameters_take_a_prefix_a_correlated_prior_and_a_forecast():
    data, own = DataVector.load(EXAMPLE), {"A_IA_1": 0.4, "A_IA_3": -0.2, "mag_3": 2.0, "reduced_shear": 1.0}
    prior = PRIOR | {
        "prefix": "kids_",
        "names": ["A_IA_1", "mag_3"],
        "covariance": [[0.01, 0.02], [0.02, 0.25]],
    }
    params = {f"kids_{name}": {"prior": {"min": -5, "max": 5}, "ref": value} for name, value in own.items()}
    result = fisher_forecast(run({"kids": survey("kids_"), "prior": prior}, params))
    slopes = np.array(
        [data.predict(**own | {n: x + 0.01}) - data.predict(**own | {n: x - 0.01}) for n, x in own.items()]
    )
    expected = slopes @ np.linalg.solve(data.covariance, slopes.T) / 0.02**2
    expected[np.ix_([0, 2], [0, 2])] += np.linalg.inv(prior["covariance"])
    np.testing.assert_allclose(result.matrix, expected, rtol=2e-3)
