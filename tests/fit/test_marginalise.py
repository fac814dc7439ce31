"""`marginalise`, against the parameters that it stands for and against ensembles made by hand."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from lensing.oracles import ccl_cosmology, tabulate
from samples import comparison, small_survey

from cobaya_flaglet import InputError, forecast
from cobaya_flaglet.fit.marginalise import calibration_errors
from cobaya_flaglet.lensing.nuisance import Nuisance
from cobaya_flaglet.lensing.redshifts import calibrated_redshifts
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.survey_file import Survey

EDGES = np.linspace(0, 1.5, 151)
Z = (EDGES[1:] + EDGES[:-1]) / 2
COVARIANCE = np.array([[4e-6, 3e-6], [3e-6, 9e-6]])


def bins(shifts=(0, 0)):
    return np.exp(-0.5 * ((Z - np.add([[0.45], [0.85]], np.c_[list(shifts)])) / 0.1) ** 2)


def table(shifts=(0, 0)):
    return Table([Z, *bins(shifts)], names=["z_mid", "bin1", "bin2"])


def planned(redshifts, **changes):
    flaglets = {"ell_min": 20, "ell_max": 500, "P": 4, "lam": 3, "mask_ell_max": None}
    survey = small_survey(covariance="fsky", flaglets=flaglets, fiducial={"A_IA": 1.0}, **changes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Survey, "cosmology", lambda *_: tabulate(ccl_cosmology()))
        return forecast(survey | {"redshifts": redshifts})


@cache
def sliced(count):
    edges = np.expm1(np.linspace(0, np.log1p(1.5), count + 1)).round(3).tolist()
    return planned({"photoz_sigma": 0.05, "scatter": "about_true", "slices": edges})


@pytest.fixture(scope="module")
def tabulated(tmp_path_factory):
    table().write(path := tmp_path_factory.mktemp("table") / "nz.csv")
    return planned({"table": {"path": str(path)}, "labels": [1, 2]}, galaxies={"nz": {"fractions": [1, 1]}})


def added(data, **options):
    errors = calibration_errors(Section(options, "run.yaml", prefix="marginalise."), data)
    return errors.T @ errors


def slopes(data, name):
    """[slice, element], by the parameters of a chain."""
    moves = [{f"{name}_{i + 1}": 1e-3} for i in range(data.model.sources.slices)]
    changes = [data.predict(A_IA=1, **up) - data.predict(A_IA=1, **dict.fromkeys(up, -1e-3)) for up in moves]
    return np.array(changes) / 2e-3


def mismatch(data, found, expected):
    """In units of the data's errors, and relative to the whole."""
    whiten = whitener(data.covariance)
    return np.linalg.norm(whiten @ (found - expected) @ whiten.T) / np.linalg.norm(
        whiten @ expected @ whiten.T
    )


@pytest.mark.parametrize("name", ["m", "dz"])
def test_errors_per_slice_are_those_of_the_parameters(name, tabulated, tmp_path):
    np.savetxt(tmp_path / "covariance.txt", COVARIANCE[::-1, ::-1], header=f"{name}_2 {name}_1")
    for data in (sliced(2), tabulated):
        J = slopes(data, name)
        for prior, covariance in (
            ({"covariance": COVARIANCE.tolist()}, COVARIANCE),
            ({"covariance": str(tmp_path / "covariance.txt")}, COVARIANCE),
            ({"sigma": [0.002, 0]}, np.diag([4e-6, 0])),
        ):
            assert mismatch(data, added(data, **{name: prior}), J.T @ covariance @ J) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["m", "dz"])
def test_smooth_errors_are_the_limit_of_many_correlated_slices(name):
    data = sliced(30)
    sources = data.model.sources
    weight = sources.weight[0] * (sources.slice_of == np.arange(30)[:, None])
    z = weight @ sources.z_obs / weight.sum(axis=1)
    J = slopes(data, name) * 0.01 * (1 + z[:, None]) ** (name == "dz")
    expected = J.T @ np.exp(-0.5 * (np.log((1 + z) / (1 + z[:, None])) / 0.15) ** 2) @ J
    assert mismatch(data, added(data, **{name: {"sigma": 0.01, "length": 0.15}}), expected) < 0.02
    assert mismatch(data, added(data, **{name: {"sigma": 0.01, "length": 0.1}}), expected) > 0.1


