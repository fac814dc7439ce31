import numpy as np
import pytest

from cobaya_flaglet.sky.gridding import PER_RADIAN, RingGrid
from cobaya_flaglet.sky.harmonics import sum_over_points
from cobaya_flaglet.sky.tiles import TileFeeder

FUNCTIONS = np.random.default_rng(1).normal(size=(11, 50))


def points(number, band):
    """Some lie on the band's very edges, and on both sides of phi = 0."""
    rng = np.random.default_rng(0)
    records = rng.normal(size=(number, 8)).astype(np.float32)
    words = records.view(np.uint32)
    words[:, 0] = np.rint(np.append(band, rng.uniform(*band, number - 2)) * PER_RADIAN)
    words[:, 1] = np.append([0, 2**32 - 1], rng.integers(2**32, size=number - 2))
    records[:, 2] = np.append([0, 49], rng.uniform(0, 49, number - 2))
    return records


def gridded(records, ell_max, band, batches=1):
    grid = RingGrid(ell_max, band, {4: FUNCTIONS, 5: FUNCTIONS}, 1.5)
    feeder = TileFeeder([grid])
    for batch in np.array_split(records, batches):
        feeder.add(feeder.sort(batch))
    feeder.flush()
    return grid


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ell_max", "band"),
    [(9, (0, np.pi)), (150, (0, np.pi)), (150, (0, 0.1)), (200, (3.0, np.pi)), (500, (1.0, 1.02))],
)
def test_a_grid_gives_duccs_sums(ell_max, band):
    records = points(2000, band)
    grid, where = gridded(records[:-5], ell_max, band), records.view(np.uint32)[:, :2] / PER_RADIAN
    values = np.interp(records[:, 2], np.arange(50), FUNCTIONS[9]) * records[:, 4:6].T
    for spin in range(4):
        columns = [4, 5] if spin else [4]
        expected = sum_over_points(values[: len(columns)], spin, ell_max, where)
        found = grid.harmonics(columns, 9, spin, records[-5:])
        assert np.linalg.norm(found - expected) < 5e-4 * np.linalg.norm(expected)
    flipped = grid.harmonics([4, 5], np.outer([1, -1], np.eye(11)[9]), 2, records[-5:])
    expected = sum_over_points(values * [[1], [-1]], 2, ell_max, where)
    assert np.linalg.norm(flipped - expected) < 5e-4 * np.linalg.norm(expected)


@pytest.mark.parametrize("band", [(0.3, 2.5), (1.0, 1.01)])
def test_threads_and_batches_lose_no_point(band, monkeypatch):
    records, results = points(200_000, band), []
    for threads, batches in ((1, 7), (4, 1)):
        monkeypatch.setattr("cobaya_flaglet.sky.tiles.cores", lambda threads=threads: threads)
        results.append(gridded(records, 40, band, batches).harmonics([4, 5], 0, 2, records[:0]))
    assert np.linalg.norm(results[0] - results[1]) < 1e-4 * np.linalg.norm(results[0])
