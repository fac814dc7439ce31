"""No test here evaluates a point, so none runs CAMB."""

from dataclasses import replace

import pytest
from cobaya import get_model
from cobaya.log import LoggedError
from samples import EXAMPLE, ROOT

from benchmarks.mock_study import FIDUCIAL
from cobaya_flaglet import DataVector, InputError, emulate
from cobaya_flaglet.inference.run_file import load_run, quiet_model
from cobaya_flaglet.inference.start_up import start_up_warnings
from cobaya_flaglet.lensing.idle_parameters import idle_nuisance
from cobaya_flaglet.lensing.redshifts import GaussianRedshifts
from cobaya_flaglet.survey.survey_file import Survey

NAME = "cobaya_flaglet.FlagletLikelihood"
FEEDBACK, PPF = {"halofit_version": "mead2020_feedback"}, {"dark_energy_model": "ppf"}


def free(low=-1.0, high=1.0):
    return {"prior": {"min": low, "max": high}}


def run(params, camb=None, others=None, **top):
    ours = {"data_file": str(EXAMPLE), "method": "limber", "covariance_terms": ["gaussian"]}
    theory = {"camb": {"extra_args": camb or {}}}
    return {
        "likelihood": {NAME: ours, **(others or {})},
        "theory": theory,
        "params": FIDUCIAL | params,
        **top,
    }


def warnings(*args, **top):
    return start_up_warnings(quiet_model(run(*args, **top)))


@pytest.mark.parametrize(
    ("params", "camb", "message"),
    [
        ({"HMCode_logT_AGN": free(7, 8)}, None, "HMCode_logT_AGN is sampled.*mead2020_feedback"),
        ({"HMCode_A_baryon": free(2, 4)}, FEEDBACK, "HMCode_A_baryon is sampled.*mead2016"),
        ({"cs2": free(0, 1), "w": -1}, None, "cs2 is sampled.*does not cluster"),
        ({"eta_IA": free()}, None, "eta_IA is sampled.*A_IA is 0"),
        ({"b_TA": free(), "A_IA": 0, "A2_IA": free()}, None, "b_TA is sampled.*A_IA is 0"),
        ({"eta2_IA": free(), "A_IA": free()}, None, "eta2_IA is sampled.*A2_IA is 0"),
        (
            {"T": free(1e7, 1e8) | {"drop": True}, "HMCode_logT_AGN": "lambda T: np.log10(T)"},
            None,
            "T is sampled, but changes nothing through HMCode_logT_AGN",
        ),
    ],
)
def test_a_sampled_parameter_that_changes_nothing_is_refused(params, camb, message):
    with pytest.raises(InputError, match=message):
        quiet_model(run(params, camb))


def test_it_is_accepted_where_anything_depends_on_it():
    assert not warnings({"HMCode_logT_AGN": free(7, 8), "eta_IA": free(), "A_IA": free()}, FEEDBACK)
    other = {"external": lambda eta_IA, HMCode_logT_AGN: 0.0}
    assert not warnings({"eta_IA": free(), "HMCode_logT_AGN": free(7, 8)}, others={"other": other})
    tied = {"A_IA": 1, "eta_IA": free(), "eta2_IA": "lambda eta_IA: eta_IA"}
    assert [text.split(":")[0] for text in warnings(tied)] == ["eta2_IA changes nothing"]


def test_a_fixed_one_gets_a_warning_unless_it_is_neutral():
    found = warnings({"HMCode_logT_AGN": 7.8, "b_TA": 1.0, "eta_IA": 0.0, "tau": 0.05})
    assert sorted(text.split()[0] for text in found) == ["HMCode_logT_AGN", "b_TA"]
    assert "HMCode_logT_AGN changes nothing" in warnings({}, {"HMCode_logT_AGN": 7.8})[0]
    assert "CMB alone" in warnings({"tau": free(0.04, 0.08)})[0]


def test_nuisance_parameters_that_the_galaxies_leave_idle():
    sources = DataVector.load(EXAMPLE).model.sources
    names = ["A_IA", "photoz_scale", "m_1", "m_3", "dz_1", "dz_3"]
    assert not idle_nuisance(names, {}, sources, shear=True)
    assert list(idle_nuisance(names, {}, sources, shear=False)) == ["A_IA", "m_1", "m_3"]
    exact = replace(sources, slice_of=sources.slice_of.clip(max=1), redshifts=GaussianRedshifts())
    assert list(idle_nuisance(names, {}, exact, shear=True)) == ["photoz_scale", "m_3", "dz_3"]


