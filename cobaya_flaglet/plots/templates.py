"""The shear against each template: null tests by scale and radius, and the leakage against redshift."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.plots import labels
from cobaya_flaglet.support.errors import InputError

_LIMIT = 5.0


def _draw_pulls(axes: Axes, entry: dict[str, Any], tests: dict[str, Any], part: int) -> Any:
    order, ells = np.argsort(entry["r"]), entry["ell"]
    pulls = np.array(tests["values"])[:, part] / np.array(tests["errors"])[:, part].clip(1e-300)
    image = axes.imshow(pulls.T[order], "RdBu_r", vmin=-_LIMIT, vmax=_LIMIT, origin="lower", aspect="auto")
    shown = range(0, len(ells), -(-len(ells) // 5))
    axes.set_xticks(shown, [f"{ells[n]:.0f}" for n in shown])
    axes.set_yticks(range(order.size), [f"{entry['r'][n]:.0f} ({entry['j'][n]})" * (not part) for n in order])
    axes.set(xlabel=r"mean multipole $\bar\ell$", ylabel="$r$ in Mpc ($j$)" * (not part))
    return image


@labels.figure_of_data
def plot_templates(data: DataVector) -> Figure:
    """Draw the tests of the shapes against each template, such as the ellipticity of the PSF.

    Each template gets a row of three panels. The first two show its EE and BB cross-covariances with the
    shear, divided by their errors, for each angular scale and radial feature. The third shows the fitted
    leakage against observed redshift, with the chi-squared and the p-value of the test. If any template
    was removed, each gets a second row, which shows what remains after the removal.

    Parameters
    ----------
    data : DataVector
        Data that were measured with ``catalogue.templates`` in the survey file.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its method `savefig` writes to a file.

    Raises
    ------
    InputError
        If the data were measured without templates.
    """
    if not (entries := data.record.get("templates")):
        raise InputError(
            "This data has no templates. Name their columns in catalogue.templates, and measure."
        )
    rows = [(name, when) for name, entry in entries.items() for when in ("before", "after") if when in entry]
    figure = labels.new_figure(2.2 * len(rows))
    for (name, when), panels in zip(rows, figure.subplots(len(rows), 3, squeeze=False), strict=True):
        entry, test = entries[name], entries[name][when]["whole"]
        for part, mode in enumerate(("EE", "BB")):
            image = _draw_pulls(panels[part], entry, entry[when], part)
            panels[part].set_title(f"{name}, {mode}" + f", {when} removal" * ("after" in entry))
        figure.colorbar(image, ax=panels[1], label=r"cross-covariance / $\sigma$", extend="both")
        summary = rf"$\chi^2$ = {test['chi2']:.0f} for {test['dof']}"
        summary += f"\n$p$ = {test['p_value']:.2g}"
        if when == "after":
            panels[2].text(0.5, 0.5, summary, ha="center")
            panels[2].set_axis_off()
            continue
        errors = np.sqrt(np.diag(entry["leakage_covariance"]))
        panels[2].axhline(0, color="0.75", linewidth=0.5)
        panels[2].errorbar(entry["z"], entry["leakage"], errors, marker="o", markersize=3, linewidth=0.8)
        panels[2].set(xlabel="observed redshift", ylabel=r"leakage $\alpha$", title=summary)
    return figure
