"""Reading the user's mock data vectors."""

import glob
from pathlib import Path

import h5py
import numpy as np

from cobaya_flaglet.datafile.storage import read_mock
from cobaya_flaglet.inputs.distributions import read_matrix
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section


def read_mocks(options: Section, statistic: Statistic) -> Real:
    """[mock, element] from `mocks`: a folder of mock files, a pattern, or a table with a mock in each row."""
    name = options.text("mocks")
    paths = sorted(map(str, Path(name).glob("[!.]*.h5")) if Path(name).is_dir() else glob.glob(name))
    if not paths:
        raise options.error("mocks", f"names {name}, where there is no mock. Check the path.")
    rows = []
    for path in paths:
        rows.append(
            np.atleast_2d(
                read_mock(path, statistic.fingerprint)[0] if h5py.is_hdf5(path) else read_matrix(path)
            )
        )
        if rows[-1].shape[1] != statistic.size():
            raise options.error(
                "mocks",
                f"names {path}, with {rows[-1].shape[1]} values per row. Each must hold {statistic.size()}.",
            )
    mocks = np.concatenate(rows)
    if len(np.unique(mocks, axis=0)) < len(mocks):
        raise options.error("mocks", f"names {name}, where some mocks are identical. Remove the copies.")
    return mocks