def test_priors_that_camb_would_cut_get_a_warning_with_the_remedy():
    params = {"w": free(-2, -0.5), "wa": free(-1, 0.4)}
    (crossing,) = warnings(params)
    assert "crossing -1" in crossing and "dark_energy_model: ppf" in crossing
    assert not warnings(params, PPF)
    assert not warnings({"w": free(-0.9, -0.7), "wa": free(-0.05, 0.5)})
    wide = params | {"wa": free(-3, 0.6)}
    (early,) = warnings(wide, PPF)
    assert "w + wa > 0" in early
    assert not warnings(wide, PPF, prior={"early": early.split('"')[1]})


def test_chains_and_training_are_told_alike(tmp_path, caplog, monkeypatch):
    idle, crossing = run({"eta_IA": free()}), run({"wa": free(-1, 0.5)})
    with pytest.raises(LoggedError, match="eta_IA is sampled"):
        get_model(idle)
    with pytest.raises(InputError, match="eta_IA is sampled"):
        emulate(idle, tmp_path / "out")

    def stop(*_):
        raise InterruptedError

    monkeypatch.setattr("cobaya_flaglet.emulator.training._train", stop)
    with pytest.raises(InterruptedError):
        emulate(crossing, tmp_path / "out")
    assert caplog.text.count("dark_energy_model: ppf") == 1
    get_model(crossing)
    assert caplog.text.count("dark_energy_model: ppf") == 2


@pytest.mark.parametrize("name", ["quick", "mcmc", "fisher"])
def test_the_examples_start_without_a_warning(name):
    info = load_run(ROOT / "yaml_examples" / f"{name}.yaml")
    info["likelihood"][NAME] = run({})["likelihood"][NAME]
    assert not start_up_warnings(quiet_model(info))


def test_the_recommended_model_starts_at_its_survey_s_fiducial_one_without_a_warning():
    info = load_run(ROOT / "yaml_examples" / "stage_iv.yaml")
    centre = {name: x["ref"] if isinstance(x, dict) else x for name, x in info["params"].items()}
    fiducial = Survey(ROOT / "yaml_examples" / "stage_iv_survey.yaml").fiducial
    assert centre | info["theory"]["camb"]["extra_args"] == dict.fromkeys(centre, 0) | {"w": -1} | fiducial
    info["likelihood"][NAME] = run({})["likelihood"][NAME]
    info["params"] = {name: value for name, value in info["params"].items() if name[-2:] not in ("_4", "_5")}
    assert not start_up_warnings(quiet_model(info))


def test_amplitudes_by_slice_serve_b_ta_but_not_eta_ia():
    assert not warnings({"A_IA_2": free(), "b_TA": free(), "mag_1": free(), "reduced_shear": free()})
    with pytest.raises(InputError, match=r"eta_IA is sampled.*A_IA is 0"):
        warnings({"A_IA_2": free(), "eta_IA": free()})
    sources = DataVector.load(EXAMPLE).model.sources
    names = ["x_A_IA_1", "x_A_IA_3", "x_mag_1", "x_mag_3", "x_reduced_shear"]
    assert list(idle_nuisance(names, {}, sources, False, "x_")) == names
    two = replace(sources, slice_of=sources.slice_of.clip(max=1))
    assert list(idle_nuisance([*names[1:], "x_b_TA"], {}, two, True, "x_")) == [
        "x_A_IA_3",
        "x_mag_3",
        "x_b_TA",
    ]


@pytest.mark.slow
def test_measured_data_that_need_the_reduced_shear_warn_once(tmp_path, caplog):
    data = DataVector.load(EXAMPLE)
    deep = data.with_values(data.values, data.covariance / 25)
    for origin in ("catalogue", "forecast"):
        replace(deep, record=deep.record | {"origin": origin}).save(tmp_path / f"{origin}.h5")

    def on(origin, params, **options):
        ours = {"data_file": str(tmp_path / f"{origin}.h5"), "method": "limber", "prefix": "des_", **options}
        return run(params, others={NAME: ours})

    get_model(on("catalogue", {}))
    assert caplog.text.count("Add `des_reduced_shear: 1` to params") == 1
    for info in (
        on("catalogue", {"des_reduced_shear": 0}),
        on("catalogue", {}, ell_max=100),
        on("forecast", {}),
    ):
        assert not start_up_warnings(quiet_model(info))