def test_a_width_error_that_is_the_same_everywhere_is_photoz_scale(tabulated):
    for data in (sliced(2), tabulated):
        up, down = (data.predict(A_IA=1, photoz_scale=np.exp(by)) for by in (0.01, -0.01))
        found = added(data, width={"sigma": 0.02, "length": 1000})
        assert mismatch(data, found, np.outer(up - down, up - down)) < 0.01


def test_the_likelihood_is_the_integral_over_the_parameters():
    data = sliced(2)
    data = data.with_values(data.predict(A_IA=1, dz_1=0.004, m_2=0.01), data.covariance / 300)
    plain = comparison(data)
    marginal = comparison(data, marginalise={"dz": {"covariance": COVARIANCE.tolist()}})

    def chi2(fit, A_IA, dz=(0, 0)):
        return np.sum(fit.residuals(data.predict(A_IA=A_IA, dz_1=dz[0], dz_2=dz[1])) ** 2)

    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    shifts = np.reshape(np.meshgrid(nodes, nodes), (2, -1)).T @ np.linalg.cholesky(COVARIANCE).T
    integrals = [
        -2
        * np.log(np.outer(weights, weights).ravel() @ np.exp([-chi2(plain, A_IA, dz) / 2 for dz in shifts]))
        for A_IA in (1, 1.03)
    ]
    rise = chi2(marginal, 1.03) - chi2(marginal, 1)
    assert rise == pytest.approx(integrals[1] - integrals[0], rel=0.03)
    assert rise != pytest.approx(chi2(plain, 1.03) - chi2(plain, 1), rel=0.2)
    assert marginal.whiten.shape == plain.whiten.shape and not np.triu(marginal.whiten, 1).any()


@pytest.mark.slow
def test_the_noise_of_a_calibration_sample_is_that_of_its_bootstrap(tmp_path):
    rng = np.random.default_rng(0)
    observed, weight = rng.uniform(0.1, 1.5, 1000), rng.exponential(size=1000)
    true = np.where(rng.random(1000) < 0.05, rng.uniform(0, 2, 1000), observed * rng.normal(1, 0.05, 1000))
    Table([observed, true, weight], names=["z_observed", "z_true", "weight"]).write(tmp_path / "pairs.csv")
    data = planned({"calibration": {"path": str(tmp_path / "pairs.csv")}})
    theory_vector = data.model.theory_vector("limber")
    rows, values = theory_vector.feature_spectra.distributions, []
    neutral = Nuisance.pick({}, 1)
    for _ in range(200):
        model = calibrated_redshifts(observed, true, weight * rng.poisson(1, 1000))
        nz = rows.weights(neutral) @ rows.densities(neutral, model)
        values.append(theory_vector.vectors(data.model.cosmology, {"A_IA": 1}, ("EE",), nz=nz))
    ratios = np.sqrt(np.diag(added(data, calibration=True))) / np.std(values, axis=0)
    np.testing.assert_allclose(ratios, 1, atol=0.2)  # 200 draws give each to 5%
    assert ratios.mean() == pytest.approx(1, abs=0.07)


