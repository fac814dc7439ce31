"""The whole data vector at a glance: its residuals, its null tests and its correlations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

from cobaya_flaglet.datafile.data_vector import DataVector, Measurement
from cobaya_flaglet.fit.null_tests import NullTester
from cobaya_flaglet.plots import labels
from cobaya_flaglet.plots.plotted_model import Prediction, predicted
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.arrays import Real
from cobaya_flaglet.support.errors import InputError


def _draw(axes: Axes, side: Axes | None, data: DataVector, mode: str, residuals: Real) -> Real:
    """Draw the residuals over their errors, and a histogram of the whitened ones, which are returned."""
    part = data.measurements[mode]
    pulls, whitened = residuals / np.sqrt(np.diag(part.covariance)), whitener(part.covariance) @ residuals
    limit = max(4.0, 1.1 * np.abs(pulls).max(), 1.1 * np.abs(whitened).max())
    for sigmas in (1, 2):
        axes.axhspan(-sigmas, sigmas, color="k", alpha=0.07, linewidth=0)
    axes.plot(pulls, ".", markersize=3 if pulls.size < 500 else 1.5, rasterized=pulls.size > 5000)
    axes.set(xlim=(-0.5, pulls.size - 0.5), ylim=(-limit, limit))
    axes.set_ylabel(rf"({mode} $-$ model) / $\sigma$")
    labels.mark_windows(axes.xaxis, data.model.statistic, mode)
    labels.mark_families(axes.xaxis, data.model.statistic, mode)
    axes.grid(which="minor", axis="x", color="0.8", linewidth=0.4)
    if side is not None:
        x = np.linspace(-limit, limit, 401)
        side.hist(whitened, x[::16].tolist(), density=True, orientation="horizontal")
        side.plot(norm.pdf(x), x, "k", linewidth=0.8)
        side.set(xlabel="density,\nwhitened")
    return whitened


@labels.figure_of_data
def plot_residuals(data: DataVector, prediction: Prediction = None) -> Figure:
    """Draw the residual of each EE element from a prediction, in units of its error.

    The title gives the chi-squared of the whole data vector, with no cuts. Neighbouring elements are
    correlated, so a side panel compares the whitened residuals, which are not, with a unit Gaussian. A
    forecast has no noise, and so has no side panel.

    Parameters
    ----------
    data : DataVector
        The measured or forecast data.
    prediction : mapping or array_like, optional
        The parameters that differ from the fiducial ones, or the expected values themselves, with the shape
        of ``data.values``. By default the fiducial model is used.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.

    Examples
    --------
    >>> from cobaya_flaglet import DataVector, plots
    >>> figure = plots.plot_residuals(DataVector.load("data/example.h5"))
    >>> figure.savefig("residuals.png")
    """
    expected, name = predicted(data, prediction)
    figure = labels.new_figure(2.9)
    if data.record["origin"] == "forecast":  # it has no noise to compare with a Gaussian
        axes, side = figure.subplots(), None
    else:
        axes, side = figure.subplots(1, 2, sharey=True, width_ratios=(7, 1))
    whitened = _draw(axes, side, data, "EE", data.values - expected)
    axes.set_title(rf"{name}: $\chi^2={whitened @ whitened:.1f}$ for {whitened.size} elements")
    return figure


@labels.figure_of_data
def plot_null_tests(data: DataVector) -> Figure:
    """Draw the residuals of BB and EB in units of their errors, with the p-values of `null_tests`.

    BB is compared with what the mask leaks from the measured E modes, and EB with zero. The errors follow the
    measured E modes too. Side panels compare the whitened residuals with a unit Gaussian.

    Parameters
    ----------
    data : DataVector
        The data of a measured catalogue, blinded or not.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.

    Raises
    ------
    InputError
        If the data hold neither BB nor EB.
    """
    modes = [mode for mode in data.measurements if mode != "EE"]
    if not modes:
        raise InputError("This data has no BB or EB to test. They come from `measure`, on noisy shapes.")
    tester = NullTester(data)
    figure = labels.new_figure(2.4 * len(modes))
    rows = figure.subplots(len(modes), 2, sharey="row", width_ratios=(7, 1), squeeze=False)
    for (axes, side), mode in zip(rows, modes, strict=True):
        values = data.measurements[mode].values
        _draw(axes, side, data, mode, tester.residuals(mode, values, data.values))
        test = tester.test(mode, values, data.values)
        axes.set_title(
            rf"{mode}: $\chi^2={test.chi2:.1f}$ for {test.dof} degrees of freedom, $p$ = {test.p_value:.2g}"
        )
    return figure


def _correlation(part: Measurement, pixels: int = 3000) -> Real:
    """Return the correlation matrix, averaged over blocks if it has more rows than `pixels`.

    No page could show more, and imshow would make many copies of the whole matrix.
    """
    scale = 1 / np.sqrt(np.diag(part.covariance))
    starts = np.arange(0, scale.size, -(-scale.size // pixels))
    blocks = np.split(np.arange(scale.size), starts[1:])
    rows = np.array([scale[block] @ part.covariance[block] / block.size for block in blocks])
    return np.add.reduceat(rows * scale, starts, axis=1) / [block.size for block in blocks]


@labels.figure_of_data
def plot_correlation(data: DataVector, mode: str = "EE") -> Figure:
    """Draw the correlation matrix of the data vector, with its angular scales marked on the axes.

    Parameters
    ----------
    data : DataVector
        The measured or forecast data.
    mode : {"EE", "BB", "EB"}
        Which part of the data to take.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.
    """
    part, figure = data.measurement(mode), labels.new_figure(4.4, 5.2)
    axes, extent = figure.subplots(), (-0.5, part.values.size - 0.5) * 2
    image = axes.imshow(_correlation(part), "RdBu_r", vmin=-1, vmax=1, origin="lower", extent=extent)
    for axis in (axes.xaxis, axes.yaxis):
        labels.mark_windows(axis, data.model.statistic, mode, most=12)
    labels.mark_families(axes.yaxis, data.model.statistic, mode)
    figure.colorbar(image, label=f"correlation of {mode}", shrink=0.85)
    return figure
