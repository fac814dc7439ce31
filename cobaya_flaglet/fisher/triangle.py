"""The triangle plot of one or more forecasts, by GetDist."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle, islice
from typing import Any

import numpy as np
from getdist import plots
from getdist.gaussian_mixtures import GaussianND
from matplotlib import pyplot

from cobaya_flaglet.fisher.gaussian_posterior import GaussianPosterior
from cobaya_flaglet.lensing.nuisance import kind_and_slice, without_prefix
from cobaya_flaglet.plots.labels import mark_blinded
from cobaya_flaglet.support.files import PathLike

_MOST_SAMPLED = 8
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


class _Gaussian(GaussianND):
    """A forecast's posterior. GetDist's own grid, of a million points a panel, takes ten times as long."""

    def __init__(self, forecast: GaussianPosterior, names: list[str]) -> None:
        # GetDist inverts the covariance, which derived parameters make singular.
        covariance = forecast.covariance(*names) * (1 + 1e-5 * np.eye(len(names)))
        labels = [forecast.expansion.labels[name] for name in names]
        super().__init__([forecast.centre[name] for name in names], covariance, names=names, labels=labels)

    def marginalizedMixture(self, *args: Any, **kwargs: Any) -> Any:
        mixture = super().marginalizedMixture(*args, **kwargs)
        mixture.density2D = partial(mixture.density2D, num_points=300)
        return mixture


def _shown(forecasts: list[GaussianPosterior], asked: Sequence[str]) -> list[str]:
    """By default the first sampled parameters that are not a slice's calibration, with Omega_m and S8."""
    first = forecasts[0]
    first.rows(asked)
    finite = [name for name in first.centre if all(one.errors[name] < math.inf for one in forecasts)]
    main = [
        name for name in finite if name in first.names and kind_and_slice(without_prefix(name))[1] is None
    ]
    usual = main[:_MOST_SAMPLED] + [name for name in finite if name in ("omegam", "Omega_m", "S8")]
    return [name for name in dict.fromkeys(asked or usual or finite[:_MOST_SAMPLED]) if name in finite]


def triangle(forecasts: Mapping[str, GaussianPosterior], path: PathLike, names: Sequence[str] = ()) -> None:
    """Draw the 68% and 95% contours of the forecasts, and fill those of the first.

    Unconstrained parameters are left out.
    """
    names = _shown(list(forecasts.values()), names)
    plotter = plots.get_subplot_plotter(subplot_size=1.6 if len(names) > 2 else 2.6)
    plotter.settings.figure_legend_frame = False
    try:
        if names:
            plotter.triangle_plot(
                [_Gaussian(one, names) for one in forecasts.values()],
                names,
                filled=[index == 0 for index in range(len(forecasts))],
                contour_colors=list(islice(cycle(_COLOURS), len(forecasts))),
                legend_labels=list(forecasts) if len(forecasts) > 1 else [],
                legend_loc="upper right",
            )
        else:
            plotter.make_figure(1)
            plotter.fig.text(0.5, 0.5, "No parameter is constrained.", ha="center")
        if any(one.expansion.blinded for one in forecasts.values()):
            mark_blinded(plotter.fig)
        plotter.fig.savefig(path, bbox_inches="tight")
    finally:
        pyplot.close(plotter.fig)
