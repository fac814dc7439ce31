import numpy as np
import pytest
from astropy.table import Table, vstack

from cobaya_flaglet import InputError, measure
from cobaya_flaglet.estimator import repeats
from cobaya_flaglet.estimator.sample_summary import SampleSummary
from cobaya_flaglet.inputs.catalogue.galaxies import Galaxies
from cobaya_flaglet.pipeline.checked_catalogue import CheckedCatalogue
from cobaya_flaglet.survey.survey_file import Survey, overlay


def with_copies(size, copies):
    rng = np.random.default_rng(0)
    distinct = Galaxies(*rng.uniform(0.1, 2, (4, size)), {"shear": rng.normal(size=2 * size).view(complex)})
    rows = rng.permutation(np.append(np.arange(size), rng.integers(size, size=copies)))
    return rows, [distinct[part] for part in np.array_split(rows, 9)]


def test_the_count_is_exact_while_all_fit_and_then_fair(monkeypatch):
    _, chunks = with_copies(50_000, 6000)
    assert SampleSummary(np.array([0.0, 9])).run(chunks).repeats.count == 6000
    monkeypatch.setattr(repeats, "MOST_HELD", 8000)
    counter = SampleSummary(np.array([0.0, 9])).run(chunks).repeats
    assert sum(map(len, counter.held)) <= 8000 and counter.count == pytest.approx(6000, rel=0.15)


def test_the_first_copy_of_each_row_stays(monkeypatch):
    monkeypatch.setattr(repeats, "MOST_HELD", 700)
    rows, chunks = with_copies(5000, 900)
    found = repeats.RepeatFilter(chunks, rows.size, shared=False)
    assert found.count == 900
    first = np.sort(np.unique(rows, return_index=True)[1])
    np.testing.assert_array_equal(
        Galaxies.concatenate(list(found(chunks))).z, Galaxies.concatenate(chunks).z[first]
    )


@pytest.mark.slow
def test_overlapping_tiles_are_refused_or_dropped(small_catalogue, small_data, tmp_path):
    table = Table.read(small_catalogue["catalogue"]["path"])
    table[:11_000].write(tmp_path / "tile1.fits")
    table[8800:].write(tmp_path / "tile2.fits")
    survey = overlay(small_catalogue, {"catalogue": {"path": str(tmp_path / "tile*.fits")}})
    with pytest.raises(InputError, match=r"2,200 of the 22,200 galaxies in .*tile1.*repeats to drop"):
        measure(survey)
    data = measure(overlay(survey, {"catalogue": {"repeats": "drop"}}))
    assert (
        data.record["counts"] == {"rows read": 22_200, "repeated": 2200} and data.record["galaxies"] == 20_000
    )
    assert np.abs((data.values - small_data.values) / np.sqrt(np.diag(data.covariance))).max() < 1e-3
    kept = CheckedCatalogue(Survey(overlay(survey, {"catalogue": {"repeats": "keep"}})), None)
    assert kept.summary.number == 22_200


@pytest.mark.parametrize("column", ["Z", "E1", "E2"])
def test_distinct_galaxies_may_share_a_position(small_catalogue, tmp_path, column):
    table = Table.read(small_catalogue["catalogue"]["path"])[:500]
    others = table.copy()
    others[column] *= 1.01
    vstack([table, others]).write(tmp_path / "grid.fits")
    assert CheckedCatalogue(Survey(small_catalogue), None, tmp_path / "grid.fits").summary.number == 1000
