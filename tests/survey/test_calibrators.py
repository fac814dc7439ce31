import numpy as np
import pytest
from astropy.table import Table

from cobaya_flaglet.inputs.nz.calibration_sample import read_calibration_sample
from cobaya_flaglet.support.errors import InputError
from cobaya_flaglet.support.settings import Section
from cobaya_flaglet.survey.photoz import RedshiftSettings
from cobaya_flaglet.survey.redshift_histogram import FINE_STEP, RedshiftHistogram

Z = np.arange(0, 8, 0.005)


@pytest.fixture
def true_nz(tmp_path):
    """p(z | z_obs) on the grid Z for the galaxies of a sample, as [galaxy, z]."""

    def run(seen, true, sample, **settings):
        np.savez(tmp_path / "pairs.npz", z_observed=seen, z_true=true)
        section = Section({"calibration": {"path": "pairs.npz"}} | settings, folder=tmp_path)
        redshifts, ones = RedshiftSettings.read(section), np.ones(sample.size)
        cells = RedshiftHistogram(sample, ones, ones, ones, sample.max()).binned(FINE_STEP, redshifts.edges)
        redshifts.check(cells.z, cells.weight)
        model = redshifts.model_for(section, cells)
        return lambda z_obs: model.fractions(z_obs, Z)

    return run


def pairs(number, seed=0):
    rng = np.random.default_rng(seed)
    true = rng.gamma(5, 0.14, number)
    return np.abs(true + 0.04 * (1 + true) * rng.normal(size=number)), true, rng


@pytest.mark.parametrize("number", [2000, 20_000])
@pytest.mark.parametrize(("outliers", "cut"), [((4, 6), 3), ((4, 6), 9), ((1.81, 1.85), 1.8)])
def test_outliers_lend_their_errors_only_to_galaxies_like_themselves(number, outliers, cut, true_nz):
    seen, true, rng = pairs(number)
    seen[: number // 200] = rng.uniform(*outliers, number // 200)
    fractions = true_nz(seen, true, seen[seen <= cut], slices=[0, 0.2, 1.5, 9])
    for low, high in ((1.5, min(cut, 3)), (3, cut), (0, 0.2)):
        if (inside := (seen > low) & (seen <= high)).any():
            assert np.mean(fractions(seen[inside]) @ Z) == pytest.approx(true[inside].mean(), abs=0.005)


def test_outliers_below_a_cut_or_across_a_slices_edge_stay_there(true_nz):
    seen, true, _ = pairs(4000)
    true[seen < 0.2] += 2
    near = seen[(seen > 0.2) & (seen < 0.3)]
    for sample, settings in ((seen[seen > 0.2], {}), (seen, {"slices": [0, 0.2, 5]})):
        found = true_nz(seen, true, sample, **settings)(near) @ Z
        assert found.mean() == pytest.approx(true[np.isin(seen, near)].mean(), abs=0.005)


@pytest.mark.parametrize("seed", range(3))
def test_no_true_redshift_lies_beyond_all_the_calibrators(seed, true_nz):
    seen, true, rng = pairs(1000, seed)
    true = true.clip(max=1.6)
    true[:20] = rng.uniform(0, 1.6, 20)
    sample = np.append(seen, [4.0, 5.0])
    fractions = true_nz(seen, true, sample)
    assert fractions(np.linspace(0.05, 5, 300))[:, Z > 1.6 + 0.015].max() < 1e-9
    assert np.mean(fractions(seen[seen > 1.3]) @ Z) == pytest.approx(true[seen > 1.3].mean(), abs=0.01)


def test_outliers_do_not_hide_that_the_calibrators_end_too_soon(true_nz):
    seen, true, _ = pairs(4000)
    with pytest.raises(InputError, match="no galaxy with an observed redshift between 0.8 and 5"):
        true_nz(np.append(seen[seen < 0.8], 5), np.append(true[seen < 0.8], 0.5), seen)


def test_a_calibration_sample_in_several_files(tmp_path):
    table = Table(np.random.default_rng(0).random((30, 3)), names=["z_observed", "z_true", "weight"])
    for part, name in zip(
        (table[:10], table[10:20], table[20:]), ("a1.fits", "a2.csv", "b.parquet"), strict=True
    ):
        part.write(tmp_path / name)
    section = Section({"path": ["a*", "b.parquet"]}, folder=tmp_path)
    np.testing.assert_allclose(read_calibration_sample(section), [table[name] for name in table.colnames])
    table["z_observed", "z_true"].write(tmp_path / "a3.fits")
    with pytest.raises(InputError, match="a3.fits has no column 'weight'"):
        read_calibration_sample(section)
