"""Figures against wavenumber: C_l(k, k'), and the matter power that each element responds to."""

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.plots import labels
from cobaya_flaglet.plots.plotted_model import Parameters, point_of
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.checks import axis, read_only

_PER_MPC = " [Mpc$^{-1}$]"
_MESH = {"cmap": "RdBu_r", "rasterized": True}


@labels.figure_of_data
def plot_cl_kk(data: DataVector, params: Parameters = None, ells: ArrayLike | None = None) -> Figure:
    """Draw the expected Fourier-Bessel spectrum of `DataVector.cl_kk`, with a panel for each multipole.

    Parameters
    ----------
    data : DataVector
        The data whose galaxies and fiducial model are used.
    params : mapping, optional
        The parameters that differ from the fiducial ones.
    ells : array_like, optional
        The multipoles. By default three are chosen, across the range of the data.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.
    """
    statistic, point = data.model.statistic, point_of(data, params)
    if ells is None:
        ells = np.unique(np.geomspace(statistic.windows.support[0].min(), statistic.ell_max, 3).round())
    ells = np.atleast_1d(read_only("ells", ells))
    # A galaxy at r feeds k > l / r, so k runs from the farthest galaxies to well past the nearest.
    sources, spin = data.model.sources, statistic.spins[0]
    below = np.cumsum(sources.weight[0]) / sources.weight[0].sum()
    near, far = statistic.basis.radius(sources.z_obs[np.searchsorted(below, [0.02, 0.999])]).clip(1)
    figure = labels.new_figure(3.05, labels.WIDTH * max(ells.size, 1.2) / 3)
    for axes, ell in zip(figure.subplots(1, ells.size, squeeze=False)[0], ells, strict=True):
        k = (abs(ell) + 0.5) * np.geomspace(0.7 / far, max(1 / near, 3 / far), 120)
        cl = data.cl_kk([ell], k, point.cosmology, **point.nuisance)[0]
        power = int(np.floor(np.log10(np.abs(cl).max() or 1)))
        peak = np.abs(cl).max() / 10.0**power
        image = axes.pcolormesh(k, k, cl / 10.0**power, vmin=-peak, vmax=peak, shading="gouraud", **_MESH)
        axes.set(xscale="log", yscale="log", xlabel="$k$" + _PER_MPC, ylabel="$k'$" + _PER_MPC, box_aspect=1)
        labels.plain_log_ticks(axes.xaxis)
        labels.plain_log_ticks(axes.yaxis)
        name = rf"$C^{{{labels.SYMBOLS[spin]} {labels.SYMBOLS[spin]}}}_{{\ell={ell:.0f}}}(k, k')$"
        label = f"{name} [$10^{{{power}}}$ {labels.unit(2, spin, spin)[2:]}"
        figure.colorbar(image, location="top", label=label)
    return figure


def _share_of_signal(data: DataVector, below: Real) -> Real:
    """[k, window]: the part of a window's best estimate of the amplitude that power below k makes."""
    count = len(data.model.statistic.windows)
    total, shares = data.k_response(np.inf)[0], []
    for block in np.split(np.arange(total.size), count):
        scale = 1 / np.sqrt(np.diag(data.covariance)[block])
        correlation = data.covariance[np.ix_(block, block)] * np.outer(scale, scale)
        weights = scale * np.linalg.solve(correlation, scale * total[block])
        shares.append(below[:, block] @ weights / (total[block] @ weights))
    return np.transpose(shares)


@labels.figure_of_data
def plot_k_response(data: DataVector, k: ArrayLike | None = None) -> Figure:
    """Draw which wavenumbers of the matter power spectrum the data respond to.

    The upper panel shows the contribution to each element per unit of ln k, divided by its peak. The lower
    panel shows, for each angular scale, the share of the signal that comes from below k. Both come from
    `DataVector.k_response`, and help in choosing the likelihood's `k_max`.

    Parameters
    ----------
    data : DataVector
        The measured or forecast data.
    k : array_like, optional
        At least three increasing wavenumbers, in 1/Mpc. By default they cover the whole response.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.
    """
    statistic = data.model.statistic
    ells, radius = labels.mean_multipoles(statistic), statistic.basis.radius(data.model.sources.z_obs).max()
    if k is None:
        k = np.geomspace(statistic.windows.support[0].min() / radius, statistic.ell_max / 30, 97)
    k = axis("k", k, 3)
    below = data.k_response(k)
    response = np.diff(below, axis=0) / np.diff(np.log(k))[:, None]
    peak = response[np.abs(response).argmax(axis=0), np.arange(response.shape[1])]
    response /= np.where(peak == 0, 1, peak)

    figure = labels.new_figure(5.8)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    rows = np.arange(response.shape[1] + 1) - 0.5
    image = top.pcolormesh(k, rows, response.T, vmin=-1, vmax=1, **_MESH)
    labels.mark_windows(top.yaxis, statistic)
    labels.mark_families(top.yaxis, statistic)
    figure.colorbar(image, label=r"$\mathrm{d}C / \mathrm{d}\ln k$, over its peak", aspect=30)
    colours = ScalarMappable(LogNorm(ells.min() / 1.1, ells.max() * 1.1), colormaps["viridis"])
    shares = _share_of_signal(data, below)
    for window in next(iter(labels.families(statistic).values())):
        bottom.plot(k, shares[:, window], color=colours.to_rgba(ells[window]), linewidth=1)
    bottom.set(xscale="log", xlim=(k[0], k[-1]), xlabel="wavenumber of the matter, $k$" + _PER_MPC)
    bottom.set(ylabel="share of the signal\nfrom below $k$")
    bottom.grid(color="0.9", linewidth=0.5)
    labels.plain_log_ticks(figure.colorbar(colours, ax=bottom, label=r"$\bar\ell$", aspect=15).ax.yaxis)
    labels.plain_log_ticks(bottom.xaxis)
    return figure
