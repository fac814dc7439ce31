"""Reading the user's mock data vectors."""

import glob
from pathlib import Path

import h5py
import numpy as np

from cobaya_flaglet.datafile.storage import read_mock
from cobaya_flaglet.inputs.matrices import read_matrix
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.settings import Section


def read_mocks(options: Section, statistic: Statistic, modes: tuple[str, ...] = ("EE",)) -> Real:
    """Read the likelihood's `mocks` into an array [mock, element].

    That option names a folder of mock files, a pattern of file names, or a table with a mock in each row. A
    row holds the values of the `modes`, end to end.
    """
    name = options.text("mocks")
    paths = sorted(map(str, Path(name).glob("[!.]*.h5")) if Path(name).is_dir() else glob.glob(name))
    if not paths:
        raise options.error("mocks", f"names {name}, where there is no mock. Check the path.")
    rows, size = [], sum(statistic.size(mode) for mode in modes)
    for path in paths:
        if h5py.is_hdf5(path):
            rows.append(np.hstack([read_mock(path, statistic.fingerprint, mode)[0] for mode in modes])[None])
        else:
            rows.append(np.atleast_2d(read_matrix(path)))
        if rows[-1].shape[1] != size:
            raise options.error(
                "mocks",
                f"names {path}, with {rows[-1].shape[1]} values per row. "
                f"Each must hold {size}: {', then '.join(modes)}.",
            )
    mocks = np.concatenate(rows)
    if len(np.unique(mocks, axis=0)) < len(mocks):
        raise options.error("mocks", f"names {name}, where some mocks are identical. Remove the copies.")
    return mocks
