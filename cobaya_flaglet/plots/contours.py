"""The constraints of a Cobaya chain, as a table and as GetDist contours, beside a simulation's truth."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from getdist import MCSamples, plots
from matplotlib.pyplot import close

from cobaya_flaglet.datafile.data_vector import DataVector
from cobaya_flaglet.inference.blinding_mark import is_blinded_chain
from cobaya_flaglet.lensing.camb_tables import CAMB_DEFAULTS, derived_parameters
from cobaya_flaglet.lensing.nuisance import camb_part, neutral_values
from cobaya_flaglet.plots.chain_samples import load_chain as load_chain
from cobaya_flaglet.plots.labels import check_picture_name, mark_blinded
from cobaya_flaglet.support.errors import InputError, suggestion
from cobaya_flaglet.support.files import PathLike, atomic_path
from cobaya_flaglet.survey.survey_file import Survey, overlay


def true_values(path: PathLike) -> dict[str, float]:
    """Read the true parameters of a simulation, from its survey file or from its data file.

    They are the `fiducial` parameters, with those of `truth` replacing them. The result also has omegam,
    sigma8 and S8, and the defaults of w, wa, mnu, omk and each nuisance parameter that the file does not set.
    """
    if Path(path).is_file() and h5py.is_hdf5(path):
        data = DataVector.load(path)
        params = overlay(data.record["fiducial"], data.record["settings"].get("truth") or {})
        slices = data.model.sources.slices
    else:
        survey = Survey(path)
        params, slices = survey.truth, survey.redshifts.slices
    derived = derived_parameters(camb_part(params))
    if "As" in params:
        derived["logA"] = float(np.log(1e10 * params["As"]))
    numbers = {name: float(value) for name, value in params.items() if isinstance(value, int | float)}
    return CAMB_DEFAULTS | neutral_values(slices) | numbers | derived


def _varying(samples: MCSamples) -> list[str]:
    names = samples.getParamNames().list()
    return [
        name for name in names if not name.startswith(("chi2", "minuslogprior")) and np.ptp(samples[name])
    ]


def _is_blinded(samples: MCSamples) -> bool:
    return is_blinded_chain(getattr(samples.paramNames, "info_dict", None) or {})


def constraint_lines(samples: MCSamples, truth: Mapping[str, float]) -> list[str]:
    """A table of each parameter's mean and standard deviation, and of its distance from the truth."""
    lines = [f"{'parameter':<16}{'mean':>10}    {'error':<10}" + f"{'truth':>10}{'offset':>15}" * bool(truth)]
    for name in _varying(samples):
        mean, error = samples.mean(name), samples.std(name)
        digits = 1 - int(np.floor(np.log10(error)))
        form = f".{max(digits, 0)}f" if digits < 8 else ".4g"
        line = f"{name:<16}{mean:>10{form}} +- {error:<10{form}}"
        if name in truth:
            line += f"{truth[name]:>10{form}}{(mean - truth[name]) / error:>+9.1f} sigma"
        lines.append(line)
    blinded = ["BLINDED: these are the constraints of shifted data."] * _is_blinded(samples)
    return [line.rstrip() for line in blinded + lines]


def draw_contours(
    samples: MCSamples,
    path: PathLike,
    params: Sequence[str] | None = None,
    truth: Mapping[str, float] | None = None,
    overwrite: bool = False,
) -> None:
    """Plot the posterior of the `params`, mark any `truth`, and save the picture to `path`.

    Two parameters give their 68% and 95% contours, more give a triangle plot, and one gives its marginal
    distribution. The default is omegam and sigma8.
    """
    names, known, truth = list(dict.fromkeys(params or ("omegam", "sigma8"))), _varying(samples), truth or {}
    for name in names:
        if name not in known:
            raise InputError(
                f"The chain varies no parameter {name}; name others (-p). {suggestion(name, known)}"
            )
    check_picture_name(path)
    plotter = plots.get_single_plotter(width_inch=5) if len(names) < 3 else plots.get_subplot_plotter()
    try:
        _draw(plotter, samples, names, {name: truth[name] for name in names if name in truth})
        if _is_blinded(samples):
            mark_blinded(plotter.fig)
        with atomic_path(path, overwrite) as partial:
            plotter.fig.savefig(partial, dpi=150, bbox_inches="tight")
    finally:
        close(plotter.fig)


def _draw(plotter: Any, samples: MCSamples, names: list[str], truth: dict[str, float]) -> None:
    if len(names) == 1:
        plotter.plot_1d(samples, names[0], marker=truth.get(names[0]))
    elif len(names) == 2:
        plotter.plot_2d(samples, *names, filled=True)
    else:
        plotter.triangle_plot(samples, names, filled=True, markers=truth)
    # The truth has to show even if the chain has missed it.
    for (row, column), axes in np.ndenumerate(plotter.subplots):
        if axes is not None:
            across, up = names[column], names[1 if len(names) == 2 else row]
            if across in truth:
                axes.set_xlim(_widened(axes.get_xlim(), truth[across]))
            if up in truth and up != across:
                axes.set_ylim(_widened(axes.get_ylim(), truth[up]))
    if len(names) == 2:
        axes = plotter.subplots[0, 0]
        for name, line in zip(names, (axes.axvline, axes.axhline), strict=True):
            if name in truth:
                line(truth[name], color="0.5", linewidth=0.6, linestyle="--")
        if len(truth) == 2:
            axes.plot(*truth.values(), "*", color="gold", mec="black", mew=0.7, markersize=13, label="truth")
        axes.legend(handles=axes.lines[-1:] if len(truth) == 2 else [], title="68% and 95%", frameon=False)


def _widened(limits: tuple[float, float], value: float) -> tuple[float, float]:
    low, high = limits
    margin = 0.05 * (high - low)
    return value - margin if value < low else low, value + margin if value > high else high
