"""The data with their errors against a prediction, by angular scale and radius."""

import math
from collections.abc import Sequence
from itertools import combinations_with_replacement, cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, NullLocator
from scipy.linalg import block_diag

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.fit.cuts import projection
from cobaya_flaglet.plots import labels
from cobaya_flaglet.plots.plotted_model import Prediction, predicted
from cobaya_flaglet.support.errors import InputError, suggestion

_MULTIPOLE = r"mean multipole $\bar\ell$"


class _BandPowers:
    """The values, errors and prediction, rescaled for drawing and arranged as [window, pair of features].

    Each is multiplied by its window's mean multipole, and divided by the sum of the window's absolute
    weights. That makes it comparable with l C_l, even where the range of multipoles cuts a window short. Each
    observable contributes `count` features, at radii where there are galaxies.
    """

    def __init__(self, data: DataVector, prediction: Prediction) -> None:
        self.statistic = statistic = data.model.statistic
        expected, self._model_name = predicted(data, prediction)
        self._data_name = "forecast" if data.record["origin"] == "forecast" else "data"
        self._ells, self._families = labels.mean_multipoles(statistic), labels.families(statistic)
        factor = self._ells / np.abs(statistic.windows.weights).sum(axis=1)
        every, shown = data.all_features, data.all_features.among_galaxies()
        self.count, self._features = shown.j.size, (shown.j, shown.r)
        vectors = block_diag(*[every.in_stored(shown.matrix)] * len(statistic.spins))
        to_shown = projection(statistic, [vectors] * factor.size)
        variances = to_shown.multiply(to_shown @ data.covariance).sum(axis=1)
        columns = np.array([to_shown @ data.values, np.sqrt(variances), to_shown @ expected])
        self._table = columns.reshape(3, factor.size, -1) * factor[:, None]
        pairs = combinations_with_replacement(range(vectors.shape[1]), 2)
        self._column = {pair: index for index, pair in enumerate(pairs)}
        markers = zip(range(len(self._families)), cycle("os^Dv"))
        self._styles: list[dict[str, Any]] = [
            {"color": f"C{n}", "marker": marker, "markersize": 2.5} for n, marker in markers
        ]

    def names(self, between: str = ", ") -> list[str]:
        return labels.feature_names(self.statistic, *self._features, between)

    def draw(self, axes: Axes, f: int, g: int) -> str:
        """Draw one pair of features, and return the power of ten that was taken out of its values."""
        table = self._table[:, :, self._column[min(f, g), max(f, g)]]
        power = math.floor(math.log10(np.abs(table).max()))
        values, errors, expected = table / 10.0**power
        axes.axhline(0, color="0.75", linewidth=0.5)
        for members, style in zip(self._families.values(), self._styles, strict=True):
            ell, colour = self._ells[members], style["color"] if len(self._styles) > 1 else "k"
            # At a separation the signal oscillates from one scale to the next, so no line may join them.
            joined = members.size > 1 and not self.statistic.windows.dtheta[members[0]]
            axes.plot(ell, expected[members], "-" if joined else "_", color=colour, linewidth=0.8, ms=9)
            axes.errorbar(ell, values[members], errors[members], linestyle="", elinewidth=0.7, **style)
        axes.set(xscale="log", xlim=(self._ells.min() / 1.3, self._ells.max() * 1.3))
        labels.plain_log_ticks(axes.xaxis)
        axes.xaxis.set_minor_locator(NullLocator())
        axes.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3))
        return f"$10^{{{power}}}$"

    def legend(self, figure: Figure, **place: Any) -> None:
        handles = [
            Line2D([], [], linestyle="", label=name or self._data_name, **style)
            for name, style in zip(self._families, self._styles, strict=True)
        ]
        handles.append(Line2D([], [], color="k", linewidth=0.8, label=self._model_name))
        figure.legend(handles=handles, **place)

    def quantity(self, radii: str) -> str:
        scales = "ii'" if np.any(self.statistic.windows.i != self.statistic.windows.i2) else "i"
        return rf"$\bar\ell\,C^{{{scales}}}({radii})\,/\,\Sigma_\ell |W_\ell|$"

    def unit(self, f: int, g: int) -> str:
        spins = (self.statistic.spins[row // self.count] for row in (f, g))
        return labels.unit(0 if self.statistic.basis.tomographic else -4, *spins)


@labels.figure_of_data
def plot_data(data: DataVector, prediction: Prediction = None) -> Figure:
    r"""Draw the variance of each radial feature against angular scale, with a prediction.

    The panels show a few distinct features, at radii where there are galaxies. The values are scaled to be
    comparable with :math:`\ell C_\ell`.

    Parameters
    ----------
    data : DataVector
        The measured or forecast data.
    prediction : mapping or array_like, optional
        The parameters that differ from the fiducial ones, or the expected values themselves, with the shape
        of ``data.values``. By default the fiducial model is drawn.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.

    Examples
    --------
    >>> from cobaya_flaglet import DataVector, plots
    >>> figure = plots.plot_data(DataVector.load("data/example.h5"))
    >>> figure.savefig("data.png")
    """
    bands = _BandPowers(data, prediction)
    names = bands.names()
    columns = len(names) if len(names) <= 3 else 3 if len(names) in (5, 6, 9) else 4
    rows = math.ceil(len(names) / columns)
    figure = labels.new_figure(0.9 + 1.45 * rows)
    for f, name in enumerate(names):
        axes = figure.add_subplot(rows, columns, f + 1)
        power = bands.draw(axes, f, f)
        axes.set(title=name, ylabel=f"[{power} {bands.unit(f, f)[2:-1]}".strip() + "]")
        axes.tick_params(labelbottom=f + columns >= len(names))
    figure.supxlabel(_MULTIPOLE)
    figure.supylabel(bands.quantity("r, r"))
    bands.legend(figure, loc="outside upper center", ncols=4)
    return figure


@labels.figure_of_data
def plot_pairs(
    data: DataVector, prediction: Prediction = None, observables: Sequence[str] | None = None
) -> Figure:
    """Draw the covariance of each pair of radial features against angular scale, with a prediction.

    Parameters
    ----------
    data : DataVector
        The measured or forecast data.
    prediction : mapping or array_like, optional
        The parameters that differ from the fiducial ones, or the expected values themselves, with the shape
        of ``data.values``. By default the fiducial model is drawn.
    observables : sequence of two str, optional
        The observables to pair, such as ``("shear", "convergence")``. By default the data's first observable
        is paired with itself.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.
    """
    statistic = data.model.statistic
    known = statistic.observables
    chosen = [observables] * 2 if isinstance(observables, str) else observables or [known[0]] * 2
    if len(chosen) != 2:
        raise InputError(f"observables must be two names from {', '.join(known)}, not {chosen}.")
    for name in set(chosen) - set(known):
        raise InputError(f"This data has no {name!r}. {suggestion(name, known)}")
    bands = _BandPowers(data, prediction)
    count, names = bands.count, bands.names("\n")
    first, second = (known.index(name) * count for name in chosen)
    # Margins are set in inches: an automatic layout of a hundred panels takes many seconds.
    triangle = first == second and count > 3
    legend = 0.0 if triangle else 0.18 * math.ceil((len(labels.families(statistic)) + 1) / 3)
    width, height = max(1.1 + 1.15 * count, 5.0), 1.0 + legend + max(0.9 * count, 2.4)
    figure = Figure(figsize=(width, height))
    margins = {"left": 1.05 / width, "right": 1 - 0.1 / width, "bottom": 0.8 / height}
    grid = figure.add_gridspec(
        count, count, top=1 - (0.25 + legend) / height, wspace=0.33, hspace=0.27, **margins
    )
    for row, column in np.ndindex(count, count):
        if first == second and column > row:
            continue
        axes = figure.add_subplot(grid[row, column])
        power = bands.draw(axes, first + column, second + row)
        axes.text(0, 1.02, rf"$\times${power}", transform=axes.transAxes, fontsize=6, va="bottom")
        axes.tick_params(labelbottom=row == count - 1, labelsize=6, pad=1.5, length=2)
        if column == 0:
            axes.set_ylabel(names[second + row], fontsize=7)
        if row == count - 1:
            axes.set_xlabel(names[first + column], fontsize=7)
    figure.align_ylabels()
    figure.supxlabel(_MULTIPOLE, y=0.05 / height)
    figure.supylabel(bands.quantity("r, r'") + bands.unit(first, second), x=0.08 / width)
    bands.legend(figure, loc="upper right", ncols=1 if triangle else 3)
    return figure
