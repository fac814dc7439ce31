"""A data vector as one matrix of radial features for each angular window."""

import numpy as np

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.statistic.linear_map import Statistic
from cobaya_flaglet.support.arrays import Real


def as_bands(statistic: Statistic, values: Real, mode: str) -> Real:
    """The matrices [..., window, f, g] that `Statistic.flatten` turns into values[..., element]."""
    (left, right), size = statistic.pairs(mode), len(statistic.matrix)
    values = values.reshape(*values.shape[:-1], len(statistic.windows), left.size)
    bands = np.zeros((*values.shape[:-1], size, size))
    if mode != "EB":
        bands[..., right, left] = values
    bands[..., left, right] = values
    return bands


def noise_bands(data: DataVector) -> Real:
    """The shape noise [window, f, g] that was subtracted from EE and from BB."""
    model = data.model
    levels = model.statistic.windows.weights.sum(axis=1)
    if "position_cut" in data.record:
        # On the kept pixels the noise is 1 / f_sky times its mean over the sphere, and the response to the
        # signal is 1 / f_sky^2 times the window. This takes the depth as even.
        levels = np.sign(levels) * np.sqrt(np.abs(levels * model.response["EE"][0, 0].sum(axis=1)))
    return levels[:, None, None] * model.noise