def test_realisations_in_each_format_give_their_own_scatter(tabulated, tmp_path, caplog):
    shifts = np.random.default_rng(1).multivariate_normal([0, 0], COVARIANCE, 6)
    np.save(tmp_path / "all.npy", [7 * bins(row) for row in shifts])
    hdus = [fits.BinTableHDU(table(row), name=f"nz_realisation_{i}") for i, row in enumerate(shifts)]
    fits.HDUList([fits.PrimaryHDU(), fits.BinTableHDU(table((0.3, 0)), name="nz"), *hdus]).writeto(
        tmp_path / "all.fits"
    )
    for i, row in enumerate(shifts):
        table(row).write(tmp_path / f"nz_{i}.csv")
    J = slopes(tabulated, "dz")
    for name, keys in (("all.npy", {}), ("all.fits", {"hdu": "nz_realisation_*"}), ("nz_*.csv", {})):
        found = added(tabulated, realisations={"path": str(tmp_path / name), **keys})
        assert mismatch(tabulated, found, J.T @ np.cov(shifts.T) @ J) < 0.02
    assert "only 6 realisations" in caplog.text and "beyond their scatter" not in caplog.text

    np.save(tmp_path / "swapped.npy", [bins(row)[::-1] for row in shifts])
    added(tabulated, realisations={"path": str(tmp_path / "swapped.npy")})
    assert "beyond their scatter" in caplog.text
    np.save(tmp_path / "short.npy", np.ones((6, 2, 10)))
    for keys, message in (
        ({"path": "short.npy"}, r"\[realisation, 2, 150\]"),
        ({"path": "nz_0.csv"}, "gives 1 realisations"),
        ({"path": "nz_*.csv", "columns": "bin1"}, "holds 1 distributions"),
        ({"path": "all.fits", "hdu": "nz_r*", "columns": "x"}, r"all.fits\[NZ_REALISATION_0\]"),
    ):
        with pytest.raises(InputError, match=message):
            added(tabulated, realisations=keys | {"path": str(tmp_path / keys["path"])})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"widht": {}}, "Did you mean 'width'"),
        ({"m": 0.01}, "must be a mapping"),
        ({"m": {"sigma": 0.01}}, "each of the data's 2 slices.*a length"),
        ({"m": {"length": 0.1}}, "m.sigma is missing"),
        ({"m": {"sigma": 0.01, "length": 0}}, "length is 0"),
        ({"m": {"sigma": 3, "length": 0.1}}, "at most 0.5"),
        ({"dz": {}}, "one of the three"),
        ({"dz": {"sigma": 0.01, "covariance": [[1]]}}, "one of the three"),
        ({"dz": {"covariance": [[1e-4]]}}, "shape"),
        ({"dz": {"covariance": [[1e-4, 0], [1e-4, 1e-4]]}}, "not symmetric"),
        ({"dz": {"covariance": [[1e-4, 2e-4], [2e-4, 1e-4]]}}, "positive"),
        ({"dz": {"covariance": np.linalg.inv(COVARIANCE).tolist()}}, "not its inverse"),
        ({"calibration": True}, "made with redshifts.calibration"),
        ({"realisations": {"path": "x"}}, "made with redshifts.table"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(InputError, match=message):
        added(sliced(2), **options)


def test_an_error_that_changes_nothing_is_reported(caplog):
    assert not added(planned({"photoz_sigma": 0}), width={"sigma": 0.1, "length": 0.2}).any()
    assert "marginalise.width changes nothing" in caplog.text


NAMES = ["m_1", "m_2", "dz_1", "dz_2"]
ROOT = np.random.default_rng(5).normal(size=(6, 6)) * np.repeat([0.01, 0.002, 0.05], 2)
JOINT = ROOT.T @ ROOT  # of NAMES, and then of the two widths


def write_named(path, names, matrix, prefix=""):
    """In an order of its own."""
    order = np.random.default_rng(0).permutation(len(names))
    np.savetxt(path, matrix[np.ix_(order, order)], header=" ".join(prefix + names[i] for i in order))
    return {"covariance": str(path)}


def test_a_covariance_given_to_several_keys_keeps_its_cross_terms(tabulated, tmp_path, caplog):
    one = write_named(tmp_path / "one.txt", NAMES, JOINT[:4, :4])
    copy = write_named(tmp_path / "reversed.txt", NAMES[::-1], JOINT[3::-1, 3::-1])
    for data in (sliced(2), tabulated):
        J = np.concatenate([slopes(data, "m"), slopes(data, "dz")])
        for other in (one, copy):
            assert mismatch(data, added(data, m=one, dz=other), J.T @ JOINT[:4, :4] @ J) < 2e-3
        assert "left out" not in caplog.text
    apart = added(data, m=one) + added(data, dz=one)
    assert mismatch(data, apart, J.T @ JOINT[:4, :4] @ J) > 0.1
    assert "correlates m_n with dz_n" in caplog.text and "as marginalise.dz.covariance" in caplog.text


def test_widths_join_it_too(tmp_path):
    data, keys = sliced(2), ("m", "dz", "width")
    prior = write_named(tmp_path / "all.txt", [*NAMES, "width_1", "width_2"], JOINT)
    each = [Section({"width": {"sigma": sigma}}) for sigma in ([1, 0], [0, 1])]
    widths = np.concatenate([calibration_errors(options, data) for options in each])
    whole = data.predict(A_IA=1, photoz_scale=1.001) - data.predict(A_IA=1)
    widths *= np.sign(np.linalg.lstsq(widths.T, whole)[0])[:, None]  # a mode of error has either sign
    J = np.concatenate([slopes(data, "m"), slopes(data, "dz"), widths])
    assert mismatch(data, added(data, **dict.fromkeys(keys, prior)), J.T @ JOINT @ J) < 3e-3


def test_a_file_without_names_leaves_its_keys_independent(tmp_path):
    np.savetxt(tmp_path / "plain.txt", COVARIANCE)
    data, prior = sliced(2), {"covariance": str(tmp_path / "plain.txt")}
    assert mismatch(data, added(data, m=prior, dz=prior), added(data, m=prior) + added(data, dz=prior)) < 1e-9


def test_cross_terms_that_no_covariance_can_have_are_refused(tmp_path):
    matrix = np.diag([0.04, 0.04, 1e-6, 1e-6])
    matrix[0, 2] = matrix[2, 0] = 3e-4
    prior = write_named(tmp_path / "wrong.txt", NAMES, matrix)
    with pytest.raises(InputError, match="not symmetric and positive"):
        added(sliced(2), m=prior, dz=prior)


def test_under_a_prefix_a_covariance_is_read_by_its_prefixed_names(tmp_path):
    data, matrix = sliced(2), JOINT[:4, :4]

    def precision(prior, keys, **options):
        whiten = comparison(data, marginalise=dict.fromkeys(keys, prior), **options).whiten
        return whiten.T @ whiten

    plain = write_named(tmp_path / "plain.txt", NAMES, matrix)
    two_surveys = [prefix + name for prefix in ("kids_", "") for name in NAMES]
    for prior in (
        plain,
        write_named(tmp_path / "kids.txt", NAMES, matrix, "kids_"),
        write_named(tmp_path / "both.txt", two_surveys, np.kron([[1, 0], [0, 9]], matrix)),
        write_named(tmp_path / "mixed.txt", ["m_1", "m_2", "kids_dz_1", "kids_dz_2"], matrix),
    ):
        for keys in (["dz"], ["m", "dz"]):
            expected = precision(plain, keys)
            np.testing.assert_allclose(
                precision(prior, keys, prefix="kids_"), expected, atol=1e-9 * expected.max()
            )
    np.savetxt(tmp_path / "remark.txt", COVARIANCE, header="The order is kids_dz_2, and then kids_dz_1.")
    with pytest.raises(InputError, match="not the order of names"):
        precision({"covariance": str(tmp_path / "remark.txt")}, ["dz"], prefix="kids_")


def test_errors_move_the_alignments_and_magnification_of_each_slice_too():
    fiducial = {"A_IA": 0.0, "A_IA_1": 3.0, "A_IA_2": -2.0, "mag_2": 3.0}
    data = replace(sliced(2), record=sliced(2).record | {"fiducial": fiducial})
    for key in ("m", "dz"):
        up, down = (data.predict(**fiducial, **{f"{key}_1": by}) for by in (1e-3, -1e-3))
        assert (
            mismatch(data, added(data, **{key: {"sigma": [0.002, 0]}}), np.outer(up - down, up - down)) < 0.01
        )
