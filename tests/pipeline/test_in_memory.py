import gc
import weakref

import numpy as np
import pytest
from astropy.table import Table

from cobaya_flaglet import DataVector, FlagletMaps, forecast, measure, measure_mocks, simulate
from cobaya_flaglet.cli import main
from cobaya_flaglet.datafile.storage import read_mock


@pytest.fixture
def frame(small_catalogue):
    return Table.read(small_catalogue["catalogue"]["path"]).to_pandas()


def test_a_table_gives_the_file_s_data_vector_and_is_not_kept(small_catalogue, small_data, tmp_path, capsys):
    table = Table.read(small_catalogue["catalogue"]["path"])
    data, alive = measure(small_catalogue | {"catalogue": {"data": table}}), weakref.ref(table)
    errors = np.sqrt(np.diag(small_data.covariance))
    assert np.abs((data.values - small_data.values) / errors).max() < 1e-3
    assert np.abs((data.covariance - small_data.covariance) / np.outer(errors, errors)).max() < 1e-3
    del table
    gc.collect()
    assert alive() is None
    data.save(tmp_path / "data.h5")
    recorded = DataVector.load(tmp_path / "data.h5").record["settings"]["catalogue"]
    assert recorded == {"data": "a table in memory (Table)"}
    assert main(["info", str(tmp_path / "data.h5")]) == 0 and "a table in memory" in capsys.readouterr().out


@pytest.mark.slow
def test_maps_forecasts_and_simulations_take_a_table(small_catalogue, frame, tmp_path):
    given = small_catalogue | {"catalogue": {"data": frame}}
    maps = [FlagletMaps.of(survey).healpix(5, 1, 1500, 8) for survey in (given, small_catalogue)]
    np.testing.assert_allclose(*maps, atol=1e-5 * np.abs(maps[1]).max())
    assert forecast(given).record["settings"]["catalogue"] == {"data": "a table in memory (DataFrame)"}
    del given["galaxies"]
    assert simulate(given, tmp_path / "mock.fits") == len(frame)
    np.testing.assert_allclose(Table.read(tmp_path / "mock.fits")["DEC"], frame["DEC"], atol=1e-9)


@pytest.mark.slow
def test_mocks_of_a_table_are_those_of_its_file_and_follow_its_changes(
    small_catalogue, small_data, frame, tmp_path
):
    def mock(catalogue, folder):
        survey = {key: value for key, value in small_catalogue.items() if key != "galaxies"}
        path = measure_mocks(survey | {"catalogue": catalogue}, small_data, tmp_path / folder, 1)[0]
        return read_mock(path, small_data.model.statistic.fingerprint)[0], path.stat().st_mtime_ns

    errors = np.sqrt(np.diag(small_data.covariance))
    values, written = mock({"data": frame}, "table")
    assert np.abs((values - mock(small_catalogue["catalogue"], "file")[0]) / errors).max() < 1e-3
    assert mock({"data": frame.copy()}, "table")[1] == written
    frame.loc[10_000, "E1"] += 0.01
    assert mock({"data": frame}, "table")[1] != written
