"""How much each term of the covariance adds."""

import numpy as np
from matplotlib.figure import Figure

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.plots import labels
from cobaya_flaglet.statistic.whitening import whitener
from cobaya_flaglet.support.arrays import Index, Real
from cobaya_flaglet.support.errors import InputError

_NAMES = {"gaussian": "Gaussian", "super_sample": "super-sample", "connected": "connected"}


def _errors_by_reach(data: DataVector, covariance: Real) -> tuple[Index, Real]:
    """Multipoles, and the error of the amplitude from the windows that end at or below each."""
    statistic = data.model.statistic
    ends = np.repeat(statistic.windows.support[1], statistic.pairs()[0].size)
    order, reaches = np.argsort(ends, kind="stable"), np.unique(ends)
    # The whitener is triangular, so each whitened element draws only on those before it.
    template = whitener(covariance[np.ix_(order, order)]) @ data.measurements["EE"].expected[order]
    return reaches, np.cumsum(template**2)[np.searchsorted(ends[order], reaches, side="right") - 1] ** -0.5


@labels.figure_of_data
def plot_covariance_terms(data: DataVector) -> Figure:
    """Draw how much each term of the covariance adds to the errors.

    One panel shows each term's share of the variance of each EE element. The other shows the error of the
    signal's amplitude, as smaller scales and further terms are included.

    Parameters
    ----------
    data : DataVector
        The measured or forecast data.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.
    """
    terms = data.covariance_terms
    if not terms:
        raise InputError("This data's covariance was given to with_values, so it has no terms to draw.")
    figure = labels.new_figure(2.9)
    shares, errors = figure.subplots(1, 2, width_ratios=(2, 1))
    for number, name in enumerate(terms):
        share = data.covariance_of(name).diagonal() / data.covariance.diagonal()
        size = 3 if share.size < 500 else 1.5
        shares.plot(share, ".", markersize=size, label=_NAMES[name], rasterized=share.size > 5000)
        reaches, error = _errors_by_reach(data, data.covariance_of(*terms[: number + 1]))
        errors.loglog(reaches, error, ".-", label="+ " * bool(number) + _NAMES[name])
    shares.set(xlim=(-0.5, data.values.size - 0.5), ylabel="share of the variance")
    labels.mark_windows(shares.xaxis, data.model.statistic, most=12)
    labels.mark_families(shares.xaxis, data.model.statistic)
    shares.legend(loc="center left", markerscale=3)
    errors.set(xlabel=r"last multipole $\ell$ used", ylabel="error of the signal's amplitude")
    for axis in (errors.xaxis, errors.yaxis):
        labels.plain_log_ticks(axis)
    errors.legend()
    return figure
